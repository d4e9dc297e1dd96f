"""A video file's contents and index, and its first frame as the decoder will deliver it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from bgsub.errors import InputError
from bgsub.media.ffmpeg.contents import Contents, Inspector, listed, looks_like_a_pattern
from bgsub.media.ffmpeg.index import Index, index_of
from bgsub.media.ffmpeg.limits import MAX_PIXELS, check_size
from bgsub.media.ffmpeg.listing import BY_INDEX
from bgsub.media.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url
from bgsub.scene.sizes import Size

UNLIMITED = "1e9"  # seconds


@dataclass(frozen=True)
class Probe(Contents):
    """`size` is that of the picture once it is upright and cropped."""

    size: Size
    pixel_aspect: float
    index: Index


def input_options(path: Path, contents: Contents) -> list[str]:
    """How to name a local file to ffmpeg, whatever it is called."""
    options = [*LOCAL_ONLY, "-max_pixels", str(MAX_PIXELS)]
    # By default ffmpeg closes a pause of over 10 s in MPEG-TS, or of 30 hours elsewhere.
    options += ["-dts_delta_threshold", UNLIMITED, "-dts_error_threshold", UNLIMITED]
    options += ["-copyts"]  # so that frames have the stamps that the index has
    if contents.has_holes:
        options += ["-fflags", BY_INDEX]
    if looks_like_a_pattern(path):
        options += ["-f", "image2", "-pattern_type", "none"]
    return [*options, "-i", file_url(path)]


def probe(
    path: Path,
    until: float = math.inf,
    fps: float | None = None,
    inspector: Inspector | None = None,
) -> Probe:
    """Raises InputError unless the file has a video track with a frame that can be decoded.

    The index reaches at least `until` that time. With `fps`, frames are timed by their numbers.
    """
    found, listing = listed(path, math.inf if fps else until, inspector)
    arguments = ["-threads", "1", *input_options(path, found), "-map", f"0:{found.track.number}"]
    arguments += ["-frames:v", "1", "-fps_mode", "passthrough", "-enc_time_base", "filter"]
    with Ffmpeg([*arguments, "-c:v", "wrapped_avframe", "-f", "framecrc", "pipe:1"]) as ffmpeg:
        lines = ffmpeg.read_some().decode().splitlines()
        failure = ffmpeg.finish()
        if ffmpeg.crashed:
            raise InputError(f"{path}: {failure}")
    # The format has lines such as `#dimensions 0: 640x480`, and then one for each frame.
    facts = dict(line[1:].split(" 0: ") for line in lines if " 0: " in line)
    frames = [line.split(",") for line in lines if not line.startswith("#")]
    if not frames:
        raise InputError(f"{path}: no frame can be decoded ({failure or 'the track is empty'})")
    width, height = map(int, facts["dimensions"].split("x"))
    check_size(str(path), width, height)
    first_stamp = float(int(frames[0][2]) * Fraction(facts["tb"]))
    return Probe(
        **vars(found),
        size=(width, height),
        pixel_aspect=float(Fraction(facts["sar"])) or 1.0,
        index=index_of(found, listing, first_stamp, fps),
    )
