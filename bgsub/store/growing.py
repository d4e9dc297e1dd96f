"""Add a draft's rows to a table that is already published."""

import codecs
import os
from pathlib import Path

from bgsub.store import durable


def append_rows(draft: Path, table: Path) -> None:
    """A last line that a power cut left unfinished is dropped first."""
    _add_new_columns(draft, table)
    with draft.open("rb") as new, table.open("rb+") as old:
        new.readline()
        tail = old.seek(max(old.seek(0, os.SEEK_END) - (1 << 16), 0))
        old.truncate(old.seek(tail + old.read().rfind(b"\n") + 1))
        while rows := new.readlines(1 << 20):
            old.write(b"".join(rows))
            old.flush()
    durable.sync_file(table)
    draft.unlink()


def _add_new_columns(draft: Path, table: Path) -> None:
    """An earlier release's table gets the columns that it lacks, with empty cells."""
    wider = draft.with_name(".wider")
    with draft.open("rb") as new, table.open("rb") as old:
        header, known = new.readline(), old.readline().removeprefix(codecs.BOM_UTF8).rstrip()
        if not header.startswith(known + b","):
            return
        empty_cells = b"," * (header.count(b",") - known.count(b","))
        with wider.open("wb") as file:
            file.write(header)
            is_quoted = False  # a cell may hold a line break
            for line in old:
                is_quoted ^= line.count(b'"') % 2 == 1
                ends_row = line.endswith(b"\n") and not is_quoted
                file.write(line.rstrip(b"\r\n") + empty_cells + b"\r\n" if ends_row else line)
    durable.replace(wider, table)
