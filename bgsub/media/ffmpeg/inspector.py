"""A program that reads video files' headers and packets with PyAV, and answers in lines of JSON.

It runs in a process of its own. Once PyAV is loaded, `cv2.imshow` can hang, and a file that crashes
or stalls the library must not take the caller with it.
"""

import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import IO, Any

from bgsub.media.ffmpeg import listing

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
ATTACHED_PICTURE = 0x400  # among a stream's dispositions

DISCONTINUOUS = 0x200  # among a format's flags: its stamps may start again
UNSEEKABLE_FORMATS = {"h264", "hevc", "mpegvideo", "m4v", "mjpeg", "gif"}  # no times to seek by
BRIEF_SECONDS = 60.0  # are sooner decoded from the top than a large file is listed
X264_SIGNATURE = re.compile(rb"x264 - core (\d{1,4})")
ORDER_FRAMES = 24  # in which a codec that reorders frames will have done so


def inspect(
    url: str, container_format: str | None, options: dict[str, str], until: float | None
) -> Iterator[dict[str, Any]]:
    """Batches of the frames `until` a time, if one is given. What the file holds comes last."""
    import av

    av.logging.set_level(av.logging.ERROR)  # so that an error comes with its cause
    try:
        with _opened(url, container_format, options) as file:
            contents = _describe(file, options)
            number = contents["track"] and contents["track"]["number"]
            if number is not None and until is not None:
                until = _plan_listing(file, file.streams[number], until, contents)
        if number is not None and until is not None:
            by_index = {"fflags": listing.BY_INDEX} if contents["has_holes"] else {}
            with _opened(url, container_format, options | by_index) as file:
                yield from listing.batches(file, file.streams[number], until)
    except av.FFmpegError as error:
        contents = {"failure": error.log[2].strip() if error.log else error.strerror}
    yield contents


def _plan_listing(file: Any, stream: Any, until: float, contents: dict[str, Any]) -> float:
    """Returns how far to list, and notes in `contents` how the file must then be read."""
    if file.format.name == "avi":
        contents["has_holes"] = listing.has_holes(file.name.removeprefix("file:"), stream, until)
    if file.format.flags & DISCONTINUOUS:
        # Only the whole list can show that a seek will not come down on a later twin.
        if until > BRIEF_SECONDS:
            return math.inf
        contents["is_seekable"] = False
    return until


def _opened(url: str, container_format: str | None, options: dict[str, str]) -> Any:
    import av

    # PyAV 18 refuses tags that are not UTF-8 unless told otherwise. Later ones always do this.
    lenient = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
    file = av.open(url, "r", container_format, options, **lenient)
    file.flags &= ~av.container.Flags.gen_pts.value  # ffmpeg makes up no stamps either
    return file


def _describe(file: Any, options: dict[str, str]) -> dict[str, Any]:
    import av

    videos = [one for one in file.streams.video if not one.disposition & ATTACHED_PICTURE]
    # A cover picture may also be stored as an ordinary track.
    videos.sort(key=lambda one: _codec_of(one) in PICTURE_CODECS)
    start = (file.start_time or 0) / av.time_base
    if videos and file.format.flags & DISCONTINUOUS and videos[0].start_time is not None:
        start = float(videos[0].start_time * videos[0].time_base)  # as ffmpeg has it
    return {
        "container": file.format.name,
        "is_seekable": file.format.name not in UNSEEKABLE_FORMATS,
        "has_holes": False,
        "start": start,
        "duration": file.duration and file.duration / av.time_base,
        "has_sound": bool(file.streams.audio),
        "tags": _tags_of(file),
        "track": _describe_track(file, videos[0], options) if videos else None,
    }


def _tags_of(owner: Any) -> dict[str, str]:
    """Of a tag that is given twice, the last counts. FFmpeg 9.1 joins them with a semicolon."""
    return {name: value.rpartition(";")[2] for name, value in owner.metadata.items()}


def _codec_of(stream: Any) -> str:
    return str(stream.codec_context.codec.canonical_name) if stream.codec_context else ""


def _describe_track(file: Any, stream: Any, options: dict[str, str]) -> dict[str, Any]:
    """The first frame says more than the header. ffmpeg may have a decoder that PyAV lacks."""
    picture = stream.codec_context
    stored_size = getattr(picture, "width", 0), getattr(picture, "height", 0)
    frame, keeps_stamps, x264_build = _opening(file, stream, options)
    picture = frame or picture
    return {
        "number": stream.index,
        "codec": _codec_of(stream),
        "stated_rate": float(stream.average_rate or stream.base_rate or 0),
        "keeps_stamps": keeps_stamps,
        "x264_build": x264_build if _codec_of(stream) == "h264" else None,
        "timecode": _tags_of(stream).get("timecode", ""),
        "stored_size": stored_size,
        "pixel_format": getattr(getattr(picture, "format", None), "name", ""),
        "matrix_code": getattr(picture, "colorspace", None),
        "transfer_code": getattr(picture, "color_trc", None),
        "interlaced": bool(frame and frame.interlaced_frame),
        "is_turned": bool(frame and frame.rotation),
    }


def _opening(file: Any, stream: Any, options: dict[str, str]) -> tuple[Any, bool, int | None]:
    """The first frame, whether frames are shown in the order of their stamps, and x264's build.

    A bare stream that was put into a container is stamped in the order of storing instead.
    """
    import av

    context = stream.codec_context
    if not context:
        return None, True, None
    context.thread_count = 1
    context.options = dict(options)
    first = None
    signature = None
    stored = []
    shown = []
    with suppress(av.FFmpegError):
        for packet in file.demux(stream):
            stored.append(packet.pts)
            signature = signature or X264_SIGNATURE.search(bytes(packet))
            with suppress(av.FFmpegError):  # a recording may begin between two key frames
                for frame in packet.decode():
                    first = first or frame
                    shown.append(frame.pts)
            if first and not (context.has_b_frames and len(shown) < ORDER_FRAMES and _rise(stored)):
                break
    return first, _rise(shown), int(signature[1]) if signature else None


def _rise(stamps: list[int | None]) -> bool:
    given = (stamp for stamp in stamps if stamp is not None)
    return all(before <= after for before, after in pairwise(given))


def serve(answers: IO[bytes]) -> None:
    """Each line of standard input is a request."""

    def send(answer: dict[str, Any]) -> None:
        answers.write(json.dumps(answer).encode() + b"\n")
        answers.flush()

    for request in map(json.loads, sys.stdin.buffer):
        for url, container_format in request["files"]:
            try:
                for answer in inspect(url, container_format, request["options"], request["until"]):
                    send(answer)
            except ImportError as error:
                send({"missing": str(error)})
            except Exception as error:
                send({"crash": f"PyAV failed ({error})"})
