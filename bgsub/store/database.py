"""Open an SQLite file, on a network share that has no locks too."""

import os
import sqlite3
from pathlib import Path
from urllib.parse import quote

TRIAL_SECONDS = 0.5  # for a lock. Where there are none, SQLite waits as if another had it.
BUSY_MILLISECONDS = 5000  # for a lock once they are known to work
_NO_LOCK = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK)


def open_to_write(path: Path) -> sqlite3.Connection:
    """For the run that holds the folder. Any thread may use it."""
    return _connect(path, "BEGIN EXCLUSIVE; ROLLBACK", otherwise="nolock=1")


def open_to_read(path: Path) -> sqlite3.Connection:
    """Without locks, it must not take a writer's unfinished work for a crash's, and undo it."""
    return _connect(path, "PRAGMA schema_version", otherwise="immutable=1")


def _connect(path: Path, trial: str, otherwise: str) -> sqlite3.Connection:
    database = sqlite3.connect(path, TRIAL_SECONDS, check_same_thread=False)
    try:
        database.executescript(trial)
    except sqlite3.Error as error:  # any other comes again with the first query
        if error.sqlite_errorcode in _NO_LOCK:
            database.close()
            # Not `as_uri`, which makes a host of a Windows share's server. SQLite refuses that.
            name = quote(os.fsencode("/" + path.absolute().as_posix().removeprefix("/")))
            return sqlite3.connect(f"file://{name}?{otherwise}", uri=True, check_same_thread=False)
    database.execute(f"PRAGMA busy_timeout = {BUSY_MILLISECONDS}")
    return database
