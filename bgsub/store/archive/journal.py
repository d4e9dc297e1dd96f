"""What a stream has published, in SQLite. Entries join at one end, and expire at the other.

Times are the stream's seconds, which count through outages and ignore changes of the clock.
"""

import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from bgsub.errors import OutputError
from bgsub.options.values import later_clock
from bgsub.store.archive.ages import RunStart
from bgsub.store.manifest import Position
from bgsub.store.names import JOURNAL, Kind, event_of, kind_of
from bgsub.store.report_data import Card

FORMAT = 2
LAST_PLAUSIBLE_FORMAT = 100  # a higher number is damage, and no later release's
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
# Small pages that are given back keep it within even a tiny --max-disk.
_FIRST_FORMAT = """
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
PRAGMA user_version = 1;
COMMIT;
"""
_SECOND_FORMAT = """
BEGIN;
CREATE TABLE runs (start REAL, paused REAL, origin REAL);
PRAGMA user_version = 2;
COMMIT;
"""
_LAYOUT = "SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY name"

TRIAL_SECONDS = 0.5  # for a lock. Where there are none, SQLite waits as if another had it.
_NO_LOCK = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK)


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


def _read_file(name: str, kind: int, event: int | None, seconds: float, size: int) -> File:
    if (kind, event) != (kind_of(name), event_of(name)):
        raise ValueError(name)
    return File(name, float(seconds), int(size))


def _read_event(event: int, seconds: float, moving: float, text: str) -> Ended:
    card = json.loads(text)
    if not (card.keys() >= Card.__required_keys__ and card["event"] == event):
        raise ValueError(text)
    later_clock(card["start_clock"], card["duration"])
    return Ended(event, float(seconds), float(moving), text)


def _read_alert(event: int | None, text: str) -> dict[str, Any]:
    alert: dict[str, Any] = json.loads(text)
    if not (alert["type"] and alert["event"] == event):
        raise ValueError(text)
    return alert


# For each table, its columns, and a function of them that raises one of `UNSOUND` at damage.
READERS: dict[str, tuple[str, Callable[..., Any]]] = {
    "files": ("name, kind, event, seconds, size", _read_file),
    "events": ("event, seconds, moving, card", _read_event),
    "alerts": ("event, alert", _read_alert),
    "checkpoint": ("serial, state", lambda serial, text: (serial, Checkpoint.of_text(text))),
    "runs": ("start, paused, origin", lambda *row: RunStart(*map(float, row))),
}
UNSOUND = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


class OpenEvent(NamedTuple):
    """An event as it would be written if it ended now, for a later run to finish."""

    facts: Mapping[str, Any]  # as an alert gives them
    card: Card
    has_row: bool  # whether the run writes tables
    is_announced: bool  # whether its end is owed to `on_event`


@dataclass(frozen=True)
class Checkpoint:
    position: Position = field(default_factory=Position)
    open_event: OpenEvent | None = None
    open_tracks: Sequence[Sequence[object]] = ()  # rows of those that have boxes, but no row yet
    is_lost: bool = False  # whether the last alert about the camera said that it was lost

    def as_text(self) -> str:
        event = self.open_event and self.open_event._asdict()
        return json.dumps(vars(self) | {"position": self.position._asdict(), "open_event": event})

    @classmethod
    def of_text(cls, text: str) -> "Checkpoint":
        facts = json.loads(text)
        event = facts["open_event"] and OpenEvent(**facts["open_event"])
        position = Position(**facts["position"])
        position.check()
        return cls(**facts | {"position": position, "open_event": event})


