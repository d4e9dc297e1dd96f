"""When a recording began. The order of trust:

1. `--clock`, and for a stream the wall clock. Whoever opens the input sets these.
2. The time of shooting, which programs keep: a photograph's EXIF, or Apple's tag in a video.
3. The name of the file, with its folders. A recorder gives it as it starts, and copies keep it.
4. The container's creation time. Android stamps the end there, and an export its own day.

The first that is there is used. A later one may add the zone; if it disagrees, that is told.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from bgsub.media.clock.names import moments_in
from bgsub.media.ffmpeg.contents import Contents
from bgsub.options.times import shown_clock, timecode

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


class Clock(NamedTuple):
    """`start` is the moment of time 0. With no offset, it is by the camera's own clock."""

    start: datetime
    origin: str
    doubt: str = ""  # what speaks against it, for the user to read

    def at(self, seconds: float) -> datetime | None:
        try:
            return self.start + timedelta(seconds=seconds)
        except OverflowError:
            return None


def of_video(path: Path, contents: Contents, has_own_tags: bool = True) -> Clock | None:
    """A part that was cut from a longer file bears that file's tags, and not its own."""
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
    """Only the time of exposure counts: `DateTime` alone is when some program saved the file."""
    taken, fraction, offset = (
        str(exif.get(f"{name}Original", "")).strip("\0 :")
        for name in ("DateTime", "SubsecTime", "OffsetTime")
    )
    fraction = fraction if fraction.isdigit() else "0"
    shot = _parsed(f"{taken.replace(':', '-', 2)}.{fraction}{offset}", EXIF)
    by_name = next((Clock(moment, NAME) for moment in moments_in(path)), None)
    return _checked(shot, by_name) if shot else by_name


def seconds_since(clock: str, now: datetime) -> float:
    """From a stored time of day; 0 if there is none, or it cannot be told, or lies ahead."""
    passed = seconds_between(datetime.fromisoformat(clock), now) if clock else None
    return max(passed or 0.0, 0.0)


def seconds_between(earlier: datetime, later: datetime) -> float | None:
    """None if one is by a camera's own clock, and the other known only in UTC."""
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
    """A timecode follows the camera's own clock, which a GoPro also stamps as if it were UTC."""
    if not (match := re.match(r"(\d\d):(\d\d):(\d\d)", code)) or moment.utcoffset():
        return False
    hours, minutes, seconds = map(int, match.groups())
    since_midnight = moment - moment.replace(hour=0, minute=0, second=0)
    ahead = since_midnight - timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return abs(ahead) <= TIMECODE_DRIFT


def _checked(trusted: Clock, other: Clock | None, length: timedelta = timedelta()) -> Clock:
    """`other` may mark either end of a recording of this length."""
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
    """A recorder that pauses may close up its timestamps, which only a named end can show."""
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
    """A date alone will not do."""
    if not (text and re.search(r"\d[T ]\d", text)):
        return None
    try:
        start = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return Clock(start, origin) if FIRST_PLAUSIBLE_YEAR <= start.year < datetime.max.year else None
