"""summary.csv and index.html for a batch, with its cameras on one axis of the time of day."""

import csv
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Literal, NamedTuple, cast
from urllib.parse import quote

from bgsub.errors import InputError
from bgsub.media.clock import without_dates
from bgsub.options.addresses import redact
from bgsub.options.text_files import as_cell, from_cell
from bgsub.options.values import shown_clock
from bgsub.outputs.pages.render import Axis, Interval, write_page
from bgsub.store.folder import has_sign, make_way, place, refuse_an_archive
from bgsub.store.manifest import Manifest, Recorded, manifest_if_readable
from bgsub.store.report_data import data_if_whole, stored_cards
from bgsub.store.tables import named_rows

INDEX_NAME = "index.html"
TABLE_NAME = "summary.csv"
COLUMNS = ("input", "folder", "status", "frames", "events", "message")
_SIGNS = {TABLE_NAME: rf"\A{','.join(COLUMNS)}\r?\n", INDEX_NAME: "<title>Batch · bgsub</title>"}

RESOLUTION = 0.2  # percent of the axis: marks that begin closer are drawn as one


Status = Literal["done", "skipped", "damaged", "failed", "pending"]


@dataclass(frozen=True)
class Outcome:
    input: str
    folder: str
    status: Status
    message: str = ""
    frames: int = 0
    events: int | None = None
    is_busy: bool = False  # it failed only because another run held its folder

    @property
    def complete(self) -> bool:
        return self.status in ("done", "skipped")


def make_way_for_index(folder: Path, names: Sequence[str] = tuple(_SIGNS)) -> None:
    """Make sure that a batch's index can be written into a folder.

    It never replaces files of these names that bgsub did not write so, nor joins a stream's.
    """
    refuse_an_archive(folder)
    is_a_batchs = any(has_sign(folder / name, sign) for name, sign in _SIGNS.items())
    for name in names:
        make_way(folder / name, _SIGNS[name], is_a_batchs)


class Footage(NamedTuple):
    input: str
    folder: Path
    link: str
    spans: Sequence[Recorded]  # at least one, and each with a clock

    @property
    def start(self) -> datetime:
        return datetime.fromisoformat(self.spans[0]["start_clock"])


class Row(NamedTuple):
    outcome: Outcome
    link: str
    thumbnail: str | None
    footage: Footage | None

    @property
    def start(self) -> str:
        return shown_clock(self.footage.start) if self.footage else ""


def write_index(draft: Path, folder: Path, outcomes: Sequence[Outcome]) -> None:
    outcomes = [replace(one, input=redact(one.input)) for one in outcomes]
    with (draft / TABLE_NAME).open("w", newline="", encoding="utf-8", errors="replace") as file:
        table = csv.writer(file)
        table.writerow(COLUMNS)
        table.writerows([as_cell(getattr(one, name)) for name in COLUMNS] for one in outcomes)
    place(draft, folder, [TABLE_NAME])
    write_index_page(draft, folder, outcomes)


def read_outcomes(folder: Path) -> list[Outcome]:
    """The outcomes in a batch's summary.csv."""
    path = folder / TABLE_NAME
    try:
        return [
            Outcome(
                from_cell(row["input"]),
                from_cell(row["folder"]),
                cast(Status, row["status"]),
                from_cell(row["message"]),
                int(row["frames"]),
                int(row["events"]) if row["events"] else None,
            )
            for _, row in named_rows(path)
        ]
    except (KeyError, ValueError, csv.Error):
        raise InputError(f"{path}: is not as bgsub wrote it; run the batch again") from None


def write_index_page(draft: Path, folder: Path, outcomes: Sequence[Outcome]) -> None:
    rows = [_row(outcome, folder / outcome.folder) for outcome in outcomes]
    write_page(
        draft / INDEX_NAME,
        "index.html",
        rows=rows,
        problems=[outcome for outcome in outcomes if not outcome.complete],
        timeline=timeline_of([row.footage for row in rows if row.footage]),
    )
    place(draft, folder, [INDEX_NAME])


def _row(outcome: Outcome, folder: Path) -> Row:
    link = quote(os.fsencode(outcome.folder), safe="") + "/"
    if (folder / "report.html").exists():
        link += "report.html"
    manifest = (outcome.frames and manifest_if_readable(folder)) or Manifest()
    spans = [span for span in manifest.spans if span["start_clock"]]
    footage = Footage(outcome.input, folder, link, spans) if spans else None
    thumbnail = str(manifest.thumbnail)
    return Row(outcome, link, thumbnail if thumbnail.startswith("data:image/") else None, footage)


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
    """A chart of the footage and its events, with a row for each camera.

    Files whose paths differ only in their dates are one camera's.
    """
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
    """Drop a warning, since an input's own report tells of its files."""


def _zone_of_axis(starts: Sequence[datetime]) -> tzinfo | None:
    """The time zone of the chart's axis: a camera's own, if one is known.

    Times with no offset are taken to be in it.
    """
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
