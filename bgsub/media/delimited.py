"""Find the matrix in a CSV file as people save it, or say which line makes that ambiguous."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bgsub.errors import InputError, quoted

SNIFF_CHARACTERS = 200_000  # from the start of the file, by which the delimiter is chosen
DELIMITERS = ("\t", ";", "|", ",", " ")  # the earlier wins a tie, since a comma may be decimal

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}

# A true minus sign, and the odd spaces and apostrophes that some countries put between thousands.
_SPACES = str.maketrans({"\u2212": "-"} | dict.fromkeys("\u00a0\u202f\u2009'\u2019", " "))


class Row(NamedTuple):
    line: int
    cells: list[str]  # tidied for reading as numbers
    written: Sequence[str] = ()  # as in the file, for labels

    @property
    def is_comment(self) -> bool:
        """Whether it is a comment. Excel's `#N/A` and `#DIV/0!` are no comments."""
        return bool(re.match(r"#(?![A-Z]+[/!?])", self.cells[0]))

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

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
    """The rows that are neither empty nor comments.

    In a table with labels, `#1 pump` is a label too.
    """
    plain = [row for row in rows if any(row.cells) and not row.is_comment]
    data = [row for row in plain if row.has_number]
    has_labels = not data or are_names([row.cells[0] for row in data])
    widths = {len(row.cells) for row in data}

    def is_labelled(row: Row) -> bool:
        fits = len(row.cells) in widths or not data
        values = row.cells[1:]
        has_values = any(map(is_number, values)) and not are_names(values)
        return has_labels and fits and has_values

    return [row for row in rows if any(row.cells) and (not row.is_comment or is_labelled(row))]


def _rows(text: str, delimiter: str) -> list[Row]:
    """The text's rows, without blank lines."""
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [tidy(cell) for cell in cells], cells) for cells in reader]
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
    return sum(len(cell.rstrip(",")) + 1 for cell in cells if is_number(cell))


class LabelledMatrix(NamedTuple):
    """The numbers, and the text around them."""

    matrix: np.ndarray
    header: list[str] | None  # over the labels and the numbers
    labels: list[list[str]]  # on the left of each row
    left_out: list[str]
    empty_columns: list[int]  # counted from 1, as in the file
    empty_lines: list[int]


def parse_table(text: str) -> LabelledMatrix:
    """The matrix in a CSV file's text, with its labels.

    Raises InputError with the line and the cause.
    """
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
    while are_names([row.cells[last - 1] for row in body]):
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
    holds_units = all(map(is_missing, above[-1].cells))
    return above[-2] if holds_units and len(above) > 1 else above[-1]


def _matrix_of(body: list[Row], first: int, last: int, delimiter: str) -> np.ndarray:
    rows = [Row(row.line, row.cells[first:last]) for row in body]
    mark = _decimal_mark(rows, delimiter, first)
    return np.array([[value(cell, mark) for cell in row.cells] for row in rows])


def _is_blank(column: int, body: list[Row]) -> bool:
    return not any(row.cells[column] for row in body if column < len(row.cells))


def _named_lines(lines: list[int]) -> list[str]:
    """The names of these lines for a message.

    Neighbours are named together, since a spreadsheet may end in thousands of empty rows.
    """
    runs = groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0])
    spans = ([line for _, line in run] for _, run in runs)
    return [f"lines {one[0]} to {one[-1]}" if one[1:] else f"line {one[0]}" for one in spans]


def _with_empty_rows(body: list[Row], everything: list[Row]) -> list[Row]:
    """The body with the empty rows that count.

    In a bare grid, as programs write, an empty row is a missing sample and not a spacer.
    """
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
        is_note = is_word(row.cells[0]) and row.filled_width <= min(2, usual / 2)
        if row.has_number and not is_note:
            return index
        # A row of blanks such as `-` is data only at the top. Under a header, it holds units.
        if index == 0 and all(map(is_missing, row.cells)):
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
    """Whether a row is a header such as `,0,1,2` or `site,2021,2022`."""
    return not is_number(cells[0]) and len(cells) > 3 and _counts(cells[1:])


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
        if not (are_names(cells) or is_margin or is_index):
            return column
    raise InputError("holds no columns of numbers")


def _decimal_mark(rows: list[Row], delimiter: str, offset: int) -> str:
    proof: dict[str, tuple[int, str]] = {}  # for each mark, a cell that only it can read
    doubt = None
    for line, cells, _ in rows:
        for column, cell in enumerate(cells, offset + 1):
            if is_word(cell):
                raise InputError(f"line {line}, column {column}: {quoted(cell)} is not a number")
            marks = list(marks_for(cell))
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


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """The pattern of numbers for a decimal mark.

    A space or the `separator` may stand between thousands.
    """
    whole = rf"([1-9]\d{{0,2}}([ {separator}]\d{{3}})+|\d+)"
    digits = rf"({whole}([{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{digits}([eE][+-]?\d+)?")


_SEPARATORS = {".": ",", ",": "."}  # of thousands, for each decimal mark
_NUMBER = {mark: _number_pattern(mark, separator) for mark, separator in _SEPARATORS.items()}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def tidy(cell: str) -> str:
    return cell.translate(_SPACES).strip()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _INFINITE))


def is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def are_names(cells: list[str]) -> bool:
    """Whether most are words."""
    return sum(map(is_word, cells)) > len(cells) / 2


def marks_for(cell: str) -> Iterable[str]:
    """The decimal marks under which a cell is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def value(cell: str, mark: str) -> float:
    if is_missing(cell):
        return math.nan
    digits = cell.replace(" ", "").replace(_SEPARATORS[mark], "")
    return float(digits.replace(mark, "."))
