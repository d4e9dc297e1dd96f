"""Lay a batch's cameras on one axis of the time of day."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from bgsub.options.times import shown_clock
from bgsub.sources.clock.names import without_dates

RESOLUTION = 0.2  # percent of the axis: of events that begin closer, only the first is drawn


class Footage(NamedTuple):
    input: str
    folder: Path
    link: str
    start: datetime
    seconds: float


class Mark(NamedTuple):
    """An event, or with no `link` a piece of footage. Places are percent of the axis."""

    left: float
    width: float
    link: str = ""
    title: str = ""


class Timeline(NamedTuple):
    cameras: dict[str, list[Mark]]
    ticks: list[str]


def timeline_of(pieces: Sequence[Footage]) -> Timeline | None:
    """Files whose paths differ only in their dates are one camera's."""
    if not pieces:
        return None
    zone = _zone_of_axis([piece.start for piece in pieces])
    first = min(_shown(piece.start, zone) for piece in pieces)
    length = (
        max((_shown(piece.start, zone) - first).total_seconds() + piece.seconds for piece in pieces)
        or 1
    )

    def place(moment: datetime) -> float:
        return 100 * (_shown(moment, zone) - first).total_seconds() / length

    cameras: dict[str, dict[tuple[bool, int], Mark]] = defaultdict(dict)
    for piece in pieces:
        marks = [Mark(place(piece.start), 100 * piece.seconds / length)]
        for number, start, end in _events(piece.folder):
            link = piece.link + f"#event-{number}" * piece.link.endswith(".html")
            title = f"Event {number}, {shown_clock(start)}"
            marks.append(Mark(place(start), place(end) - place(start), link, title))
        for mark in marks:
            cameras[without_dates(piece.input)].setdefault(
                (bool(mark.link), int(mark.left / RESOLUTION)), mark
            )
    return Timeline(
        {camera: [mark for _, mark in sorted(marks.items())] for camera, marks in cameras.items()},
        [
            shown_clock((first + timedelta(seconds=length * share)).replace(tzinfo=zone))
            for share in (0, 0.5, 1)
        ],
    )


def _zone_of_axis(starts: Sequence[datetime]) -> tzinfo | None:
    """A camera's own, if one is known. Times with no offset are taken to be in it."""
    zoned = [start for start in starts if start.tzinfo]
    if local := next((start for start in zoned if start.utcoffset()), None):
        return local.tzinfo
    if not zoned:
        return None
    # Between a camera's own clock and UTC, only this machine's zone can stand in.
    return zoned[0].tzinfo if len(zoned) == len(starts) else zoned[0].astimezone().tzinfo


def _shown(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment.astimezone(zone).replace(tzinfo=None) if moment.tzinfo else moment


def _events(folder: Path) -> Iterator[tuple[int, datetime, datetime]]:
    with (
        suppress(OSError, ValueError, KeyError, TypeError, csv.Error),
        (folder / "events.csv").open(encoding="utf-8-sig", newline="") as file,
    ):
        for row in csv.DictReader(file):
            yield (
                int(row["event"]),
                datetime.fromisoformat(row["start_clock"]),
                datetime.fromisoformat(row["end_clock"]),
            )
