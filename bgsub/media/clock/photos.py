"""The times of a folder's photographs."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from bgsub.media.clock.trust import Clock, of_photo, seconds_between
from bgsub.media.images import read_exif
from bgsub.runtime.stopping import check_stop

FIRST_FEW = 3
LONGEST_BURST = 30  # more pictures than this with one and the same time only copy it


def clocks_of(files: Sequence[Path]) -> list[Clock | None]:
    """When each was taken. Empty if the first few do not say, which spares reading the rest."""
    clocks = map(_clock_of, files)
    first = list(islice(clocks, FIRST_FEW))
    return [*first, *clocks] if any(first) else []


def _clock_of(file: Path) -> Clock | None:
    check_stop()  # a card may hold many thousands
    return of_photo(file, read_exif(file))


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
    # Where the camera's clock was set back, the usual step stands in.
    steps = np.where(steps > 0, steps, np.median(steps[steps > 0]))
    return np.cumsum([0, *steps])