class Journal:
    """What a stream has published.

    Each change is whole or not at all, and outlasts a power cut. Any thread may use it. `serial`
    counts the publications, and `size` the bytes of the files that can expire.
    """

    def __init__(self, folder: Path | None):
        """Open a folder's journal. With no folder, it is kept in memory."""
        self._path = folder / JOURNAL if folder else ":memory:"
        self._lock = threading.RLock()
        with self._explained():
            self._db = open_to_write(folder / JOURNAL) if folder else _in_memory()
        try:
            self._prepare()
            last = self._ask("SELECT serial, state FROM checkpoint")
            self.serial: int = last[0][0] if last else 0
            with self._explained():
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
        """Add one publication. Its alerts are `owed` until they are `told`."""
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

    def lists(self, name: str) -> bool:
        return bool(self._ask("SELECT 1 FROM files WHERE name = ?", name))

    def continuous(self, skip: int, count: int) -> list[File]:
        """Some of the files of continuous footage, from the oldest on."""
        query = (
            "SELECT name, seconds, size FROM files WHERE kind = ? AND event IS NULL "
            "ORDER BY seconds LIMIT ? OFFSET ?"
        )
        return [File(*row) for row in self._ask(query, Kind.CONTINUOUS, count, skip)]

    def next_event(self, after: int) -> tuple[int, float, list[File]] | None:
        """The next event that has a card or a file left: its number, its time, and those files."""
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
        """The latest events, in order."""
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

    def runs(self) -> list[RunStart]:
        return [RunStart(*row) for row in self._ask("SELECT * FROM runs ORDER BY start")]

    def note_runs(self, runs: Sequence[RunStart]) -> None:
        """Store these runs in place of those from the first one's start on."""
        with self._change() as db:
            db.execute("DELETE FROM runs WHERE start >= ?", (runs[0].start,))
            db.executemany("INSERT INTO runs VALUES (?, ?, ?)", runs)

    def check(self) -> None:
        """Read all of it, so that damage shows now, and not in the midst of a later event."""
        if (verdict := self._ask("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise DamagedJournalError(f"{self._path}: is damaged ({verdict.splitlines()[-1]})")
        with closing(Journal(None)) as new:
            if self._ask(_LAYOUT) != new._ask(_LAYOUT):
                raise DamagedJournalError(f"{self._path}: is damaged (its tables have changed)")
        with self._lock, self._explained():
            self._db.executescript("DELETE FROM runs WHERE 0")  # a bad header may forbid writing
            for table, (columns, parse) in READERS.items():
                for row in self._db.execute(f"SELECT {columns} FROM {table}"):
                    parse(*row)

    def _prepare(self) -> None:
        version = self._ask("PRAGMA user_version")[0][0]
        if version not in range(LAST_PLAUSIBLE_FORMAT):
            raise DamagedJournalError(f"{self._path}: is damaged (its format is {version})")
        if version > FORMAT:
            raise OutputError(f"{self._path}: format {version} needs a newer bgsub")
        self._ask("PRAGMA fullfsync = ON")  # without it, macOS may leave data in the drive's cache
        with self._explained():
            for step in (_FIRST_FORMAT, _SECOND_FORMAT)[version:]:
                self._db.executescript(step)

    def _add(self, file: File) -> int:
        """List a file, and return by how much `size` grows.

        A snapshot is renewed as its event ends.
        """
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
        except (sqlite3.Error, *UNSOUND) as error:
            # Text that cannot be decoded or parsed has no code of SQLite's.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
            if code & 0xFF in _DAMAGE or code in (
                sqlite3.SQLITE_IOERR_READ,
                sqlite3.SQLITE_READONLY,
            ):
                raise DamagedJournalError(f"{self._path}: is damaged ({_brief(error)})") from None
            raise OutputError(f"{self._path}: cannot be written ({error})") from None


def _in_memory() -> sqlite3.Connection:
    return sqlite3.connect(":memory:", check_same_thread=False)


def _brief(error: Exception) -> str:
    return str(error) if hasattr(error, "sqlite_errorcode") else "an entry cannot be read"


def journal_names(folder: Path) -> list[str] | None:
    """Every file that a folder's journal lists; None if that is missing or cannot be read."""
    if (folder / JOURNAL).exists():
        with suppress(sqlite3.Error), closing(open_to_read(folder / JOURNAL)) as db:
            return [str(name) for (name,) in db.execute("SELECT name FROM files")]
    return None


def open_to_write(path: Path) -> sqlite3.Connection:
    """Open a database for the run that holds the folder. Any thread may use it."""
    return _connect(path, "BEGIN EXCLUSIVE; ROLLBACK", otherwise="nolock=1")


def open_to_read(path: Path) -> sqlite3.Connection:
    """Open a database that another run may be writing.

    Without locks, it must not take a writer's unfinished work for a crash's, and undo it.
    """
    return _connect(path, "PRAGMA schema_version", otherwise="immutable=1")


def _connect(path: Path, trial: str, otherwise: str) -> sqlite3.Connection:
    if _can_lock(path, trial):
        return sqlite3.connect(path, check_same_thread=False)
    # Not `as_uri`, which makes a host of a Windows share's server. SQLite refuses that.
    name = quote(os.fsencode("/" + path.absolute().as_posix().removeprefix("/")))
    return sqlite3.connect(f"file://{name}?{otherwise}", uri=True, check_same_thread=False)


def _can_lock(path: Path, trial: str) -> bool:
    """Whether the file's disk has locks.

    On a connection of its own, since the trial fixes the page size of a new file.
    """
    try:
        with closing(sqlite3.connect(path, timeout=TRIAL_SECONDS)) as database:
            database.executescript(trial)
    except sqlite3.Error as error:  # any other comes again with the first query
        return error.sqlite_errorcode not in _NO_LOCK
    return True
