"""Find the matrix in a CSV file as people save it, or say which line makes that ambiguous."""

from collections import Counter
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bgsub.errors import InputError, quoted
from bgsub.media.matrices import numbers
from bgsub.media.matrices.rows import Row, filled, split_text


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
    everything, delimiter = split_text(text)
    rows = filled(everything)
    start = _first_data_row(rows)
    above = rows[:start]
    widest = max(len(row.cells) for row in rows[start:])
    body = _even_out(rows[start:], above[-1] if above else None)
    heading = _heading_among(above)
    if heading is None and len(body) > 1 and _numbers_the_columns(body[0].cells):
        heading = body.pop(0)
    header = None if heading is None else [heading.text(at) for at in range(len(heading.cells))]

    # The numbers lie in the columns from `first` up to `last`.
    first = _label_columns(body, header)
    last = len(body[0].cells)
    while numbers.are_names([row.cells[last - 1] for row in body]):
        last -= 1
    has_titles = any(row is not heading for row in above)
    if first == 0 and last == widest and not has_titles:
        body = _with_empty_rows(body, everything)
    matrix = _matrix_of(body, first, last, delimiter)

    blank = [at for at in range(widest) if _is_blank(at, body)]
    named = [at for at in range(first) if at not in blank]
    if header:
        if first > 0 and len(header) == len(body[0].cells) - 1:
            header = ["", *header]  # R writes no heading over the rows' names
        padded = header + [""] * last
        header = [padded[at] for at in (*named, *range(first, last))]
    used = {row.line for row in (*body, heading) if row}
    left_out = _named_lines([row.line for row in everything if row.line not in used])
    for at in range(widest):
        if at in blank and not first <= at < last:
            left_out.append(f"column {at + 1} (empty)")
        elif at >= last:
            left_out.append(f"column {at + 1}")
    return LabelledMatrix(
        matrix,
        header,
        labels=[[row.text(at) for at in named] for row in body],
        left_out=left_out,
        empty_columns=[at + 1 for at in blank if first <= at < last],
        empty_lines=[row.line for row in body if not any(row.cells)],
    )


def _heading_among(above: list[Row]) -> Row | None:
    """The last row above the numbers, unless that is a title. A row of units is passed over."""
    if not above or sum(map(bool, above[-1].cells)) < 2:
        return None
    holds_units = all(map(numbers.is_missing, above[-1].cells))
    return above[-2] if holds_units and len(above) > 1 else above[-1]


def _matrix_of(body: list[Row], first: int, last: int, delimiter: str) -> np.ndarray:
    rows = [Row(row.line, row.cells[first:last]) for row in body]
    mark = _decimal_mark(rows, delimiter, first)
    return np.array([[numbers.value(cell, mark) for cell in row.cells] for row in rows])


def _is_blank(column: int, body: list[Row]) -> bool:
    return not any(row.cells[column] for row in body if column < len(row.cells))


def _named_lines(lines: list[int]) -> list[str]:
    """Neighbours are named together, since a spreadsheet may end in thousands of empty rows."""
    runs = groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0])
    spans = ([line for _, line in run] for _, run in runs)
    return [f"lines {one[0]} to {one[-1]}" if one[1:] else f"line {one[0]}" for one in spans]


def _with_empty_rows(body: list[Row], everything: list[Row]) -> list[Row]:
    """In a bare grid, as programs write, an empty row is a missing sample and not a spacer."""
    width = len(body[0].cells)
    empty = [
        row
        for row in everything
        if row.cells == [""] * width and body[0].line < row.line < body[-1].line
    ]
    return sorted([*body, *empty], key=lambda row: row.line)


def _first_data_row(rows: list[Row]) -> int:
    """Skip titles and headers: rows with no number, or a short note such as `Year,2024`."""
    widths = Counter(row.filled_width for row in rows if row.has_number)
    if not widths:
        raise InputError("holds no numbers")
    usual = widths.most_common(1)[0][0]
    for index, row in enumerate(rows):
        is_note = numbers.is_word(row.cells[0]) and row.filled_width <= min(2, usual / 2)
        if row.has_number and not is_note:
            return index
        # A row of blanks such as `-` is data only at the top. Under a header, it holds units.
        if index == 0 and all(map(numbers.is_missing, row.cells)):
            return index
    raise InputError("holds no rows of numbers")


def _even_out(body: list[Row], header: Row | None) -> list[Row]:
    """Drop empty margins, and refuse rows of another length."""
    width = max(row.filled_width for row in body)
    if header and all(len(row.cells) >= header.filled_width for row in body):
        width = max(width, header.filled_width)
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
        if not (numbers.are_names(cells) or is_margin or is_index):
            return column
    raise InputError("holds no columns of numbers")


def _decimal_mark(rows: list[Row], delimiter: str, offset: int) -> str:
    proof: dict[str, tuple[int, str]] = {}  # for each mark, a cell that only it can read
    doubt = None
    for line, cells, _ in rows:
        for column, cell in enumerate(cells, offset + 1):
            if numbers.is_word(cell):
                raise InputError(f"line {line}, column {column}: {quoted(cell)} is not a number")
            marks = list(numbers.marks_for(cell))
            may_hold_a_mark = "," in cell or ("." in cell and delimiter == ";")
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
            elif marks and may_hold_a_mark:
                doubt = doubt or (line, cell)
    if len(proof) == 2:
        (line, cell), (other_line, other) = proof.values()
        raise InputError(
            f"line {other_line}: {quoted(other)} has another decimal mark "
            f"than {quoted(cell)} on line {line}"
        )
    if doubt and not proof:
        raise InputError(
            f"line {doubt[0]}: {quoted(doubt[1])} could have decimals or thousands; "
            "save the file with commas between cells and no thousands separators"
        )
    return next(iter(proof), ".")
