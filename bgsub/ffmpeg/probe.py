"""What a video file holds, read off ffmpeg's log as it decodes the first frame."""

import re
from dataclasses import dataclass
from pathlib import Path

from bgsub.errors import InputError
from bgsub.ffmpeg.header import Header, Track
from bgsub.ffmpeg.limits import MAX_PIXELS
from bgsub.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url
from bgsub.scene.resample import Size

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # ffmpeg would draw text files as video

_FRAME = re.compile(
    r"(?m)^\[Parsed_showinfo.* n: *0 pts: *(\S+) "
    r".*?fmt:(\w+) .*?sar:(\d+)/(\d+) s:(\d+)x(\d+) i:(\w)"
)


@dataclass(frozen=True)
class Probe:
    """`size` is that of the upright picture. `duration` is the header's claim."""

    container: str
    track: Track
    size: Size
    pixel_format: str
    pixel_aspect: float
    interlaced: bool
    is_turned: bool
    duration: float | None
    first_time: float
    has_sound: bool
    created: str | None


def input_options(path: Path) -> list[str]:
    """How to name a local file to ffmpeg, whatever it is called."""
    options = [*LOCAL_ONLY, "-max_pixels", str(MAX_PIXELS)]
    if "%" in str(path) and path.suffix.lower() in {".png", ".jpg", ".jpeg", ".bmp", ".webp"}:
        options += ["-f", "image2", "-pattern_type", "none"]
    return [*options, "-i", file_url(path)]


def probe(path: Path) -> Probe:
    """Raises InputError unless the file has a video track with a frame that can be decoded."""
    log, failure = _first_frame(path, "0:V:0")
    header = Header(log)
    container, videos = header.container, header.videos
    header.check_size(str(path))
    if container is None and "moov atom not found" in log:
        raise InputError(f"{path}: the recording was never finished: its MP4 index is missing")
    if container is None or container in TEXT_FORMATS:
        raise InputError(f"{path}: not a video that ffmpeg can read ({failure or 'it is text'})")
    if not videos:
        raise InputError(f"{path}: has no video track")
    # A cover picture may be stored as an ordinary track.
    chosen = next((one for one in videos if one.codec not in PICTURE_CODECS), videos[0])
    if chosen is not videos[0]:
        log, failure = _first_frame(path, f"0:{chosen.number}")
    if not (frame := _FRAME.search(log)):
        raise InputError(f"{path}: no frame can be decoded ({failure or 'the track is empty'})")
    stamp, pixel_format, wide, high, width, height, fields = frame.groups()
    tick = re.search(r"config in time_base: (\d+)/(\d+)", log)
    return Probe(
        container=container,
        track=chosen,
        size=(int(width), int(height)),
        pixel_format=pixel_format,
        pixel_aspect=int(wide) / int(high) if int(wide) and int(high) else 1.0,
        is_turned="rotation of" in log,
        interlaced=fields != "P",
        duration=header.duration,
        first_time=int(stamp) * int(tick[1]) / int(tick[2]) if tick and stamp.isdigit() else 0.0,
        has_sound=any(one.kind == "Audio" for one in header.tracks),
        created=header.created,
    )


def _first_frame(path: Path, stream: str) -> tuple[str, str | None]:
    lines: list[str] = []
    arguments = ["-threads", "1", *input_options(path), "-map", stream, "-frames:v", "1"]
    arguments += ["-vf", "showinfo=checksum=0", "-f", "null", "-"]
    with Ffmpeg(arguments, level="info", listen=lambda line: lines.append(line or "")) as ffmpeg:
        failure = ffmpeg.finish()
        if ffmpeg.crashed:
            raise InputError(f"{path}: {failure}")
    return "\n".join(lines), failure
