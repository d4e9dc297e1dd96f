"""A program that reads video files' headers and packets with PyAV, and answers in lines of JSON.

It runs in a process of its own. Once PyAV is loaded, `cv2.imshow` can hang, and a file that crashes
or stalls the library must not take the caller with it.
"""

import importlib
import json
import math
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise, takewhile
from typing import IO, Any, NamedTuple

from bgsub.media.ffmpeg.bitstream import frame_test

PICTURE_CODECS = {"mjpeg", "png", "bmp", "gif", "webp", "tiff"}
ATTACHED_PICTURE = 0x400  # among a stream's dispositions

DISCONTINUOUS = 0x200  # among a format's flags: its stamps may start again
UNSEEKABLE_FORMATS = {"h264", "hevc", "mpegvideo", "m4v", "mjpeg", "gif"}  # no times to seek by
BRIEF_SECONDS = 60.0  # are sooner decoded from the top than a large file is listed
X264_SIGNATURE = re.compile(rb"x264 - core (\d{1,4})")
ORDER_FRAMES = 24  # in which a codec that reorders frames will have done so

MOST_REORDERED = 64  # frames by which a packet can be ahead of its turn; HEVC reaches half that
OPENING_FRAMES = 100  # are always listed, and show whether the packets carry stamps
BATCH_SECONDS = 0.2  # of work for each answer, which also shows that the inspector is alive
BY_INDEX = "+sortdts"  # the flag that has an AVI read by its index
AVI_VIDEO_CHUNKS = (b"dc", b"db")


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
            by_index = {"fflags": BY_INDEX} if contents["has_holes"] else {}
            with _opened(url, container_format, options | by_index) as file:
                yield from batches(file, file.streams[number], until)
    except av.FFmpegError as error:
        contents = {"failure": error.log[2].strip() if error.log else error.strerror}
    yield contents


def _plan_listing(file: Any, stream: Any, until: float, contents: dict[str, Any]) -> float:
    """Returns how far to list, and notes in `contents` how the file must then be read."""
    if file.format.name == "avi":
        contents["has_holes"] = has_holes(file.name.removeprefix("file:"), stream, until)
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
    """The tags of a file or track.

    Of a tag that is given twice, the last counts. FFmpeg 9.1 joins them with a semicolon.
    """
    return {name: value.rpartition(";")[2] for name, value in owner.metadata.items()}


def _codec_of(stream: Any) -> str:
    return str(stream.codec_context.codec.canonical_name) if stream.codec_context else ""


def _describe_track(file: Any, stream: Any, options: dict[str, str]) -> dict[str, Any]:
    """The facts of a video track.

    The first frame says more than the header. ffmpeg may have a decoder that PyAV lacks.
    """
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
    """Answer requests until the input ends. Each line of standard input is a request."""

    def send(answer: dict[str, Any]) -> None:
        answers.write(json.dumps(answer).encode() + b"\n")
        answers.flush()

    # Load PyAV while the parent is still starting. `inspect` meets any failure again, and tells it.
    with suppress(Exception):
        importlib.import_module("av")
    for request in map(json.loads, sys.stdin.buffer):
        for url, container_format in request["files"]:
            try:
                for answer in inspect(url, container_format, request["options"], request["until"]):
                    send(answer)
            except ImportError as error:
                send({"missing": str(error)})
            except Exception as error:
                send({"crash": f"PyAV failed ({error})"})


class Entry(NamedTuple):
    """A frame. Times are the file's own stamps, in seconds."""

    shown: float
    place: int  # in the order of storing
    decoded: float | None
    estimate: float  # of `decoded`, for a packet that lacks it
    lasts: float
    is_key: bool
    is_stamped: bool  # `shown` is what the decoder will give


