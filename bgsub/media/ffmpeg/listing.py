"""List a track's frames from its packets, in the order of showing. It runs in the inspector."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, takewhile
from typing import Any, NamedTuple

from bgsub.media.ffmpeg.bitstream import frame_test

MOST_REORDERED = 64  # frames by which a packet can be ahead of its turn; HEVC reaches half that
OPENING_FRAMES = 100  # are always listed, and show whether the packets carry stamps
BATCH_SECONDS = 0.2  # of work for each answer, which also shows that the inspector is alive
BY_INDEX = "+sortdts"  # the flag that has an AVI read by its index
AVI_VIDEO_CHUNKS = (b"dc", b"db")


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
    """`keys` has a number for each key frame, followed by the stamp to seek to."""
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
    """Sorted by their stamps, but anew wherever those start again."""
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
