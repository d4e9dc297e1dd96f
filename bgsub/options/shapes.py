"""Regions as users write them."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from bgsub.errors import SettingsError, quoted
from bgsub.options.text_files import as_listed

# Once parsed: the path of a mask picture, 4 numbers for a rectangle, 6 or more for a polygon.
Shape = str | os.PathLike[str] | Sequence[float] | Sequence[Sequence[float]]

_FORMS = "X,Y,WIDTH,HEIGHT, a polygon X1,Y1,X2,Y2,X3,Y3,... or a mask picture"


def parse_shapes(name: str, given: Any) -> tuple[Shape, ...]:
    """One shape or a list of them."""
    if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        return (_parse(name, given),)
    parts = list(given)
    if parts and all(isinstance(part, Real) or _is_point(part) for part in parts):
        return (_parse(name, parts),)
    return tuple(_parse(name, part) for part in parts)


def parse_zones(given: Any) -> tuple[tuple[str, Shape], ...]:
    """From "NAME=SHAPE", a list of those or of (name, shape) pairs, or a mapping."""
    if isinstance(given, Mapping):
        given = list(given.items())
    zones: dict[str, Shape] = {}
    for entry in given if isinstance(given, list | tuple) else [given]:
        pair = entry.rsplit("=", 1) if isinstance(entry, str) else entry
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)):
            raise SettingsError(
                f"zone must be NAME=SHAPE, such as gate=0,0,200,100, not {quoted(entry)}"
            )
        name = pair[0].strip()
        if not name or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", name):
            raise SettingsError(
                f"zone {quoted(entry)} needs a name, on one line and in printable text"
            )
        if name in zones:
            raise SettingsError(f"zone {quoted(name)} is given twice")
        if as_listed(name) in map(as_listed, zones):
            raise SettingsError(f"zone {quoted(name)} differs from another only by a semicolon")
        zones[name] = _parse(f"zone {quoted(name)}", pair[1])
    return tuple(zones.items())


def _is_point(part: Any) -> bool:
    return hasattr(part, "__len__") and len(part) == 2 and all(isinstance(at, Real) for at in part)


def _parse(name: str, shape: Any) -> Shape:
    if isinstance(shape, os.PathLike) or (isinstance(shape, str) and re.search(r"[^\W\d]", shape)):
        return os.fspath(shape)
    try:
        if isinstance(shape, str):
            numbers = [float(word) for word in re.split(r"[\s,;:()\[\]]+", shape) if word]
        else:
            numbers = [float(at) for part in shape for at in (part if _is_point(part) else [part])]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) < 4 or len(numbers) % 2 or not all(map(math.isfinite, numbers)):
        raise SettingsError(f"{name} must be {_FORMS}, not {quoted(shape)}")
    if len(numbers) == 4 and min(numbers[2:]) <= 0:
        raise SettingsError(
            f"{name} {quoted(shape)}: a rectangle's width and height must be above 0"
        )
    return tuple(numbers)
