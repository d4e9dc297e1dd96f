"""To SQLite, a share that has no locks looks like a file that another has locked for good."""

import sqlite3
from contextlib import closing

import pytest

from bgsub.store.archive.journal import open_to_read, open_to_write
from tests.helpers import posix_only


@posix_only
def test_a_file_that_cannot_be_locked_is_written_and_read(tmp_path):
    path = tmp_path / "50% of #1?"
    with closing(sqlite3.connect(path)) as other:
        other.executescript("CREATE TABLE a (b); PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
        with closing(open_to_write(path)) as writer:
            writer.executescript("INSERT INTO a VALUES (7)")
        with closing(open_to_read(path)) as reader:
            assert reader.execute("SELECT b FROM a").fetchall() == [(7,)]


def test_locks_are_used_where_they_work(tmp_path):
    path = tmp_path / "journal"
    with closing(open_to_write(path)) as writer, closing(sqlite3.connect(path, timeout=0)) as other:
        writer.executescript("CREATE TABLE a (b); BEGIN EXCLUSIVE")
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            other.execute("SELECT b FROM a")
