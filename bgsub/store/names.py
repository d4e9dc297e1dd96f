"""The names of an event's own files and of those in a stream's folder, and what kind each is."""

import re
from enum import IntEnum

JOURNAL = ".bgsub-journal"
OUTBOX = ".bgsub-outbox"
MODEL = ".bgsub-model"
TABLES = ("boxes.csv", "tracks.csv", "events.csv")  # so that no event is seen before its boxes
CONTINUOUS = (
    *("masks", "mask.mkv", "mask.mp4", "background.mp4", "foreground.mp4", "cutout.webm"),
    *("preview.mp4", "digest.mp4", "sparse.mp4"),
)

_PIECE_OF_FOOTAGE = re.compile(r"masks/\d+\.png|[\w-]+\.(?:mp4|mkv|webm)")

_NAME = re.compile(
    r"clips/event-(\d{4,})\.mp4|snapshots/event-(\d{4,})\.jpg|report-files/events-(\d{6,})\.js"
)


class Kind(IntEnum):
    """What becomes of a stream's file as it ages. The numbers are stored."""

    STANDING = 0  # renewed or added to, and never deleted: tables, the report, the background
    CONTINUOUS = 1
    OF_AN_EVENT = 2


def kind_of(name: str) -> Kind:
    if event_of(name) is not None:
        return Kind.OF_AN_EVENT
    return Kind.CONTINUOUS if _PIECE_OF_FOOTAGE.fullmatch(name) else Kind.STANDING


def clip_name(number: int) -> str:
    return f"clips/event-{number:04}.mp4"


def open_clip_name(number: int) -> str:
    """The name of a clip that is still being written, in the draft."""
    return f".event-{number}.mp4"


def snapshot_name(number: int) -> str:
    return f"snapshots/event-{number:04}.jpg"


def sheet_name(number: int) -> str:
    """The name of a report's list of the events up to this one, with which it expires."""
    return f"report-files/events-{number:06}.js"


def event_of(name: str) -> int | None:
    """The number of the event that a file belongs to."""
    match = _NAME.fullmatch(name)
    return int(match[match.lastindex or 0]) if match else None
