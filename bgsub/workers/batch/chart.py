"""Lay a batch's cameras on one axis of the time of day."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from bgsub.media.clock.names import without_dates
from bgsub.options.times import shown_clock
from bgsub.outputs.pages.axis import Axis, Interval
from bgsub.store.manifest import Recorded
from bgsub.store.report.recovery import data_if_whole, stored_cards

RESOLUTION = 0.2  # percent of the axis: marks that begin closer are drawn as one


class Footage(NamedTuple):
    input: str
    folder: Path
    link: str
    spans: Sequence[Recorded]  # at least one, and each with a clock

    @property
    def start(self) -> datetime:
        return datetime.fromisoformat(self.spans[0]["start_clock"])


class Mark(NamedTuple):
    """An event, or with no `link` a piece of footage. Places are percent of the axis."""

    left: float
    width: float
    link: str = ""
    title: str = ""


class BatchChart(NamedTuple):
    cameras: dict[str, list[Mark]]
    sections: list[dict[str, float]]


class _Entry(NamedTuple):
    """A mark, before the axis is known."""

    camera: str
    interval: Interval
    link: str = ""
    title: str = ""


def timeline_of(pieces: Sequence[Footage]) -> BatchChart | None:
    """Files whose paths differ only in their dates are one camera's."""
    if not pieces:
        return None
    zone = _zone_of_axis([piece.start for piece in pieces])
    entries = [entry for piece in pieces for entry in _entries(piece, zone)]
    axis = Axis(entry.interval for entry in entries)
    cameras: dict[str, dict[tuple[bool, int], Mark]] = defaultdict(dict)
    for entry in entries:
        left, right = axis.place(entry.interval).tolist()
        marks = cameras[entry.camera]
        key = (bool(entry.link), int(left / RESOLUTION))
        mark = marks.get(key, Mark(left, 0, entry.link, entry.title))
        marks[key] = mark._replace(width=max(mark.width, right - mark.left))
    return BatchChart(
        {camera: [mark for _, mark in sorted(marks.items())] for camera, marks in cameras.items()},
        [section._asdict() for section in axis.sections],
    )


def _entries(piece: Footage, zone: tzinfo | None) -> list[_Entry]:
    camera = without_dates(piece.input)
    entries = [
        _Entry(camera, (_seconds(span["start_clock"], zone), _seconds(span["end_clock"], zone)))
        for span in piece.spans
    ]
    for card in stored_cards(piece.folder, data_if_whole(piece.folder, _ignore), _ignore):
        if clock := card["start_clock"]:
            number = card["event"]
            start = _seconds(clock, zone)
            link = f"{piece.link}#event-{number}" if piece.link.endswith(".html") else piece.link
            title = f"Event {number}, {shown_clock(datetime.fromisoformat(clock))}"
            entries.append(_Entry(camera, (start, start + card["duration"]), link, title))
    return entries


def _ignore(file: str, fault: str) -> None:
    """An input's own report tells of its files."""


def _zone_of_axis(starts: Sequence[datetime]) -> tzinfo | None:
    """A camera's own, if one is known. Times with no offset are taken to be in it."""
    zoned = [start for start in starts if start.tzinfo]
    if local := next((start for start in zoned if start.utcoffset()), None):
        return local.tzinfo
    if not zoned:
        return None
    # Between a camera's own clock and UTC, only this machine's zone can stand in.
    return zoned[0].tzinfo if len(zoned) == len(starts) else zoned[0].astimezone().tzinfo


def _seconds(clock: str, zone: tzinfo | None) -> float:
    """As `face_seconds`, but by a clock in this zone."""
    moment = datetime.fromisoformat(clock)
    return (moment.astimezone(zone) if moment.tzinfo else moment).replace(tzinfo=UTC).timestamp()
