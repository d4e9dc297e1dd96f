"""The date and time of day at which a recording began, where it says so plainly."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# Cameras whose clock was never set, and containers with no date, give years before this.
FIRST_PLAUSIBLE_YEAR = 2001
LONGEST_BURST = 30  # more pictures than this with one and the same time only copy it
# Year first, and with seconds: any other order of day and month would be a guess.
_DATED = re.compile(
    r"(?<!\d)(20\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[-_T ]| at )?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
    r"(?:\.?(\d{3}))?(?!\d)(Z(?![a-z])|\+\d\d:?\d\d(?!\d))?"
)


class Clock(NamedTuple):
    """`start` is the moment of time 0. It has an offset only where that is known."""

    start: datetime
    origin: str  # "wall clock", "--clock", "container", "EXIF" or "file name"

    def at(self, seconds: float) -> datetime | None:
        try:
            return self.start + timedelta(seconds=seconds)
        except OverflowError:
            return None


def from_name(name: str) -> Clock | None:
    """The first date in a name such as `cam1_2026-03-14_21-30-00.mp4`; a second marks its end."""
    if not (match := _DATED.search(name)):
        return None
    year, _, month, day, hour, minute, second, fraction, offset = match.groups("")
    text = f"{year}-{month}-{day}T{hour}:{minute}:{second}.{fraction or 0}{offset}"
    return _plausible(text, "file name")


def without_dates(name: str) -> str:
    return _DATED.sub("*", name)


def of_video(path: Path, created: str | None) -> Clock | None:
    """`created` is the container's own date."""
    has_time = created and re.search(r"\d[T ]\d", created)
    return (has_time and _plausible(str(created), "container")) or from_name(path.name)


def from_exif(tags: dict[str, object]) -> Clock | None:
    """Only the time of exposure: `DateTime` alone is when some program saved the file."""
    taken, fraction, offset = (
        str(tags.get(f"{name}Original", "")).strip("\0 :")
        for name in ("DateTime", "SubsecTime", "OffsetTime")
    )
    fraction = fraction if fraction.isdigit() else "0"
    return _plausible(f"{taken.replace(':', '-', 2)}.{fraction}{offset}", "EXIF")


def of_stills(
    files: Sequence[Path], read_exif: Callable[[Path], dict[str, Any]]
) -> list[Clock | None]:
    """When each was taken. Empty if the first few do not say, which spares reading the rest."""
    if any(from_exif(read_exif(file)) for file in files[:3]):
        return [from_exif(read_exif(file)) for file in files]
    return []


def times_of(taken: Sequence[Clock | None]) -> np.ndarray | None:
    """Rising seconds from the first still, unless most have no time or all have the same."""
    known = [(at, one.start) for at, one in enumerate(taken) if one]
    if len(known) < max(2, len(taken) / 2):
        return None
    first = known[0][1]
    seconds = [seconds_between(first, start) for _, start in known]
    if None in seconds or (len(known) > LONGEST_BURST and not any(seconds)):
        return None
    times = np.interp(range(len(taken)), [at for at, _ in known], np.array(seconds, float))
    # Most cameras give whole seconds, so the pictures of a burst are spread over theirs.
    for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        times[run] += np.arange(len(run)) / len(run)
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    return np.cumsum(
        [0, *np.where(steps > 0, steps, np.median(steps[steps > 0]))]
    )  # a clock set back


def seconds_between(earlier: datetime, later: datetime) -> float | None:
    """None if only one of them has an offset."""
    comparable = (earlier.tzinfo is None) == (later.tzinfo is None)
    return (later - earlier).total_seconds() if comparable else None


def _plausible(text: str, origin: str) -> Clock | None:
    try:
        start = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return Clock(start, origin) if start.year >= FIRST_PLAUSIBLE_YEAR else None