def has_holes(path: str, stream: Any, until: float) -> bool:
    """Whether some frames of an AVI are not where its index has them, though the first is.

    Its frames have no stamps. ffmpeg counts those that it finds, and would date the rest too early.
    """
    end = until / stream.time_base + OPENING_FRAMES
    with open(path, "rb", buffering=0) as file:

        def is_there(entry: Any) -> bool:
            file.seek(entry.pos + 2)
            return file.read(2) in (*AVI_VIDEO_CHUNKS, b"")  # a cut is no hole

        found = map(is_there, takewhile(lambda one: one.timestamp < end, stream.index_entries))
        return next(found, False) and not all(found)


def batches(file: Any, stream: Any, until: float) -> Iterator[dict[str, Any]]:
    """The frames of the first `until` seconds, and a few more."""
    stored = _as_stored(file, stream)
    opening = list(islice(stored, OPENING_FRAMES))
    is_stamped = all(entry.is_stamped for entry in opening)
    stored = chain(opening, stored)
    if is_stamped:
        entries = _as_shown(stored)
    else:  # the few stamps that it has would not fit in with the estimates
        entries = (entry._replace(shown=entry.estimate) for entry in stored)
    batch: list[Entry] = []
    listed = 0
    end = math.inf
    due = time.monotonic() + BATCH_SECONDS
    for entry in entries:
        if time.monotonic() > due:
            yield _columns(batch, listed, is_stamped)
            listed += len(batch)
            batch = []
            due = time.monotonic() + BATCH_SECONDS
        batch.append(entry)
        if listed + len(batch) == OPENING_FRAMES:
            end = entry.shown + until
        if entry.shown > end and entry.is_key:
            break
    yield _columns(batch, listed, is_stamped)


def _columns(batch: list[Entry], first: int, is_stamped: bool) -> dict[str, Any]:
    """A batch of frames as an answer.

    `keys` has a number for each key frame, followed by the stamp to seek to.
    """
    keys = []
    for number, entry in enumerate(batch, first):
        if entry.is_key:
            seek_to = entry.shown if entry.decoded is None else min(entry.shown, entry.decoded)
            keys += [number, seek_to]
    return {
        "stamps": [entry.shown for entry in batch],
        "keys": keys,
        "is_stamped": is_stamped,
        "lasts": batch[-1].lasts if batch else 0.0,
    }


def _as_stored(file: Any, stream: Any) -> Iterator[Entry]:
    import av

    context = stream.codec_context
    codec = context.codec.canonical_name if context else ""
    reorders = bool(context and context.has_b_frames)
    begins_frame = frame_test(codec, (context and context.extradata) or b"", reorders)
    tick = float(stream.time_base)
    usual = 1 / float(stream.guessed_rate or 25)
    estimate = 0.0
    place = 0
    with suppress(av.FFmpegError):  # ffmpeg stops there too, and says why
        for packet in file.demux(stream):
            if not packet.size:
                continue
            decoded = None if packet.dts is None else packet.dts * tick
            estimate = estimate if decoded is None else decoded
            lasts = (packet.duration or 0) * tick
            if begins_frame(memoryview(packet)) and not packet.is_discard:
                has_stamp = packet.pts is not None
                shown = packet.pts * tick if has_stamp else estimate
                is_stamped = has_stamp or (decoded is not None and not reorders)
                yield Entry(shown, place, decoded, estimate, lasts, packet.is_keyframe, is_stamped)
                place += 1
            estimate += lasts or usual


def _as_shown(stored: Iterable[Entry]) -> Iterator[Entry]:
    """The entries sorted by their stamps, but anew wherever those start again."""
    waiting: list[Entry] = []
    decoded = -math.inf
    for entry in stored:
        if entry.decoded is not None:
            if entry.decoded < decoded:
                yield from sorted(waiting)
                waiting.clear()
            decoded = entry.decoded
        waiting.append(entry)
        if len(waiting) > 2 * MOST_REORDERED:
            waiting.sort()
            # A stamp that damage has thrown far ahead must not wait for its time.
            if waiting[-1].place < entry.place - 3 * MOST_REORDERED:
                yield waiting.pop()
            yield from waiting[:MOST_REORDERED]
            del waiting[:MOST_REORDERED]
    yield from sorted(waiting)
