"""The levels for video of more than 8 bits that uses little of its range."""

from collections.abc import Generator, Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from bgsub.media.ffmpeg.contents import Contents, VideoTrack
from bgsub.media.ffmpeg.probe import input_options
from bgsub.media.ffmpeg.process import Ffmpeg
from bgsub.media.levels import NOISE_LEVELS, SAMPLED_SIDE, Extent, Levels
from bgsub.scene.sizes import Size

BRIGHT = 1 << 14  # of 16 bits: footage that reaches this needs no gain for being dim
LOOKS_A_SECOND = 5

Video = tuple[Path, Contents]


def takes_levels(track: VideoTrack) -> bool:
    return track.bits > 8 and not track.is_hdr


def levels_of_videos(parts: Iterable[Video], size: Size) -> Levels | None:
    """One map for a recording's frames, decoded to 16 bits. None if ffmpeg's own will do.

    It reads on until that is sure, since a recording may be dark for any length of time.
    """
    extent = None
    with closing(_extents(parts, size)) as extents:
        for seen in extents:
            extent = extent.joined(seen) if extent else seen
            if extent.most >= BRIGHT and Levels.holding(extent) == Levels.usual(extent):
                return None
    return extent and Levels.holding(extent)


def _extents(parts: Iterable[Video], size: Size) -> Generator[Extent, None, None]:
    width, height = (min(side, SAMPLED_SIDE) for side in size)
    look = np.empty((height, width, 3), "<u2")
    for path, contents in parts:
        if not takes_levels(contents.track):
            continue
        step = 2.0 ** (16 - contents.track.bits)  # which must not grow beyond one grey level
        with Ffmpeg(_command(path, contents, width, height)) as process:
            while process.read_into(look.data.cast("B")):
                seen = Extent.of(look)
                yield seen._replace(noise=max(seen.noise, NOISE_LEVELS * step))


def _command(path: Path, contents: Contents, width: int, height: int) -> list[str]:
    track = contents.track
    stride = max(1, round(track.stated_rate / LOOKS_A_SECOND))
    filters = f"select='not(mod(n,{stride}))',scale={width}:{height}:flags=neighbor"
    return [
        *input_options(path, contents),
        *("-map", f"0:{track.number}", "-vf", filters, "-fps_mode", "passthrough"),
        *("-pix_fmt", "rgb48le", "-f", "rawvideo", "pipe:1"),
    ]
