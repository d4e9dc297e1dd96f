"""Cut the text of a CSV file into rows and cells, whatever its delimiter."""

import csv
import io
import re
from collections.abc import Sequence
from typing import NamedTuple

from bgsub.errors import InputError
from bgsub.media.matrices import numbers

SNIFF_CHARACTERS = 200_000  # from the start of the file, by which the delimiter is chosen
DELIMITERS = ("\t", ";", "|", ",", " ")  # the earlier wins a tie, since a comma may be decimal


class Row(NamedTuple):
    line: int
    cells: list[str]  # tidied for reading as numbers
    written: Sequence[str] = ()  # as in the file, for labels

    @property
    def is_comment(self) -> bool:
        """Excel's `#N/A` and `#DIV/0!` are no comments."""
        return bool(re.match(r"#(?![A-Z]+[/!?])", self.cells[0]))

    @property
    def has_number(self) -> bool:
        return any(map(numbers.is_number, self.cells))

    @property
    def filled_width(self) -> int:
        """The count of its cells, without the empty ones at its end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)

    def text(self, column: int) -> str:
        return self.written[column].strip() if column < len(self.written) else ""


def split_text(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank lines, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # as Excel writes it
    if declared:
        delimiter = declared[1]
        text = "\n" + text[declared.end() :]  # the lines keep their numbers
    else:
        delimiter = _sniff(text)
    return _rows(text, delimiter), delimiter


def filled(rows: list[Row]) -> list[Row]:
    """Without empty rows and comments. In a table with labels, `#1 pump` is a label too."""
    plain = [row for row in rows if any(row.cells) and not row.is_comment]
    data = [row for row in plain if row.has_number]
    has_labels = not data or numbers.are_names([row.cells[0] for row in data])
    widths = {len(row.cells) for row in data}

    def is_labelled(row: Row) -> bool:
        fits = len(row.cells) in widths or not data
        values = row.cells[1:]
        has_values = any(map(numbers.is_number, values)) and not numbers.are_names(values)
        return has_labels and fits and has_values

    return [row for row in rows if any(row.cells) and (not row.is_comment or is_labelled(row))]


def _rows(text: str, delimiter: str) -> list[Row]:
    """Without blank lines."""
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [
            Row(reader.line_num, [numbers.tidy(cell) for cell in cells], cells) for cells in reader
        ]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [row for row in rows if any(row.cells) or len(row.cells) > 1]


def _sniff(text: str) -> str:
    """The delimiter that makes most of the text numbers."""
    merits = {one: _numeric_characters(text[:SNIFF_CHARACTERS], one) for one in DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] else ","


def _numeric_characters(text: str, delimiter: str) -> int:
    """How much of a text is numbers under this delimiter. It is 0 if it splits no row of them."""
    try:
        rows = filled(_rows(text, delimiter))
    except InputError:  # with the wrong one, a long line is one cell, and too long a cell
        return 0
    if not any(len(row.cells) > 1 and row.has_number for row in rows):
        return 0
    cells = (cell for row in rows for cell in row.cells)
    # In `1, 2`, the comma would pass for a decimal mark if spaces were to part the cells.
    return sum(len(cell.rstrip(",")) + 1 for cell in cells if numbers.is_number(cell))
