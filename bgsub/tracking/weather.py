"""What else is in the air: drops and insects that come and go, and rain or snow that falls."""

import math
from bisect import bisect
from collections import deque
from collections.abc import Sequence

import numpy as np

from bgsub.tracking.evidence import Evidence

SMALL_SHARE = 0.002  # of the picture: the most that a flake or a drop covers
SWARM = 6  # the fewest small tracks that can be weather
SWARM_SECONDS = 3.0  # the time within which they must have been seen
ALIGNED = 0.5  # the cosine between two directions that count as one


class Weather:
    def __init__(self, size: tuple[int, int]):
        self._width = size[0]
        self._small = SMALL_SHARE * math.prod(size)
        self._recent: dict[Evidence, float] = {}  # when each was last under way
        self._rejected: deque[tuple[float, float]] = deque()  # when each ended, and its area

    def note_rejected(self, one: Evidence) -> None:
        """A track has ended that was too brief or too jerky to be a thing."""
        self._rejected.append((one.seen, one.mean_area))

    def watch(self, seen: Sequence[Evidence], time: float, interval: float) -> None:
        """Add to the evidence on a frame's objects."""
        while self._rejected and self._rejected[0][0] < time - SWARM_SECONDS:
            self._rejected.popleft()
        areas = sorted(area for _, area in self._rejected)
        for one in seen:
            one.rivals = len(areas) - bisect(areas, one.mean_area)
        self._watch_the_fall(seen, time, interval)

    def _watch_the_fall(self, seen: Sequence[Evidence], time: float, interval: float) -> None:
        """Rain and snow are many small things, all over the picture, that fall the same way."""
        if not (specks := [one for one in seen if self._is_speck_under_way(one)]):
            return
        since = time - SWARM_SECONDS
        self._recent = {one: last for one, last in self._recent.items() if last > since}
        self._recent |= dict.fromkeys(specks, time)
        if (fall := self._fall()) is not None:
            for speck in specks:
                if speck.heading @ fall > ALIGNED * math.hypot(*speck.heading):
                    speck.falling_seconds += interval

    def _is_speck_under_way(self, one: Evidence) -> bool:
        return one.is_shown and one.peak_area < min(self._small, math.hypot(*one.heading) ** 2)

    def _fall(self) -> np.ndarray | None:
        if len(self._recent) < SWARM:
            return None
        headings = np.array([one.heading for one in self._recent])
        heading = (headings / np.maximum(np.hypot(*headings.T), 1)[:, None]).mean(axis=0)
        # Traffic shares a heading too, but keeps to its road.
        is_everywhere = 2 * np.ptp([one.latest.box[0] for one in self._recent]) > self._width
        return heading / math.hypot(*heading) if is_everywhere and heading[1] > ALIGNED else None
