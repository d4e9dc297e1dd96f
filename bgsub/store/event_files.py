"""The names of an event's own files."""

import re

_NAME = re.compile(
    r"clips/event-(\d{4,})\.mp4|snapshots/event-(\d{4,})\.jpg|report-files/events-(\d{6,})\.js"
)


def clip_name(number: int) -> str:
    return f"clips/event-{number:04}.mp4"


def open_clip_name(number: int) -> str:
    """Of a clip that is still being written, in the draft."""
    return f".event-{number}.mp4"


def snapshot_name(number: int) -> str:
    return f"snapshots/event-{number:04}.jpg"


def sheet_name(number: int) -> str:
    """Of a report's list of the events up to this one, with which it expires."""
    return f"report-files/events-{number:06}.js"


def event_of(name: str) -> int | None:
    """The number of the event that a file belongs to."""
    match = _NAME.fullmatch(name)
    return int(match[match.lastindex or 0]) if match else None
