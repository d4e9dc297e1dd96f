"""Read bgsub's own tables, as an editor or a spreadsheet may have saved them since."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from bgsub.options.text_files import encoding_of

KEY_COLUMNS = {"event", "events"}  # every table has one
DELIMITERS = ",;\t"
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


def open_table(path: Path) -> IO[str]:
    """Bytes that are not UTF-8, as in a note that Excel saved, come back unchanged if written."""
    file = path.open("rb")
    return io.TextIOWrapper(file, encoding_of(file.peek(2)), errors="surrogateescape", newline="")


def delimiter_of(header: str) -> str | None:
    """None if the line is not the header of one of bgsub's tables."""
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
    """Of a column's whole numbers, as far as they can be read; 0 if there is none."""
    found = 0
    with suppress(OSError, UnicodeError, csv.Error):
        for _, row in named_rows(path):
            with suppress(KeyError, ValueError):
                found = max(found, int(row[column]))
    return found


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
