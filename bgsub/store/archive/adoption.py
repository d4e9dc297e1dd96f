"""Rebuild a stream's journal or run.json from the rest of its folder.

A folder of bgsub 1.1 has no journal, and any other may have lost one of the two, or both.
"""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from bgsub.media.clock import WALL_CLOCK
from bgsub.options.values import later_clock
from bgsub.store.archive.ages import RunStart, runs_of
from bgsub.store.archive.journal import (
    READERS,
    UNSOUND,
    Checkpoint,
    Ended,
    File,
    Journal,
    open_to_read,
)
from bgsub.store.folder import files_named, published_names
from bgsub.store.manifest import Manifest, Position
from bgsub.store.names import JOURNAL, event_of
from bgsub.store.report_data import Card, Warn, data_if_whole, placed_cards
from bgsub.store.tables import largest

_NAMED_BY_FRAME = re.compile(r"(?:masks/|\w+-)(\d+)\.\w+")


class Remains(NamedTuple):
    """What can still be read of a damaged journal."""

    serial: int = 0
    checkpoint: Checkpoint | None = None
    events: Sequence[Ended] = ()
    alerts: Sequence[dict[str, Any]] = ()
    runs: Sequence[RunStart] = ()


def remains_of(folder: Path) -> Remains:
    if not (folder / JOURNAL).exists():
        return Remains()
    with suppress(sqlite3.Error), closing(open_to_read(folder / JOURNAL)) as db:
        serial, checkpoint = next(iter(_sound_rows(db, "checkpoint")), (0, None))
        return Remains(serial, checkpoint, *(_sound_rows(db, one) for one in Remains._fields[2:]))
    return Remains()


def _sound_rows(db: sqlite3.Connection, table: str) -> list[Any]:
    """The rows of a table that can still be read.

    SQLite stops at a damaged page, so it is approached from both ends.
    """
    columns, parse = READERS[table]
    found = {}
    for order in ("ASC", "DESC"):
        with suppress(sqlite3.Error, *UNSOUND):
            query = f"SELECT rowid, {columns} FROM {table} ORDER BY rowid {order}"
            for number, *row in db.execute(query):
                with suppress(*UNSOUND):
                    found[number] = parse(*row)
    return [found[number] for number in sorted(found)]


def manifest_of_remains(folder: Path, names: Sequence[str]) -> Manifest:
    """A manifest in place of a stream's run.json.

    It lists the files of these outputs, and has no owner.
    """
    checkpoint = remains_of(folder).checkpoint or Checkpoint()
    position = checkpoint.position
    zero = later_clock(position.clock, -position.seconds)
    return Manifest(
        name="unknown",
        frames=position.frame,
        clock={"start": zero, "from": WALL_CLOCK} if zero else None,
        seconds=(0.0, position.seconds),
        next=position,
        files=list(files_named(folder, names)),
    )


def adopt(folder: Path, manifest: Manifest, remains: Remains, journal: Journal, warn: Warn) -> None:
    """Fill a new journal."""
    checkpoint = remains.checkpoint or Checkpoint(manifest.next or Position())
    cards = placed_cards(folder, data_if_whole(folder, warn), warn)
    ended = {one.event: one for one in (*map(Ended.of, cards), *remains.events)}
    names = published_names(folder, manifest)
    position = _past_all(checkpoint.position, folder, cards, names, max(ended, default=0))
    runs = remains.runs or runs_of(manifest.spans, position)
    if runs:
        journal.note_runs(runs)
    journal.serial = max(remains.serial - 1, 0)  # by which the outbox knows what was published
    files = list(_dated(folder, names, position))
    journal.append(replace(checkpoint, position=position), files, ended.values(), remains.alerts)


def _past_all(
    position: Position, folder: Path, cards: list[Card], names: list[str], last_ended: int
) -> Position:
    """The position, moved past all that the folder holds.

    A crash may have come between the last rows and run.json. No number must be used twice.
    """
    if cards and (last := cards[-1])["end_seconds"] > position.seconds:
        clock = later_clock(last["start_clock"], last["duration"])
        position = position._replace(seconds=last["end_seconds"], clock=clock)
    firsts = [int(found[1]) for found in map(_NAMED_BY_FRAME.fullmatch, names) if found]
    last_frame = max([largest(folder / "events.csv", "end_frame"), *firsts])
    last_event = max([last_ended, *(event_of(name) or 0 for name in names)])
    return position._replace(
        frame=max(position.frame, last_frame + 1),
        event=max(position.event, last_event + 1),
        track=max(position.track, largest(folder / "tracks.csv", "track") + 1),
    )


def _dated(folder: Path, names: list[str], position: Position) -> Iterator[File]:
    ended = datetime.fromisoformat(position.clock).timestamp() if position.clock else 0.0
    for name in names:
        with suppress(FileNotFoundError):
            status = (folder / name).stat()
            age = min(max(ended - status.st_mtime, 0), position.seconds)
            yield File(name, position.seconds - age, status.st_size)
