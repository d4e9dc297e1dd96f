"""Open an SQLite file, on a network share that has no locks too."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

TRIAL_SECONDS = 0.5  # for a lock. Where there are none, SQLite waits as if another had it.
_NO_LOCK = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK)


def open_to_write(path: Path) -> sqlite3.Connection:
    """For the run that holds the folder. Any thread may use it."""
    return _connect(path, "BEGIN EXCLUSIVE; ROLLBACK", otherwise="nolock=1")


def open_to_read(path: Path) -> sqlite3.Connection:
    """Without locks, it must not take a writer's unfinished work for a crash's, and undo it."""
    return _connect(path, "PRAGMA schema_version", otherwise="immutable=1")


def _connect(path: Path, trial: str, otherwise: str) -> sqlite3.Connection:
    if _can_lock(path, trial):
        return sqlite3.connect(path, check_same_thread=False)
    # Not `as_uri`, which makes a host of a Windows share's server. SQLite refuses that.
    name = quote(os.fsencode("/" + path.absolute().as_posix().removeprefix("/")))
    return sqlite3.connect(f"file://{name}?{otherwise}", uri=True, check_same_thread=False)


def _can_lock(path: Path, trial: str) -> bool:
    """On a connection of its own, since the trial fixes the page size of a new file."""
    try:
        with closing(sqlite3.connect(path, timeout=TRIAL_SECONDS)) as database:
            database.executescript(trial)
    except sqlite3.Error as error:  # any other comes again with the first query
        return error.sqlite_errorcode not in _NO_LOCK
    return True
