"""A program that reads video files' headers with PyAV, and answers with a line of JSON for each.

It runs in a process of its own. Once PyAV is loaded, `cv2.imshow` can hang, and a file that crashes
or stalls the library must not take the caller with it.
"""

import json
import sys
from contextlib import suppress
from typing import IO, Any

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
ATTACHED_PICTURE = 0x400  # among a stream's dispositions


def describe(url: str, container_format: str | None, options: dict[str, str]) -> dict[str, Any]:
    import av

    av.logging.set_level(av.logging.ERROR)  # so that an error comes with its cause
    # PyAV 18 refuses tags that are not UTF-8 unless told otherwise. Later ones always do this.
    lenient = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
    try:
        file = av.open(url, "r", container_format, options, **lenient)
    except av.FFmpegError as error:
        return {"failure": error.log[2].strip() if error.log else error.strerror}
    with file:
        videos = [one for one in file.streams.video if not one.disposition & ATTACHED_PICTURE]
        # A cover picture may also be stored as an ordinary track.
        videos.sort(key=lambda one: _codec_of(one) in PICTURE_CODECS)
        return {
            "container": file.format.name,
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
    frame = _first_frame(file, stream, options)
    picture = frame or picture
    return {
        "number": stream.index,
        "codec": _codec_of(stream),
        "rate": float(stream.average_rate or stream.base_rate or 0),
        "timecode": _tags_of(stream).get("timecode", ""),
        "stored_size": stored_size,
        "pixel_format": getattr(getattr(picture, "format", None), "name", ""),
        "matrix_code": getattr(picture, "colorspace", None),
        "transfer_code": getattr(picture, "color_trc", None),
        "interlaced": bool(frame and frame.interlaced_frame),
        "is_turned": bool(frame and frame.rotation),
    }


def _first_frame(file: Any, stream: Any, options: dict[str, str]) -> Any:
    import av

    if not stream.codec_context:
        return None
    stream.codec_context.thread_count = 1
    stream.codec_context.options = dict(options)
    with suppress(av.FFmpegError):
        for packet in file.demux(stream):
            with suppress(av.FFmpegError):  # a recording may begin between two key frames
                for frame in packet.decode():
                    return frame
    return None


def serve(answers: IO[bytes]) -> None:
    """Each line of standard input is a request."""
    for request in map(json.loads, sys.stdin.buffer):
        for url, container_format in request["files"]:
            try:
                answer = describe(url, container_format, request["options"])
            except ImportError as error:
                answer = {"missing": str(error)}
            except Exception as error:
                answer = {"crash": f"PyAV failed ({error})"}
            answers.write(json.dumps(answer).encode() + b"\n")
            answers.flush()
