"""The levels for video of more than 8 bits that uses little of its range."""

import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from bgsub.ffmpeg.probe import Probe, input_options
from bgsub.ffmpeg.process import Ffmpeg
from bgsub.sources.levels import NOISE_LEVELS, SAMPLED_SIDE, Extent, Levels

BRIGHT = 1 << 14  # of 16 bits: footage that reaches this needs no gain for being dim
LOOKS_A_SECOND = 5

_DEEP = re.compile(r"(9|1[0-6]|32|48|64)[lb]e$")


def levels_of_video(path: Path, found: Probe) -> Levels | None:
    """For frames decoded to 16 bits. None if ffmpeg's own conversion to 8 bits will do.

    It reads on until that is sure, since a clip may be dark for any length of time.
    """
    if not (deep := _DEEP.search(found.track.pixel_format)) or found.track.is_hdr:
        return None
    step = 2.0 ** max(16 - int(deep[1]), 0)  # which must not grow beyond one grey level
    extent = None
    with closing(_looks(path, found)) as looks:
        for seen in map(Extent.of, looks):
            seen = seen._replace(noise=max(seen.noise, NOISE_LEVELS * step))
            extent = extent.joined(seen) if extent else seen
            if extent.most >= BRIGHT and Levels.holding(extent) == Levels.usual(extent):
                return None
    return extent and Levels.holding(extent)


def _looks(path: Path, found: Probe) -> Generator[np.ndarray, None, None]:
    width, height = (min(side, SAMPLED_SIDE) for side in found.size)
    stride = max(1, round(found.track.rate / LOOKS_A_SECOND))
    filters = f"select='not(mod(n,{stride}))',scale={width}:{height}:flags=neighbor"
    arguments = [*input_options(path), "-map", f"0:{found.track.number}", "-vf", filters]
    arguments += ["-fps_mode", "passthrough", "-pix_fmt", "rgb48le", "-f", "rawvideo", "pipe:1"]
    look = np.empty((height, width, 3), "<u2")
    with Ffmpeg(arguments) as process:
        while process.read_into(look.data.cast("B")):
            yield look
