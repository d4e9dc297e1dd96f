"""What a stream has published, in SQLite. Entries join at one end, and expire at the other.

Times are the stream's seconds, which count through outages and ignore changes of the clock.
"""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from bgsub.errors import OutputError
from bgsub.store.archive.checkpoint import Checkpoint
from bgsub.store.archive.names import JOURNAL, Kind, kind_of
from bgsub.store.event_files import event_of
from bgsub.store.report.data import Card

FORMAT = 1
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# Small pages that are given back keep it within even a tiny --max-disk.
_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE files (
    name TEXT PRIMARY KEY, kind INTEGER, event INTEGER, seconds REAL, size INTEGER
) WITHOUT ROWID;
CREATE INDEX files_by_age ON files (kind, event, seconds);
CREATE TABLE events (event INTEGER PRIMARY KEY, seconds REAL, moving REAL, card TEXT);
CREATE TABLE alerts (number INTEGER PRIMARY KEY AUTOINCREMENT, event INTEGER, alert TEXT);
CREATE TABLE checkpoint (serial INTEGER PRIMARY KEY, state TEXT);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class DamagedJournalError(OutputError):
    """The file is no database, or not a whole one."""


class File(NamedTuple):
    name: str
    seconds: float
    size: int


class Ended(NamedTuple):
    """An event, with what the report shows of it."""

    event: int
    seconds: float
    moving: float
    card: str  # JSON

    @classmethod
    def of(cls, card: Card) -> "Ended":
        text = json.dumps(card, separators=(",", ":"))
        return cls(card["event"], card["end_seconds"], card["moving"], text)


class Journal:
    """Each change is whole or not at all, and outlasts a power cut. Any thread may use it.

    `serial` counts the publications, and `size` the bytes of the files that can expire.
    """

    def __init__(self, folder: Path | None):
        """With no folder, it is kept in memory."""
        self._path = folder / JOURNAL if folder else ":memory:"
        self._lock = threading.RLock()
        with self._explained():
            self._db = sqlite3.connect(self._path, check_same_thread=False)
        try:
            self._prepare()
            last = self._ask("SELECT serial, state FROM checkpoint")
            self.serial: int = last[0][0] if last else 0
            self.checkpoint = Checkpoint.of_text(last[0][1]) if last else None
            total = self._ask("SELECT total(size) FROM files WHERE kind != ?", Kind.STANDING)
            self.size = int(total[0][0])
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def append(
        self,
        checkpoint: Checkpoint,
        files: Iterable[File] = (),
        ended: Iterable[Ended] = (),
        alerts: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        """One publication. Its alerts are `owed` until they are `told`."""
        with self._change() as db:
            growth = sum(self._add(file) for file in files)
            db.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?)", ended)
            owed = [(alert["event"], json.dumps(alert)) for alert in alerts]
            db.executemany("INSERT INTO alerts (event, alert) VALUES (?, ?)", owed)
            db.execute("DELETE FROM checkpoint")
            state = self.serial + 1, checkpoint.as_text()
            db.execute("INSERT INTO checkpoint VALUES (?, ?)", state)
        self.serial += 1
        self.checkpoint = checkpoint
        self.size += growth

    def names(self, kind: Kind) -> list[str]:
        return [name for (name,) in self._ask("SELECT name FROM files WHERE kind = ?", kind)]

    def continuous(self, skip: int, count: int) -> list[File]:
        """From the oldest on."""
        query = (
            "SELECT name, seconds, size FROM files WHERE kind = ? AND event IS NULL "
            "ORDER BY seconds LIMIT ? OFFSET ?"
        )
        return [File(*row) for row in self._ask(query, Kind.CONTINUOUS, count, skip)]

    def next_event(self, after: int) -> tuple[int, float, list[File]] | None:
        """The first that has a card or a file left: its number, its time, and those files."""
        query = (
            "SELECT min(event) FROM (SELECT min(event) AS event FROM events WHERE event > ?1 "
            "UNION SELECT min(event) FROM files WHERE kind = ?2 AND event > ?1)"
        )
        if (number := self._ask(query, after, Kind.OF_AN_EVENT)[0][0]) is None:
            return None
        query = "SELECT name, seconds, size FROM files WHERE kind = ? AND event = ?"
        files = [File(*row) for row in self._ask(query, Kind.OF_AN_EVENT, number)]
        ended = self._ask("SELECT seconds FROM events WHERE event = ?", number)
        return number, ended[0][0] if ended else files[0].seconds, files

    def forget(self, files: Sequence[File], events: Sequence[int] = ()) -> None:
        if not (files or events):
            return
        with self._change() as db:
            db.executemany("DELETE FROM files WHERE name = ?", [(one.name,) for one in files])
            db.executemany("DELETE FROM events WHERE event = ?", [(one,) for one in events])
        self.size -= sum(one.size for one in files)

    def newest(self, count: int) -> list[Ended]:
        """In order."""
        rows = self._ask("SELECT * FROM events ORDER BY event DESC LIMIT ?", count)
        return list(map(Ended._make, reversed(rows)))

    def cards_after(self, event: int, count: int) -> list[Card]:
        query = "SELECT card FROM events WHERE event > ? ORDER BY event LIMIT ?"
        return [json.loads(card) for (card,) in self._ask(query, event, count)]

    def last_named(self, prefix: str, count: int) -> list[str]:
        """Files whose names begin so, from the last in the order of names."""
        query = "SELECT name FROM files WHERE name GLOB ? ORDER BY name DESC LIMIT ?"
        return [name for (name,) in self._ask(query, f"{prefix}*", count)]

    def card_size(self, event: int) -> int:
        return int(self._ask("SELECT total(length(card)) FROM events WHERE event = ?", event)[0][0])

    def first_card(self) -> int | None:
        return self._ask("SELECT min(event) FROM events")[0][0]

    def owed(self, after: int = 0) -> list[tuple[int, dict[str, Any]]]:
        rows = self._ask("SELECT number, alert FROM alerts WHERE number > ? ORDER BY number", after)
        return [(number, json.loads(alert)) for number, alert in rows]

    def first_owed_event(self) -> int | None:
        return self._ask("SELECT min(event) FROM alerts")[0][0]

    def told(self, number: int) -> None:
        with self._change() as db:
            db.execute("DELETE FROM alerts WHERE number = ?", (number,))

    def _prepare(self) -> None:
        version = self._ask("PRAGMA user_version")[0][0]
        if version > FORMAT:
            raise OutputError(f"{self._path}: format {version} needs a newer bgsub")
        if not version:
            with self._explained():
                self._db.executescript(_SCHEMA)

    def _add(self, file: File) -> int:
        """Returns by how much `size` grows. A snapshot is renewed as its event ends."""
        kind = kind_of(file.name)
        before = self._ask("SELECT size FROM files WHERE name = ?", file.name)
        row = file.name, kind, event_of(file.name), file.seconds, file.size
        self._db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?)", row)
        return 0 if kind == Kind.STANDING else file.size - (before[0][0] if before else 0)

    def _ask(self, query: str, *values: object) -> list[Any]:
        with self._lock, self._explained():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _change(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._db:
            yield self._db

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise DamagedJournalError(f"{self._path}: is damaged ({error})") from None
            raise OutputError(f"{self._path}: cannot be written ({error})") from None


def journal_names(folder: Path) -> list[str]:
    """Every file that a folder's journal lists; none if that is missing or damaged."""
    if not (folder / JOURNAL).exists():
        return []
    try:
        with closing(Journal(folder)) as journal:
            return [name for kind in Kind for name in journal.names(kind)]
    except DamagedJournalError:
        return []
