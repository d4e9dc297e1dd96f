"""Numbers as spreadsheets write them."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}

_SPACES = str.maketrans({"\u2212": "-"} | dict.fromkeys("\u00a0\u202f\u2009'\u2019", " "))
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([ {group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def tidy(cell: str) -> str:
    return cell.translate(_SPACES).strip()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _INFINITE))


def marks_for(cell: str) -> Iterable[str]:
    """The decimal marks under which a cell is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def value(cell: str, mark: str) -> float:
    if is_missing(cell):
        return math.nan
    return float(cell.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
