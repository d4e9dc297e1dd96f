"""Regions as users write them."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from bgsub.errors import SettingsError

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
        raise SettingsError(f"{name} must be {_FORMS}, not {shape!r}")
    if len(numbers) == 4 and min(numbers[2:]) <= 0:
        raise SettingsError(f"{name} {shape!r}: a rectangle's width and height must be above 0")
    return tuple(numbers)
