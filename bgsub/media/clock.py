"""When a recording began. The order of trust:

1. `--clock`, and for a stream the wall clock. Whoever opens the input sets these.
2. The time of shooting, which programs keep: a photograph's EXIF, or Apple's tag in a video.
3. The name of the file, with its folders. A recorder gives it as it starts, and copies keep it.
4. The container's creation time. Android stamps the end there, and an export its own day.

The first that is there is used. A later one may add the zone; if it disagrees, that is told.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bgsub.media.ffmpeg.contents import Contents
from bgsub.options.values import shown_clock, timecode

GIVEN = "--clock"
WALL_CLOCK = "wall clock"
EXIF = "EXIF"
NAME = "file name"
CONTAINER = "container"
# Cameras whose clock was never set, and containers with no date, give years before this.
FIRST_PLAUSIBLE_YEAR = 2001
START_SLACK = timedelta(seconds=5)  # a camera takes a moment to start, and to close its file
TIMECODE_DRIFT = timedelta(seconds=90)  # in a day, at 29.97 frames a second
_ODD_ZONES = (-9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 8.75, 9.5, 10.5, 12.75, 13.75)
ZONES = [timedelta(hours=hours) for hours in (*range(-12, 15), *_ODD_ZONES)]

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


class Clock(NamedTuple):
    """The time of day of a recording, and where that came from.

    `start` is the moment of time 0. With no offset, it is by the camera's own clock.
    """

    start: datetime
    origin: str
    doubt: str = ""  # what speaks against it, for the user to read

    def at(self, seconds: float) -> datetime | None:
        try:
            return self.start + timedelta(seconds=seconds)
        except OverflowError:
            return None


def of_video(path: Path, contents: Contents, has_own_tags: bool = True) -> Clock | None:
    """When a video began, if its name or tags say.

    A part that was cut from a longer file bears that file's tags, and not its own.
    """
    named = moments_in(path)
    length = timedelta(seconds=contents.duration or 0)
    by_name = Clock(named[0], NAME, _doubt_of_length(named, length)) if named else None
    if not has_own_tags:
        return by_name
    if shot := _parsed(contents.tags.get("com.apple.quicktime.creationdate"), CONTAINER):
        return _checked(shot, by_name)
    created = _created(contents, length)
    return _checked(by_name, created, length) if by_name else created


def of_photo(path: Path, exif: Mapping[str, object]) -> Clock | None:
    """When a photograph was taken, if that is known.

    Only the time of exposure counts: `DateTime` alone is when some program saved the file.
    """
    taken, fraction, offset = (
        str(exif.get(f"{name}Original", "")).strip("\0 :")
        for name in ("DateTime", "SubsecTime", "OffsetTime")
    )
    fraction = fraction if fraction.isdigit() else "0"
    shot = _parsed(f"{taken.replace(':', '-', 2)}.{fraction}{offset}", EXIF)
    by_name = next((Clock(moment, NAME) for moment in moments_in(path)), None)
    return _checked(shot, by_name) if shot else by_name


def seconds_since(clock: str, now: datetime) -> float:
    """Seconds since a stored time of day; 0 if there is none, or it is unclear, or lies ahead."""
    passed = seconds_between(datetime.fromisoformat(clock), now) if clock else None
    return max(passed or 0.0, 0.0)


def seconds_between(earlier: datetime, later: datetime) -> float | None:
    """The time from one moment to another.

    None if one is by a camera's own clock, and the other known only in UTC.
    """
    if (earlier.tzinfo is None) == (later.tzinfo is None):
        return (later - earlier).total_seconds()
    if earlier.utcoffset() or later.utcoffset():
        return (_face(later) - _face(earlier)).total_seconds()
    return None


def _created(contents: Contents, length: timedelta) -> Clock | None:
    tags = contents.tags
    if not (created := _parsed(tags.get("creation_time"), CONTAINER)):
        return None
    start = created.start
    if any(name.lower().startswith("com.android.") for name in tags):
        start -= length
    offset = tags.get("com.samsung.android.utc_offset", "")
    if start.tzinfo and (local := _parsed(f"{_face(start).isoformat()}{offset}", CONTAINER)):
        start = start.astimezone(local.start.tzinfo or start.tzinfo)
    if _is_on_timecode(start, contents.track.timecode):
        start = _face(start)
    return Clock(start, CONTAINER)


def _is_on_timecode(moment: datetime, code: str) -> bool:
    """Whether a moment agrees with a timecode.

    A timecode follows the camera's own clock, which a GoPro also stamps as if it were UTC.
    """
    if not (match := re.match(r"(\d\d):(\d\d):(\d\d)", code)) or moment.utcoffset():
        return False
    hours, minutes, seconds = map(int, match.groups())
    since_midnight = moment - moment.replace(hour=0, minute=0, second=0)
    ahead = since_midnight - timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return abs(ahead) <= TIMECODE_DRIFT


def _checked(trusted: Clock, other: Clock | None, length: timedelta = timedelta()) -> Clock:
    """The trusted clock, checked against another.

    `other` may mark either end of a recording of this length.
    """
    if other is None:
        return trusted
    for start in (other.start, other.start - length):
        if agreed := _agreed(trusted.start, start):
            return trusted._replace(start=agreed)
    return trusted._replace(
        doubt=f"the {trusted.origin} says {shown_clock(trusted.start)}, but the {other.origin} "
        f"says {shown_clock(other.start)}; the time from the {trusted.origin} is used "
        "(--clock sets another)"
    )


def _agreed(trusted: datetime, other: datetime) -> datetime | None:
    """The trusted moment, in the zone that the two reveal; None if they are not one moment."""
    if (trusted.tzinfo is None) == (other.tzinfo is None):
        if abs(trusted - other) > START_SLACK:
            return None
        is_better_placed = other.utcoffset() and not trusted.utcoffset()
        return trusted.astimezone(other.tzinfo) if is_better_placed else trusted
    local, fixed = (other, trusted) if trusted.tzinfo else (trusted, other)
    ahead = local - _face(fixed.astimezone(UTC))
    known = fixed.utcoffset()
    zone = known or min(ZONES, key=lambda one: abs(ahead - one))
    if abs(ahead - zone) > START_SLACK:
        return None
    if not zone:  # many cameras call their own clock UTC, so this reveals nothing
        return _face(trusted)
    if trusted.tzinfo:
        return trusted.astimezone(timezone(zone))
    return trusted.replace(tzinfo=timezone(zone))


def _doubt_of_length(named: list[datetime], length: timedelta) -> str:
    """A warning if the file plays for less than its name spans, or else nothing.

    A recorder that pauses may close up its timestamps, which only a named end can show.
    """
    spanned = seconds_between(named[0], named[1]) if len(named) > 1 and length else None
    if spanned is None or spanned <= (length + START_SLACK).total_seconds():
        return ""
    return (
        f"its name spans {timecode(spanned)}, but it plays for {timecode(length.total_seconds())}; "
        "times count from the start in the file name, and are early after any pause"
    )


def _face(moment: datetime) -> datetime:
    """What a clock on the wall shows."""
    return moment.replace(tzinfo=None)


def _parsed(text: str | None, origin: str) -> Clock | None:
    """The clock that a tag's text gives. A date alone will not do."""
    if not (text and re.search(r"\d[T ]\d", text)):
        return None
    try:
        start = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return Clock(start, origin) if FIRST_PLAUSIBLE_YEAR <= start.year < datetime.max.year else None


# Dates and times in the names of files and their folders. Only the year first, and with seconds:
# any other order of day and month would be a guess.


def moments_in(path: Path) -> list[datetime]:
    """The dates and times in a file's name, in order. A second one marks the recording's end."""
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
    """Whether it is plainly a time. Six bare digits may be a counter."""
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
