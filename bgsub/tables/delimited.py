"""Find the matrix in a CSV file as people save it, or say which line makes that ambiguous."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bgsub.errors import InputError
from bgsub.tables import numbers

SNIFF_CHARACTERS = 200_000


class Row(NamedTuple):
    line: int
    cells: list[str]  # tidied for reading as numbers
    written: Sequence[str] = ()  # as in the file, for labels

    @property
    def is_comment(self) -> bool:
        """Excel's `#N/A` and `#DIV/0!` are no comments."""
        return bool(re.match(r"#(?![A-Z]+[/!?])", self.cells[0]))

    def text(self, column: int) -> str:
        return self.written[column].strip() if column < len(self.written) else ""


class LabelledMatrix(NamedTuple):
    """The numbers, and the text around them."""

    matrix: np.ndarray
    header: list[str] | None  # over the labels and the numbers
    labels: list[list[str]]  # on the left of each row
    left_out: list[str]
    empty_columns: list[int]  # counted from 1, as in the file
    empty_lines: list[int]


def parse_table(text: str) -> LabelledMatrix:
    """Raises InputError with the line and the cause."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter = declared[1]
        text = "\n" + text[declared.end() :]
    else:
        delimiter = _sniff(text)
    everything = _rows(text, delimiter)
    rows = _filled(everything)
    start = _first_data_row(rows)
    above = rows[:start]
    body = rows[start:]
    widest = max(len(row.cells) for row in body)
    body = _even_out(body, above[-1] if above else None)
    heading = above[-1] if above and sum(map(bool, above[-1].cells)) > 1 else None
    if len(above) > 1 and heading and all(map(numbers.is_missing, heading.cells)):  # units
        heading = above[-2]
    if heading is None and len(body) > 1 and _numbers_the_columns(body[0].cells):
        heading = body[0]
        body = body[1:]
    header = heading and [heading.text(at) for at in range(len(heading.cells))]
    first = _label_columns(body, header)
    last = len(body[0].cells)
    while _holds_names([row.cells[last - 1] for row in body]):
        last -= 1
    has_titles = any(row is not heading for row in above)
    if first == 0 and last == widest and not has_titles:
        body = _with_empty_rows(body, everything)
    used = {row.line for row in (*body, heading) if row}
    left_out = _named_lines([row.line for row in everything if row.line not in used])
    cells = [Row(row.line, row.cells[first:last]) for row in body]
    mark = _decimal_mark(cells, delimiter, first)
    matrix = np.array([[numbers.value(cell, mark) for cell in row.cells] for row in cells])
    if header and first > 0 and len(header) == len(body[0].cells) - 1:
        header = ["", *header]  # R writes no heading over the rows' names
    blank = [at for at in range(widest) if not any(row.cells[at : at + 1] > [""] for row in body)]
    left_out += [
        f"column {at + 1} (empty)" if at in blank else f"column {at + 1}"
        for at in range(widest)
        if at >= last or (at < first and at in blank)
    ]
    named = [at for at in range(first) if at not in blank]
    return LabelledMatrix(
        matrix,
        header and [(header + [""] * last)[at] for at in (*named, *range(first, last))],
        [[row.text(at) for at in named] for row in body],
        left_out,
        [at + 1 for at in blank if first <= at < last],
        [row.line for row in body if not any(row.cells)],
    )


def _named_lines(lines: list[int]) -> list[str]:
    """Neighbours are named together, since a spreadsheet may end in thousands of empty rows."""
    runs = groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0])
    spans = ([line for _, line in run] for _, run in runs)
    return [f"lines {one[0]} to {one[-1]}" if one[1:] else f"line {one[0]}" for one in spans]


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


def _filled(rows: list[Row]) -> list[Row]:
    """Without empty rows and comments. Among labels, `#1 pump` is one more."""
    plain = [row for row in rows if any(row.cells) and not row.is_comment]
    data = [row for row in plain if _has_number(row)]
    has_labels = not data or _holds_names([row.cells[0] for row in data])
    widths = {len(row.cells) for row in data}

    def is_labelled(row: Row) -> bool:
        fits = len(row.cells) in widths or not data
        values = row.cells[1:]
        has_values = any(map(numbers.is_number, values)) and not _holds_names(values)
        return has_labels and fits and has_values

    return [row for row in rows if any(row.cells) and (not row.is_comment or is_labelled(row))]


def _with_empty_rows(body: list[Row], everything: list[Row]) -> list[Row]:
    """In a bare grid, as programs write, an empty row is a missing sample and not a spacer."""
    width = len(body[0].cells)
    empty = [
        row
        for row in everything
        if row.cells == [""] * width and body[0].line < row.line < body[-1].line
    ]
    return sorted([*body, *empty], key=lambda row: row.line)


def _sniff(text: str) -> str:
    """The delimiter that makes most of the text numbers. A comma may be decimal, so it yields."""

    def merit(delimiter: str) -> float:
        try:
            rows = _filled(_rows(text[:SNIFF_CHARACTERS], delimiter))
        except InputError:  # with the wrong one, a long line is one cell, and too long a cell
            return 0
        numeric = sum(
            len(cell) + 1 for row in rows for cell in row.cells if numbers.is_number(cell)
        )
        return numeric if any(len(row.cells) > 1 and _has_number(row) for row in rows) else 0

    best = max(("\t", ";", "|", ",", " "), key=merit)
    return best if merit(best) else ","


def _has_number(row: Row) -> bool:
    return any(map(numbers.is_number, row.cells))


def _is_word(cell: str) -> bool:
    return not (numbers.is_number(cell) or numbers.is_missing(cell))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _first_data_row(rows: list[Row]) -> int:
    """Skip titles and headers: rows with no number, or a short note such as `Year,2024`."""
    widths = Counter(len(_trimmed(row.cells)) for row in rows if _has_number(row))
    if not widths:
        raise InputError("holds no numbers")
    usual = widths.most_common(1)[0][0]
    for index, row in enumerate(rows):
        if _has_number(row):
            if not (_is_word(row.cells[0]) and len(_trimmed(row.cells)) <= min(2, usual / 2)):
                return index
        elif index == 0 and not any(map(_is_word, row.cells)):  # under a header, it holds units
            return index
    raise InputError("holds no rows of numbers")


def _even_out(body: list[Row], header: Row | None) -> list[Row]:
    """Drop empty margins, and refuse rows of another length."""
    width = max(len(_trimmed(row.cells)) for row in body)
    if header and all(len(row.cells) >= len(_trimmed(header.cells)) for row in body):
        width = max(width, len(_trimmed(header.cells)))
    usual = Counter(min(len(row.cells), width) for row in body).most_common(1)[0][0]
    for row in body:
        if (length := min(len(row.cells), width)) != usual:
            raise InputError(f"line {row.line} has {length} cells where the others have {usual}")
    return [row._replace(cells=row.cells[:width]) for row in body]


def _counts(cells: list[str]) -> bool:
    """Whether cells are whole numbers that rise in equal steps, as indices and years do."""
    if not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    return len(steps) == 1 and steps.pop() > 0


def _numbers_the_columns(cells: list[str]) -> bool:
    """A header such as `,0,1,2` or `site,2021,2022`."""
    return not numbers.is_number(cells[0]) and len(cells) > 3 and _counts(cells[1:])


def _holds_names(column: list[str]) -> bool:
    return sum(map(_is_word, column)) > len(column) / 2


def _label_columns(body: list[Row], header: list[str] | None) -> int:
    """How many columns on the left hold names, not data."""
    width = len(body[0].cells)
    for column in range(width):
        cells = [row.cells[column] for row in body]
        empty = not any(cells)
        heading = header[column] if header and len(header) >= width else ""
        unheaded = bool(header) and column == 0 and heading.lower() in ("", "id", "index", "row")
        is_margin = empty and not heading
        is_index = unheaded and _counts(cells)
        if not (_holds_names(cells) or is_margin or is_index):
            return column
    raise InputError("holds no columns of numbers")


def _decimal_mark(rows: list[Row], delimiter: str, offset: int) -> str:
    proof: dict[str, tuple[int, str]] = {}  # for each mark, a cell that only it can read
    doubt = None
    for line, cells, _ in rows:
        for column, cell in enumerate(cells, offset + 1):
            if _is_word(cell):
                raise InputError(f"line {line}, column {column}: {cell!r} is not a number")
            marks = list(numbers.marks_for(cell))
            may_hold_a_mark = "," in cell or ("." in cell and delimiter == ";")
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
            elif marks and may_hold_a_mark:
                doubt = doubt or (line, cell)
    if len(proof) == 2:
        (line, cell), (other_line, other) = proof.values()
        raise InputError(
            f"line {other_line}: {other!r} has another decimal mark than {cell!r} on line {line}"
        )
    if doubt and not proof:
        raise InputError(
            f"line {doubt[0]}: {doubt[1]!r} could have decimals or thousands; "
            "save the file with commas between cells and no thousands separators"
        )
    return next(iter(proof), ".")
