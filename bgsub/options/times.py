"""Times as people write them."""

import re

from bgsub.errors import SettingsError

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")


def timecode(seconds: float) -> str:
    """HH:MM:SS.mmm"""
    minutes, milliseconds = divmod(round(max(seconds, 0) * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def parse_time(name: str, text: str, word: str | None = None) -> float:
    """Seconds from "90.5", "1:30.5" or "00:01:30.500". `word` is what else `name` may be."""
    if match := _CLOCK.fullmatch(text.strip()):
        hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return hours * 3600 + minutes * 60 + seconds
    try:
        return float(text)
    except ValueError:
        other = f"{word!r}, " if word else ""
        raise SettingsError(
            f"{name} must be {other}seconds or HH:MM:SS.mmm, not {text!r}"
        ) from None
