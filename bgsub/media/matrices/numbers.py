"""Numbers as spreadsheets write them."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}

# A true minus sign, and the odd spaces and apostrophes that some countries put between thousands.
_SPACES = str.maketrans({"\u2212": "-"} | dict.fromkeys("\u00a0\u202f\u2009'\u2019", " "))


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """For a decimal mark. A space or the `separator` may stand between thousands."""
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
    """Under either decimal mark."""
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
