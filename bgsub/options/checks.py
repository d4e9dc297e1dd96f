"""Checks of arguments that give one clear line."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

from bgsub.errors import SettingsError, quoted

LARGEST = 1e300  # whole numbers have no limit of their own, but must fit a float


def check_number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    whole: bool = False,
) -> None:
    """Refuse a value that is neither None nor a finite number in range."""
    if value is None:
        return
    numeric = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if numeric and above < value < below and value >= least:  # type: ignore[operator]
        if abs(value) > LARGEST:  # type: ignore[arg-type]
            raise SettingsError(f"{name} is too large; the limit is {LARGEST:g}")
        return
    limits = {"above": above, "at least": least, "below": below}
    wanted = " and ".join(f"{word} {at:.12g}" for word, at in limits.items() if math.isfinite(at))
    kind = "whole number" if whole else "number"
    raise SettingsError(f"{name} must be a {kind} {wanted}, not {quoted(value)}")


def unknown(kind: str, word: str, known: Iterable[str]) -> SettingsError:
    """The error for a misspelt word, with the nearest valid one."""
    choices = list(known)
    nearest = difflib.get_close_matches(word, choices, 1, 0.5)
    hint = f"did you mean {quoted(nearest[0])}?" if nearest else f"choose from {', '.join(choices)}"
    return SettingsError(f"unknown {kind} {quoted(word)}; {hint}")
