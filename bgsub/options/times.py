"""Times as people write them."""

import re
from datetime import UTC, datetime, timedelta

from bgsub.errors import SettingsError, quoted

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")
YEARS = range(1000, 9000)  # with room to add a recording, or change the zone
_UNITS = {"ms": 0.001, "d": 86400, "h": 3600, "min": 60, "m": 60, "sec": 1, "s": 1}
_AMOUNT = rf"(\d+(?:\.\d+)?|\.\d+) ?({'|'.join(_UNITS)}) ?"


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
    """For people to read. With no zone, it is by the camera's own clock."""
    text = f"{moment:%Y-%m-%d %H:%M:%S}"
    if (offset := moment.utcoffset()) is None:
        return text
    if not offset:
        return f"{text} UTC"
    sign = "-" if offset.days < 0 else "+"
    hours, minutes = divmod(round(abs(offset.total_seconds()) / 60), 60)
    return f"{text} UTC{sign}{hours}:{minutes:02}" if minutes else f"{text} UTC{sign}{hours}"


def shown_duration(seconds: float) -> str:
    """In its largest unit and the next, such as "3 h 5 min", so that it is no time of day."""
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
