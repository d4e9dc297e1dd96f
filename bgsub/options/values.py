"""Numbers, times and sizes as people write them, each checked with one clear line."""

import difflib
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from numbers import Integral, Real
from typing import Any

from bgsub.errors import SettingsError, quoted

LARGEST = 1e300  # whole numbers have no limit of their own, but must fit a float

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")
YEARS = range(1000, 9000)  # with room to add a recording, or change the zone
_UNITS = {"ms": 0.001, "d": 86400, "h": 3600, "min": 60, "m": 60, "sec": 1, "s": 1}
_AMOUNT = rf"(\d+(?:\.\d+)?|\.\d+) ?({'|'.join(_UNITS)}) ?"

LEAST_BYTES = 20_000  # an empty archive's journal, run.json and tables take most of this
# A smaller number that is typed with no unit may well mean gigabytes or megabytes, or days.
LEAST_BARE_BYTES = 1_000_000
LEAST_BARE_SECONDS = 86_400
_NUMBER = r"\d+(?:\.\d+)?"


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


def timecode(seconds: float) -> str:
    """HH:MM:SS.mmm"""
    minutes, milliseconds = divmod(round(max(seconds, 0) * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def parse_time(name: str, text: str, word: str | None = None) -> float:
    """Seconds from "90.5", "1m30s" or "00:01:30.500". `word` is what else `name` may be."""
    if match := _CLOCK.fullmatch(text.strip()):
        hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return hours * 3600 + minutes * 60 + seconds
    lowered = text.strip().lower()
    if re.fullmatch(f"(?:{_AMOUNT})+", lowered):
        return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_AMOUNT, lowered))
    try:
        return float(text)
    except ValueError:
        other = f"{quoted(word)}, " if word else ""
        raise SettingsError(
            f"{name} must be {other}seconds, a time such as 1m30s, or HH:MM:SS.mmm, "
            f"not {quoted(text)}"
        ) from None


def parse_clock(given: object) -> datetime:
    """A date with a time of day, in ISO 8601 or as a datetime."""
    if isinstance(given, datetime) and given.year in YEARS:
        return given
    try:
        if isinstance(given, str) and re.search(r"\d[Tt ]\d", given):  # a date alone will not do
            return parse_clock(datetime.fromisoformat(given.strip().upper()))
    except ValueError:
        pass
    raise SettingsError(
        f"clock must be a date and time such as 2026-03-14T21:30:00+01:00, not {quoted(given)}"
    )


def shown_clock(moment: datetime) -> str:
    """A date and time for people to read. With no zone, it is by the camera's own clock."""
    text = f"{moment:%Y-%m-%d %H:%M:%S}"
    if (offset := moment.utcoffset()) is None:
        return text
    if not offset:
        return f"{text} UTC"
    sign = "-" if offset.days < 0 else "+"
    hours, minutes = divmod(round(abs(offset.total_seconds()) / 60), 60)
    return f"{text} UTC{sign}{hours}:{minutes:02}" if minutes else f"{text} UTC{sign}{hours}"


def shown_duration(seconds: float) -> str:
    """A duration in two units, such as "3 h 5 min", so that it is no time of day."""
    left = round(seconds)
    parts: list[tuple[int, str]] = []
    for unit in ("d", "h", "min", "s"):
        count, left = divmod(left, int(_UNITS[unit]))
        if count or parts:
            parts.append((count, unit))
    return " ".join(f"{count} {unit}" for count, unit in parts[:2] if count) or "0 s"


def clock_text(moment: datetime | None) -> str:
    """ISO 8601 to the millisecond, with the offset if that is known; empty for None."""
    return moment.isoformat(timespec="milliseconds") if moment else ""


def later_clock(clock: str | None, seconds: float) -> str:
    """A `clock_text`, moved on. An empty one stays empty."""
    return clock_text(datetime.fromisoformat(clock) + timedelta(seconds=seconds)) if clock else ""


def face_seconds(clock: str) -> float:
    """A `clock_text` as a number, whatever its zone: divided by 3600, it gives the hour shown."""
    return datetime.fromisoformat(clock).replace(tzinfo=UTC).timestamp()


def parse_size(given: Any) -> int | None:
    """Bytes, from a number or from text such as "20G"."""
    if isinstance(given, str):
        match = re.fullmatch(rf"({_NUMBER}) ?(?:([KMGT])(I?))?B?", given.strip().upper())
        if not match:
            raise SettingsError(f"max_disk must be a size such as 500M or 20G, not {quoted(given)}")
        number, prefix, is_binary = match.groups()
        if not prefix and float(number) < LEAST_BARE_BYTES:
            raise SettingsError(f"max_disk {quoted(given)} needs a unit, as in 500M or 20G")
        power = " KMGT".index(prefix or " ")
        given = float(number) * (1024 if is_binary else 1000) ** power
    check_number("max_disk", given, least=1)
    if given and given < LEAST_BYTES:
        raise SettingsError(
            f"max_disk of {given:g} bytes cannot be kept; give a size such as 500M or 20G"
        )
    return given and int(given)


def parse_age(given: Any) -> Any:
    """Seconds from text such as "30d". Anything else is returned as it is."""
    if not isinstance(given, str):
        return given
    text = given.strip().lower()
    seconds = parse_time("max_age", given)
    if re.fullmatch(r"[\d.]+ ?m( ?[\d.]+ ?d)?", text):
        doubt = "could be months or minutes"
    elif text.count(":") == 1:
        doubt = "could begin with hours or minutes"
    elif not re.search("[:dhms]", text) and seconds < LEAST_BARE_SECONDS:
        doubt = "has no unit"
    else:
        return seconds
    raise SettingsError(f"max_age {quoted(given)} {doubt}; write it as 30d, 12h, 10min or 45s")
