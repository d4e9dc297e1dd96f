"""summary.csv and index.html for a batch."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from bgsub.batch.inputs import INDEX_NAME, TABLE_NAME
from bgsub.batch.task import Outcome
from bgsub.errors import OutputError
from bgsub.outputs.pages import write_page

COLUMNS = ("input", "folder", "status", "frames", "events", "message")
_SIGNS = {TABLE_NAME: ",".join(COLUMNS).encode(), INDEX_NAME: "· bgsub</title>".encode()}


def check_free(folder: Path) -> None:
    """Refuse to replace files of these names that bgsub did not write."""
    for name, sign in _SIGNS.items():
        if (path := folder / name).exists():
            with path.open("rb") as file:
                if sign not in file.read(1000):
                    raise OutputError(f"{path}: is in the way, and bgsub did not write it")


def write_index(draft: Path, folder: Path, outcomes: Sequence[Outcome]) -> None:
    def link(outcome: Outcome) -> str:
        has_report = (folder / outcome.folder / "report.html").exists()
        return quote(os.fsencode(outcome.folder), safe="") + ("/report.html" if has_report else "/")

    with (draft / TABLE_NAME).open("w", newline="", encoding="utf-8", errors="replace") as file:
        table = csv.writer(file)
        table.writerow(COLUMNS)
        table.writerows([_as_text(getattr(one, name)) for name in COLUMNS] for one in outcomes)
    problems = [outcome for outcome in outcomes if not outcome.complete]
    write_page(draft / INDEX_NAME, "index.html", outcomes=outcomes, problems=problems, link=link)
    for name in (TABLE_NAME, INDEX_NAME):
        os.replace(draft / name, folder / name)


def _as_text(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a file name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
