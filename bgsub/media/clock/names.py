"""Dates and times in the names of files and their folders.

Only the year first, and with seconds: any other order of day and month would be a guess.
"""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

DATE_FOLDERS = 4  # above a file, in which its date is looked for: `2026-03-14/001/dav/21/`
FIRST_UNIX_YEAR = 2010  # smaller numbers of ten digits are more often serial numbers

_DATE = r"(?<!\d)(?P<year>20\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)"
_TIME = (
    r"(?P<hour>\d\d|\d(?=[-_.:h]\d\d[-_.:m]\d\d[\W_]?[ap]\.?\s?m))"
    r"[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)(?:\.?(?P<fraction>\d{3}))?(?!\d)s?"
    r"(?:[\W_]?(?P<half>[ap])\.?\s?m(?![a-z]))?"
)
# A minus sign is also a separator, so a negative offset must be spelt out as one.
_ZONE = (
    r"(?:(?P<utc>Z|[-_ ]?(?:UTC|GMT))(?![a-z]))?"
    r"(?P<offset>(?(utc)[-+]\d\d?(?::?\d\d)?|(?:\+\d\d:?\d\d|-\d\d:\d\d)))?(?!\d)"
)
_DATED = re.compile(rf"{_DATE}(?:[-_T ,]{{0,3}}| at ){_TIME}{_ZONE}", re.IGNORECASE)
_TIMED = re.compile(rf"(?<!\d){_TIME}{_ZONE}", re.IGNORECASE)
_DATED_FOLDER = re.compile(rf"{_DATE}(?!\d)")
_UNIX = re.compile(r"(?<!\d)(?P<seconds>[12]\d{9})(?P<fraction>\d{3}|\.\d+)?(?![^\W_])")
_NAMED_IN_UTC = ("PXL_", "GMT")  # by Google's phones, and by Zoom


def moments_in(path: Path) -> list[datetime]:
    """In order: a second one marks the recording's end."""
    name = path.stem
    found = [_moment(match.groupdict("")) for match in _DATED.finditer(name)]
    if name.startswith(_NAMED_IN_UTC):
        found = [one and one.replace(tzinfo=one.tzinfo or UTC) for one in found]
    if not any(found):
        found = [_unix_moment(match) for match in _UNIX.finditer(name)]
    if not any(found):
        found = _with_folders_date(path)
    return [one for one in found if one]


def without_dates(name: str) -> str:
    """What the files of one camera have in common."""
    name = _UNIX.sub("*", _DATED.sub("*", name))
    folder, file = os.path.split(name)
    if date := _DATED_FOLDER.search(folder.replace(os.sep, "/")):
        return os.path.join(folder[: date.start()] + "*", _TIMED.sub("*", file))
    return name


def camera_label(path: Path) -> list[str]:
    """The words before a name's date, such as `cam1`. A bare number may only count files."""
    before, dated, _ = without_dates(path.name).partition("*")
    return re.findall(r"[^\W\d_]+\d*", before.casefold()) if dated else []


def _with_folders_date(path: Path) -> list[datetime | None]:
    folder = Path(os.path.abspath(path)).parent
    dates = list(_DATED_FOLDER.finditer("/".join(folder.parts[-DATE_FOLDERS:])))
    if not dates:
        return []
    is_next_to_file = dates[-1].end() == len(dates[-1].string)

    def is_a_time(time: re.Match[str]) -> bool:
        is_whole_name = is_next_to_file and time[0] == path.stem
        return _is_spelt_out(time) or (is_whole_name and _are_times(folder))

    times = filter(is_a_time, _TIMED.finditer(path.stem))
    return [_moment(dates[-1].groupdict() | time.groupdict("")) for time in times]


def _is_spelt_out(time: re.Match[str]) -> bool:
    """Six bare digits may be a counter."""
    return time.end("hour") < time.start("minute") and time.end("minute") < time.start("second")


def _are_times(folder: Path) -> bool:
    with suppress(OSError):
        return _are_times_as_of(folder, folder.stat().st_mtime_ns)
    return False


@lru_cache(maxsize=8)
def _are_times_as_of(folder: Path, changed: int) -> bool:
    """Whether a folder's names of six digits are times of day. A counter rises by one, from 0."""
    stems = {path.stem for path in folder.iterdir()}
    numbers = sorted(int(stem) for stem in stems if re.fullmatch(r"[0-9]{6}", stem))
    counts = any(after - before == 1 for before, after in pairwise(numbers))
    return not counts and max(numbers, default=0) >= 10_000


def _moment(fields: dict[str, str]) -> datetime | None:
    hour = int(fields["hour"])
    half = fields["half"].lower()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    zone = "Z" if fields["utc"] else ""
    if offset := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", fields["offset"]):
        zone = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    date = "{year}-{month}-{day}".format_map(fields)
    time = f"{hour:02}:{fields['minute']}:{fields['second']}.{fields['fraction'] or 0}"
    try:
        return datetime.fromisoformat(f"{date}T{time}{zone}")
    except ValueError:
        return None


def _unix_moment(match: re.Match[str]) -> datetime | None:
    fraction = (match["fraction"] or "0").lstrip(".")
    moment = datetime.fromtimestamp(float(f"{match['seconds']}.{fraction}"), UTC)
    is_plausible = moment.year >= FIRST_UNIX_YEAR and moment < datetime.now(UTC) + timedelta(365)
    return moment if is_plausible else None
