"""summary.csv and index.html for a batch."""

import csv
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast
from urllib.parse import quote

from bgsub.errors import InputError
from bgsub.options.addresses import redact
from bgsub.options.text_files import as_cell, from_cell
from bgsub.options.times import shown_clock
from bgsub.outputs.pages.render import write_page
from bgsub.store.edited_tables import named_rows
from bgsub.store.folder import has_sign, make_way, place, refuse_an_archive
from bgsub.store.manifest import Manifest, manifest_if_readable
from bgsub.workers.batch.chart import Footage, timeline_of
from bgsub.workers.batch.folders import INDEX_NAME, TABLE_NAME
from bgsub.workers.batch.task import Outcome, Status

COLUMNS = ("input", "folder", "status", "frames", "events", "message")
_SIGNS = {TABLE_NAME: rf"\A{','.join(COLUMNS)}\r?\n", INDEX_NAME: "<title>Batch · bgsub</title>"}


def make_way_for_index(folder: Path, names: Sequence[str] = tuple(_SIGNS)) -> None:
    """Never replace files of these names that bgsub did not write so, nor join a stream's."""
    refuse_an_archive(folder)
    is_a_batchs = any(has_sign(folder / name, sign) for name, sign in _SIGNS.items())
    for name in names:
        make_way(folder / name, _SIGNS[name], is_a_batchs)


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
    """From summary.csv."""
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
