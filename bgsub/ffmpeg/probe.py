"""What a video file holds, read off ffmpeg's log as it decodes the first frame."""

import re
from dataclasses import dataclass
from pathlib import Path

from bgsub.errors import InputError
from bgsub.ffmpeg.limits import DEFAULT_RATE, MAX_PIXELS, check_size
from bgsub.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url
from bgsub.scene.resample import Size

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # ffmpeg would draw text files as video

_STREAM = re.compile(r"^\[info\] +Stream #0:(\d+)\S*: (Video|Audio): (\w+)(.*)", re.MULTILINE)
_FRAME = re.compile(r"n: *0 pts: *(\S+) .*?fmt:(\w+) .*?sar:(\d+)/(\d+) s:(\d+)x(\d+) i:(\w)")


@dataclass(frozen=True)
class Probe:
    """`size` is that of the upright picture. `rate` and `duration` are the header's claims."""

    container: str
    stream: int
    size: Size
    pixel_format: str
    pixel_aspect: float
    interlaced: bool
    bt709: bool
    rate: float
    duration: float | None
    first_time: float
    has_sound: bool


def input_options(path: Path) -> list[str]:
    """How to name a local file to ffmpeg, whatever it is called."""
    options = [*LOCAL_ONLY, "-max_pixels", str(MAX_PIXELS)]
    if "%" in str(path) and path.suffix.lower() in {".png", ".jpg", ".jpeg", ".bmp", ".webp"}:
        options += ["-f", "image2", "-pattern_type", "none"]
    return [*options, "-i", file_url(path)]


def probe(path: Path) -> Probe:
    """Raises InputError unless the file has a video track with a frame that can be decoded."""
    log, failure = _first_frame(path, "0:V:0")
    header = log.partition("Stream mapping:")[0]
    streams = _STREAM.findall(header)
    videos = [one for one in streams if one[1] == "Video" and "attached pic" not in one[3]]
    container = _find(r"Input #0, (\S+), from", header)
    for width, height in re.findall(r"(?:Picture size|Video: .*,) (\d+)x(\d+)", log)[:1]:
        check_size(str(path), int(width), int(height))
    if "moov atom not found" in log:
        raise InputError(f"{path}: the recording was never finished: its MP4 index is missing")
    if container is None or container in TEXT_FORMATS:
        raise InputError(f"{path}: not a video that ffmpeg can read ({failure or 'it is text'})")
    if not videos:
        raise InputError(f"{path}: has no video track")
    # A cover picture may be stored as an ordinary track.
    chosen = next((one for one in videos if one[2] not in PICTURE_CODECS), videos[0])
    if chosen is not videos[0]:
        log, failure = _first_frame(path, f"0:{chosen[0]}")
    if not (frame := _FRAME.search(log)):
        raise InputError(f"{path}: no frame can be decoded ({failure or 'the track is empty'})")
    stamp, pixel_format, wide, high, width, height, fields = frame.groups()
    tick = re.search(r"config in time_base: (\d+)/(\d+)", log)
    clock = re.search(r"Duration: (\d+):(\d+):([\d.]+)", header)
    rate = float(_find(r"([\d.]+) fps", chosen[3]) or _find(r"([\d.]+) tbr", chosen[3]) or 0)
    if abs(rate - (ntsc := round(rate) / 1.001)) < 0.006 < abs(rate - round(rate)):
        rate = ntsc  # the log rounds 30000/1001
    return Probe(
        container=container,
        stream=int(chosen[0]),
        size=(int(width), int(height)),
        pixel_format=pixel_format,
        pixel_aspect=int(wide) / int(high) if int(wide) and int(high) else 1.0,
        interlaced=fields != "P",
        bt709="color_space:bt709" in log,
        rate=rate or DEFAULT_RATE,
        duration=int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]) if clock else None,
        first_time=int(stamp) * int(tick[1]) / int(tick[2]) if tick and stamp.isdigit() else 0.0,
        has_sound=any(one[1] == "Audio" for one in streams),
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


def _find(pattern: str, text: str) -> str | None:
    match = re.search(pattern, text)
    return match[1] if match else None
