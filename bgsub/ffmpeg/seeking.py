"""Find where to start decoding, and the number of the frame there, without decoding anything."""

from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

from bgsub.ffmpeg.probe import Probe, input_options
from bgsub.ffmpeg.process import Ffmpeg

KEY, DISCARDED = 1, 4  # packet flags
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


def find_landing(path: Path, probe: Probe, start: float) -> Landing | None:
    """List the packets up to `start`. None if the stamps cannot be trusted to seek by."""
    if probe.container in UNSTAMPED:
        return None
    arguments = ["-copyts", *input_options(path), "-map", f"0:{probe.stream}", "-c", "copy"]
    times: list[float] = []
    keys: list[tuple[float, float]] = []
    tick, previous = 0.0, None
    with Ffmpeg([*arguments, "-f", "framecrc", "pipe:1"]) as ffmpeg:
        while line := ffmpeg.read_line().decode():
            if line.startswith("#tb"):
                numerator, denominator = line.split()[-1].split("/")
                tick = int(numerator) / int(denominator)
            if line.startswith("#"):
                continue
            fields = [field.strip() for field in line.split(",")]
            decode, show = int(fields[1]) * tick, int(fields[2]) * tick
            flags = next((int(field[2:], 16) for field in fields if field.startswith("F=")), KEY)
            # The muxer lifts a stamp that goes back to just past the one before it.
            if abs(show) > 1e12 or (previous is not None and decode - previous < 1e-4):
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
