"""summary.csv and index.html for a batch."""

import csv
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast
from urllib.parse import quote

from bgsub.batch.chart import Footage, timeline_of
from bgsub.batch.folders import INDEX_NAME, TABLE_NAME
from bgsub.batch.task import Outcome, Status
from bgsub.errors import InputError
from bgsub.options.addresses import redact
from bgsub.options.text_files import as_cell, from_cell
from bgsub.options.times import shown_clock
from bgsub.outputs.pages.render import write_page
from bgsub.store import durable
from bgsub.store.folder import check_replaceable, refuse_an_archive
from bgsub.store.manifest import Manifest, manifest_if_readable

COLUMNS = ("input", "folder", "status", "frames", "events", "message")
_SIGNS = {TABLE_NAME: ",".join(COLUMNS), INDEX_NAME: "· bgsub</title>"}


def check_index_replaceable(folder: Path) -> None:
    """Refuse to replace files of these names that bgsub did not write, or to join a stream's."""
    refuse_an_archive(folder)
    for name, sign in _SIGNS.items():
        check_replaceable(folder / name, sign)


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
    durable.replace(draft / TABLE_NAME, folder / TABLE_NAME)
    write_index_page(draft, folder, outcomes)


def read_outcomes(folder: Path) -> list[Outcome]:
    """From summary.csv."""
    path = folder / TABLE_NAME
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            return [
                Outcome(
                    from_cell(row["input"]),
                    from_cell(row["folder"]),
                    cast(Status, row["status"]),
                    from_cell(row["message"]),
                    int(row["frames"]),
                    int(row["events"]) if row["events"] else None,
                )
                for row in csv.DictReader(file, restval="")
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
    durable.replace(draft / INDEX_NAME, folder / INDEX_NAME)


def _row(outcome: Outcome, folder: Path) -> Row:
    link = quote(os.fsencode(outcome.folder), safe="") + "/"
    if (folder / "report.html").exists():
        link += "report.html"
    manifest = (outcome.frames and manifest_if_readable(folder)) or Manifest()
    spans = [span for span in manifest.spans if span["start_clock"]]
    footage = Footage(outcome.input, folder, link, spans) if spans else None
    thumbnail = str(manifest.thumbnail)
    return Row(outcome, link, thumbnail if thumbnail.startswith("data:image/") else None, footage)
