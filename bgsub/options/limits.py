"""--max-disk and --max-age. They delete recordings, so what could mean two things is refused."""

import re
from typing import Any

from bgsub.errors import SettingsError, quoted
from bgsub.options.checks import check_number
from bgsub.options.times import parse_time

LEAST_BYTES = 20_000  # an empty archive's journal, run.json and tables take most of this
# A smaller number that is typed with no unit may well mean gigabytes or megabytes, or days.
LEAST_BARE_BYTES = 1_000_000
LEAST_BARE_SECONDS = 86_400
_NUMBER = r"\d+(?:\.\d+)?"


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
