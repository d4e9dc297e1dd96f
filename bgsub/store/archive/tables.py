"""Add rows to the end of a published table, and take old ones off its head."""

import bisect
import codecs
import math
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import IO

from bgsub.store import durable

LONGEST_ROW = 1 << 16  # bytes


def append_rows(draft: Path, table: Path) -> None:
    """Safe to repeat after a crash: whatever part of the draft had got there is replaced."""
    _add_new_columns(draft, table)
    with draft.open("rb") as new, table.open("rb+") as old:
        header = new.readline()
        first = new.readline()
        reach = draft.stat().st_size + LONGEST_ROW
        size = old.seek(0, os.SEEK_END)
        start = old.seek(max(size - reach, 0))
        tail = old.read()
        # Keep what comes before an earlier attempt's first row, or else up to the last whole row.
        repeat = tail.rfind(b"\n" + first) if first else -1
        last_line_end = tail.rfind(b"\n") if repeat < 0 else repeat
        old.seek(start + last_line_end + 1)
        old.truncate()
        old.write(first if old.tell() else header + first)
        shutil.copyfileobj(new, old)
    durable.sync_file(table)
    draft.unlink()


def _add_new_columns(draft: Path, table: Path) -> None:
    """An earlier release's table gets the columns that it lacks, with empty cells."""
    wider = draft.with_name(".wider")
    with draft.open("rb") as new, table.open("rb") as old:
        header = new.readline()
        known = old.readline().removeprefix(codecs.BOM_UTF8).rstrip()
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


def value_at(table: Path, column: str, share: float) -> float:
    """A column's number, so far through the rows. Infinite if there is no such row."""
    with table.open("rb") as file:
        values, first, end = _reader(file, column)
        return values(first + round(share * (end - first)))[0]


def drop_rows(table: Path, column: str, below: float, scratch: Path) -> bool:
    """The rows before the first whose rising `column` is not `below`. Returns if there were any."""
    with table.open("rb") as file:
        values, first, end = _reader(file, column)
        if values(first)[0] >= below:
            return False
        offsets = range(first, end + 1)
        found = bisect.bisect_left(offsets, below, key=lambda at: values(at)[0])
        _, cut = values(offsets[found])
        with (shorter := scratch / ".shorter").open("wb") as kept:
            file.seek(0)
            kept.write(file.readline())
            file.seek(cut)
            shutil.copyfileobj(file, kept)
    try:
        durable.replace(shorter, table)
    finally:
        shorter.unlink(missing_ok=True)
    return True


def _reader(file: IO[bytes], column: str) -> tuple[Callable[[int], tuple[float, int]], int, int]:
    """A function from a place in the file to the next row's value and place; and the rows' span."""
    names = _cells(file.readline().removeprefix(codecs.BOM_UTF8))
    first = file.tell()
    end = file.seek(0, os.SEEK_END)

    def values(place: int) -> tuple[float, int]:
        file.seek(max(place - 1, 0))
        file.readline()
        while line := file.readline():
            try:
                return float(_cells(line)[names.index(column)]), file.tell() - len(line)
            except (ValueError, IndexError):  # the rest of a cell with a line break
                continue
        return math.inf, end

    return values, first, end


def _cells(line: bytes) -> list[str]:
    return line.decode(errors="replace").rstrip().split(",")
