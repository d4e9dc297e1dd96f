"""Where to start decoding, and how long a file is, from its packets alone."""

import math
from array import array
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.ffmpeg.probe import Probe, input_options
from bgsub.ffmpeg.process import Ffmpeg

# ffmpeg's packet flags.
KEY = 1
DISCARDED = 4
NO_STAMP = 1e12  # a missing stamp is printed as a number beyond this
LOOK_PAST = 2.0  # seconds; packets are stored out of order by less than this
SAME_STAMP = 1e-4  # seconds
LISTED_KEYS_APART = 1.0  # seconds; nearer key frames save no time worth listing them for
UNSEEKABLE_FORMATS = {"h264", "hevc", "mpegvideo", "m4v", "mjpeg", "gif"}  # no times to seek by


class Landing(NamedTuple):
    """A key frame to start decoding at. Times are the recording's own."""

    time: float
    number: int
    seek_to: float  # a raw stamp
    shift: float  # from raw stamps to the recording's times


@dataclass(frozen=True)
class Index:
    """A file's key frames, as far as its packets were listed. It has `frames` up to `end`."""

    keys: np.ndarray  # a row of time, number and raw stamp to seek to, for each
    shift: float
    frames: int
    end: float

    def widest_gap(self, start: float, end: float) -> float:
        """The longest time without a key frame between these two."""
        first, last = np.searchsorted(self.keys[:, 0], [start, end])
        return float(np.diff([start, *self.keys[first:last, 0], min(end, self.end)]).max())

    def landing(self, time: float) -> Landing | None:
        """The last key frame up to this time, unless that is the first of the file."""
        place = int(np.searchsorted(self.keys[:, 0], time + 1e-6)) - 1
        if place < 1:
            return None
        key_time, number, seek_to = self.keys[place].tolist()
        return Landing(key_time, int(number), seek_to, self.shift)


def _packets(path: Path, probe: Probe) -> Generator[tuple[float, float, float, int], None, None]:
    """Each one's times of decoding and of showing, its duration, and its flags."""
    arguments = ["-copyts", *input_options(path), "-map", f"0:{probe.track.number}", "-c", "copy"]
    tick = 0.0
    with Ffmpeg([*arguments, "-f", "framecrc", "pipe:1"]) as ffmpeg:
        while line := ffmpeg.read_line().decode():
            if line.startswith("#tb"):
                numerator, denominator = line.split()[-1].split("/")
                tick = int(numerator) / int(denominator)
            if not line.startswith("#"):
                fields = [field.strip() for field in line.split(",")]
                flags = next(
                    (int(field[2:], 16) for field in fields if field.startswith("F=")), KEY
                )
                yield int(fields[1]) * tick, int(fields[2]) * tick, int(fields[3]) * tick, flags


def measure(path: Path, probe: Probe) -> tuple[int, float]:
    """The count of frames, and the seconds that they last. A header's claims are too coarse."""
    count = 0
    first = math.inf
    last = -math.inf
    duration = 0.0
    for _, show, lasts, flags in _packets(path, probe):
        if flags & DISCARDED:
            continue
        count += 1
        if abs(show) < NO_STAMP:
            first = min(first, show)
            last, duration = max((last, duration), (show, lasts))
    if probe.container in UNSEEKABLE_FORMATS - {"gif"} or last <= first:
        return count, count / probe.track.rate
    # The last duration is often rounded to a millisecond, and parts would add that error up.
    usual = (last - first) / (count - 1)
    return count, last - first + (duration if duration > 1.5 * usual else usual)


def index_of(path: Path, probe: Probe, until: float = math.inf) -> Index | None:
    """List the packets `until` a time. None if the stamps cannot be trusted to seek by."""
    if probe.container in UNSEEKABLE_FORMATS:
        return None
    keys = array("d")  # three numbers for each, since a month has a million of them
    count = 0
    first = math.inf
    last = -math.inf
    previous = -math.inf
    key_shown = -math.inf  # the time of the last key frame that was listed
    with closing(_packets(path, probe)) as packets:
        for decode, show, _, flags in packets:
            # The muxer lifts a stamp that goes back to just past the one before it.
            if abs(show) > NO_STAMP or decode - previous < SAME_STAMP:
                return None
            previous = decode
            if flags & DISCARDED:
                continue
            if not keys or (flags & KEY and show >= key_shown + LISTED_KEYS_APART):
                key_shown = show
                keys.extend((show, count, min(show, decode)))
            elif show < key_shown:  # stored after the key frame, but shown before it
                keys[-2] += 1  # so that key frame's number is one higher
            count += 1
            first = min(first, show)
            last = max(last, show)
            if decode > first + until + LOOK_PAST:
                break
    if not count:
        return None
    shift = probe.first_time - first
    rows = np.frombuffer(keys).reshape(-1, 3)
    rows[:, 0] += shift
    return Index(rows, shift, count, last + shift)
