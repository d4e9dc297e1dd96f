"""Start a journal for a stream's folder that has none: one of bgsub 1.1, or one that lost it."""

import csv
import json
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from bgsub.store.archive.checkpoint import Checkpoint
from bgsub.store.archive.journal import Ended, File, Journal
from bgsub.store.event_files import clip_name, event_of, snapshot_name
from bgsub.store.folder import listed_names
from bgsub.store.manifest import Manifest, Position

MOST_CARDS = 5000  # as many as a report lists
# Format 3 lists these, and events' files, only in its journal.
_SERIES = re.compile(
    r"masks/\d{6,}\.png"
    r"|(?:mask|background|foreground|cutout|preview|digest)(?:-\d{9,})?\.(?:mp4|mkv|webm)"
)


def adopt(folder: Path, manifest: Manifest, journal: Journal) -> None:
    position = manifest.next or Position()
    cards = {card["event"]: card for card in (*_table_cards(folder), *_page_cards(folder))}
    ended = map(Ended.of, cards.values())
    files = list(_files(folder, manifest, position))
    # A crash may have come between the last event's row and run.json.
    numbers = [*cards, *(event_of(file.name) or 0 for file in files)]
    position = position._replace(event=max(position.event, 1 + max(numbers, default=0)))
    journal.append(Checkpoint(position), files, ended)


def _files(folder: Path, manifest: Manifest, position: Position) -> Iterator[File]:
    names = dict.fromkeys(listed_names(manifest))
    if manifest.format >= 3:
        found = (path.relative_to(folder).as_posix() for path in folder.rglob("*"))
        names |= dict.fromkeys(one for one in found if event_of(one) or _SERIES.fullmatch(one))
    ended = datetime.fromisoformat(position.clock).timestamp() if position.clock else 0.0
    for name in names:
        with suppress(FileNotFoundError):
            status = (folder / name).stat()
            age = min(max(ended - status.st_mtime, 0), position.seconds)
            yield File(name, position.seconds - age, status.st_size)


def _page_cards(folder: Path) -> list[dict[str, Any]]:
    try:
        page = (folder / "report.html").read_text(encoding="utf-8")
        data = re.search(r'id="events">(.*?)</script>', page)
        return json.loads(data[1]) if data else []
    except (OSError, ValueError):
        return []


def _table_cards(folder: Path) -> Iterator[dict[str, Any]]:
    """A row does not say where in the picture its event was."""
    rows: deque[dict[str, str]] = deque(maxlen=MOST_CARDS)
    with (
        suppress(OSError, csv.Error),
        (folder / "events.csv").open(encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        rows.extend(csv.DictReader(file))
    for row in rows:
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            card: dict[str, Any] = {key: int(row[key]) for key in ("event", "peak_area", "objects")}
            card |= {key: float(row[key]) for key in ("start_seconds", "end_seconds", "duration")}
            yield card | {
                "start_clock": row["start_clock"],
                "zones": list(filter(None, row["zones"].split(";"))),
                "moving": card["duration"],
                "box": None,
                "paths": {},
                "clip": clip_name(card["event"]),
                "snapshot": snapshot_name(card["event"]),
            }
