"""Read, add to and shorten bgsub's own tables, as an editor or a spreadsheet has saved them."""

import csv
import io
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from bgsub.options.text_files import encoding_of
from bgsub.runtime.deletion import Warrant, delete
from bgsub.store import durable

KEY_COLUMNS = {"event", "events"}  # every table has one
DELIMITERS = ",;\t"
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")

LONGEST_ROW = 1 << 16  # bytes


def open_table(path: Path) -> IO[str]:
    """Open a table as text.

    Bytes that are not UTF-8, as in a note that Excel saved, come back unchanged if written.
    """
    file = path.open("rb")
    return io.TextIOWrapper(file, encoding_of(file.peek(2)), errors="surrogateescape", newline="")


def delimiter_of(header: str) -> str | None:
    """The delimiter in a header. None if the line is not the header of one of bgsub's tables."""
    for delimiter in DELIMITERS:
        if KEY_COLUMNS.intersection(*csv.reader([header], delimiter=delimiter)):
            return delimiter
    return None


def numbered_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, from the header on, without empty ones. Decimal marks are points.

    Raises OSError, UnicodeError or csv.Error.
    """
    with open_table(path) as file:
        delimiter = delimiter_of(file.readline()) or ","
        file.seek(0)
        reader = csv.reader(file, delimiter=delimiter)
        for cells in filter(any, reader):
            if delimiter != ",":
                cells = [_with_point(cell) for cell in cells]
            yield reader.line_num, cells


def named_rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The `numbered_rows` below the header, by its names."""
    rows = numbered_rows(path)
    _, header = next(rows, (0, []))
    for line, cells in rows:
        yield line, dict(zip(header, [*cells, *[""] * len(header)], strict=False))


def largest(path: Path, column: str) -> int:
    """The largest of a column's whole numbers, as far as they can be read; 0 if there is none."""
    found = 0
    with suppress(OSError, UnicodeError, csv.Error):
        for _, row in named_rows(path):
            with suppress(KeyError, ValueError):
                found = max(found, int(row[column]))
    return found


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


# Add rows to the end of a published table, and take old ones off its head. Its user may have saved
# it meanwhile: in another form, in another order, or with other columns.


class ForeignTableError(ValueError):
    """Its first line is no header that rows could be added under."""


def append_rows(draft: Path, table: Path) -> None:
    """Add a draft's rows to a table. After a crash, the part that had got there is replaced."""
    header, *rows = [cells for _, cells in numbered_rows(draft)] or [[]]
    columns = _columns_with(header, table, draft.with_name(".bgsub-wider"))
    by_name = (dict(zip(header, cells, strict=False)) for cells in rows)
    lines = [_line(row.get(column, "") for column in columns) for row in by_name]
    if lines:
        with table.open("rb+") as file:
            _go_to_end(file, lines)
            file.writelines(lines)
        durable.sync_file(table)
    delete(draft, Warrant.COPIED)


def _columns_with(needed: list[str], table: Path, scratch: Path) -> list[str]:
    """A table's columns, once it has the `needed` ones.

    A table that lacks some, or is no longer UTF-8 with commas, is written anew first.
    """
    with table.open("rb") as file:
        columns = _header(file)
    if set(needed) <= set(columns):
        return columns
    rows = (cells for _, cells in numbered_rows(table))
    try:
        known = next(rows, needed)
        if KEY_COLUMNS.isdisjoint(known):
            raise ForeignTableError
        columns = known + [column for column in needed if column not in known]
        added = [""] * (len(columns) - len(known))
        with scratch.open("wb") as file:
            file.write(_line(columns))
            for cells in rows:
                own = cells[: len(known)] + [""] * (len(known) - len(cells))
                file.write(_line([*own, *added, *cells[len(known) :]]))
        durable.replace(scratch, table)
    except (UnicodeError, csv.Error):
        raise ForeignTableError from None
    finally:
        rows.close()  # the caller may set the table aside, which Windows refuses while it is open
        delete(scratch)
    return columns


def _go_to_end(file: IO[bytes], lines: list[bytes]) -> None:
    """Seek to where these lines belong: over an earlier attempt, or after the last row."""
    reach = sum(map(len, lines)) + LONGEST_ROW
    start = file.seek(max(file.seek(0, os.SEEK_END) - reach, 0))
    tail = file.read().rstrip(b"\0")  # a power cut may leave zeros
    unended = tail.rpartition(b"\n")[2]
    if (repeat := tail.rfind(b"\n" + lines[0])) >= 0:
        file.truncate(file.seek(start + repeat + 1))
    elif lines[0].startswith(unended):
        file.truncate(file.seek(start + len(tail) - len(unended)))
    else:
        file.seek(start + len(tail))
        file.write(b"\r\n")


def value_at(table: Path, column: str, share: float) -> float:
    """A column's first number from so far through the file. Infinite if there is none."""
    with table.open("rb") as file:
        columns = _header(file)
        if share:
            file.seek(round(share * table.stat().st_size))
            file.readline()
        values = (value for _, value in _valued_rows(file, columns, column))
        return next((value for value in values if value is not None), math.inf)


def drop_rows(table: Path, column: str, below: float, scratch: Path) -> bool:
    """Drop the rows before the first whose `column` is not `below`. Returns if there were any.

    Each of those is read, and a row that has no number there stays.
    """
    if value_at(table, column, 0) >= below:
        return False
    shorter = scratch / ".bgsub-shorter"
    try:
        with table.open("rb") as file, shorter.open("wb") as kept:
            kept.write(file.readline())
            file.seek(0)
            for row, value in _valued_rows(file, _header(file), column):
                if value is None or value >= below:
                    kept.write(row)
                if value is not None and value >= below:
                    break
            shutil.copyfileobj(file, kept)
        durable.replace(shorter, table)
    finally:
        delete(shorter)
    return True


def _valued_rows(
    file: IO[bytes], columns: list[str], column: str
) -> Iterator[tuple[bytes, float | None]]:
    """Each row as it is stored, with its number in a column, if it has one."""
    if column not in columns:
        return
    place = columns.index(column)
    lines: list[bytes] = []  # of one row, since a cell may hold a line break

    def noted_lines() -> Iterator[str]:
        for line in file:
            lines.append(line)
            yield line.decode(errors="surrogateescape")

    with suppress(csv.Error):
        for cells in csv.reader(noted_lines()):
            value = None
            with suppress(ValueError, IndexError):
                value = float(cells[place])
            yield b"".join(lines), value
            lines.clear()
    yield b"".join(lines), None


def _header(file: IO[bytes]) -> list[str]:
    return _cells(file.readline(LONGEST_ROW))


def _cells(row: bytes) -> list[str]:
    try:
        return next(csv.reader([row.decode("utf-8-sig", "surrogateescape")]), [])
    except csv.Error:
        return []


def _line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode(errors="surrogateescape")
