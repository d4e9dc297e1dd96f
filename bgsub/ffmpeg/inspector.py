"""A program that reads video files' headers with PyAV, and prints a line of JSON for each.

It runs in a process of its own, and imports nothing of bgsub. Once PyAV is loaded, `cv2.imshow`
can hang, and a file that crashes or stalls the library must not take the caller with it.
"""

import json
import sys
from contextlib import suppress
from typing import Any

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
ATTACHED_PICTURE = 0x400  # among a stream's dispositions


def describe(url: str, container_format: str | None, options: dict[str, str]) -> dict[str, Any]:
    import av

    av.logging.set_level(av.logging.ERROR)  # so that an error comes with its cause
    # PyAV 18 refuses tags that are not UTF-8 unless told otherwise. From 19 on, it always does this.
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
            "tags": dict(file.metadata),
            "track": _describe_track(file, videos[0], options) if videos else None,
        }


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
        "timecode": stream.metadata.get("timecode", ""),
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


def main() -> None:
    """Each line of its input is a request."""
    for line in sys.stdin:
        answer_each(json.loads(line))


def answer_each(request: dict[str, Any]) -> None:
    sys.path[:] = request["modules"]
    for url, container_format in request["files"]:
        try:
            answer = describe(url, container_format, request["options"])
        except ImportError as error:
            answer = {"missing": str(error)}
        except Exception as error:
            answer = {"crash": f"PyAV failed ({error})"}
        sys.stdout.write(json.dumps(answer) + "\n")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
