"""Where to start decoding, and how long a file is, from its packets alone."""

import math
from bisect import bisect_left
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bgsub.ffmpeg.probe import Probe, input_options
from bgsub.ffmpeg.process import Ffmpeg

KEY, DISCARDED = 1, 4  # packet flags
NO_STAMP = 1e12  # a missing stamp is printed as a number beyond this
LOOK_PAST = 2.0  # seconds; packets are stored out of order by less than this
UNSTAMPED = {"h264", "hevc", "mpegvideo", "m4v", "mjpeg", "gif"}  # no times to seek by


@dataclass(frozen=True)
class Landing:
    """Times here are the file's raw stamps; adding `shift` gives the recording's own."""

    key_time: float
    shift: float
    times: list[float]

    def number_of(self, time: float) -> int | None:
        """The frame that has this stamp."""
        index = bisect_left(self.times, time - 1e-4)
        return index if index < len(self.times) and self.times[index] < time + 1e-4 else None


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
    count, first, last, duration = 0, math.inf, -math.inf, 0.0
    for _, show, lasts, flags in _packets(path, probe):
        count += not flags & DISCARDED
        if not flags & DISCARDED and abs(show) < NO_STAMP:
            first, (last, duration) = min(first, show), max((last, duration), (show, lasts))
    if probe.container in UNSTAMPED - {"gif"} or last <= first:
        return count, count / probe.track.rate
    # The last duration is often rounded to a millisecond, and parts would add that error up.
    usual = (last - first) / (count - 1)
    return count, last - first + (duration if duration > 1.5 * usual else usual)


def find_landing(path: Path, probe: Probe, start: float) -> Landing | None:
    """List the packets up to `start`. None if the stamps cannot be trusted to seek by."""
    if probe.container in UNSTAMPED:
        return None
    times: list[float] = []
    keys: list[tuple[float, float]] = []
    previous = None
    with closing(_packets(path, probe)) as packets:
        for decode, show, _, flags in packets:
            # The muxer lifts a stamp that goes back to just past the one before it.
            if abs(show) > NO_STAMP or (previous is not None and decode - previous < 1e-4):
                return None
            previous = decode
            if not flags & DISCARDED:
                times.append(show)
                if flags & KEY:
                    keys.append((show, decode))
                if decode > times[0] + start + LOOK_PAST:
                    break
    if not times:
        return None
    times.sort()
    shift = probe.first_time - times[0]
    before = [min(key) for key in keys if times[0] < key[0] <= start - shift + 1e-6]
    return Landing(before[-1], shift, times) if before else None
