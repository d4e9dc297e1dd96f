"""A timeline's axis. A gap that would crowd out all else is cut out of it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

Interval = tuple[float, float]  # seconds

SHORTEST_CUT = 18 * 3600  # a quiet day or night is worth seeing, so it is drawn to scale
CROWDING = 2  # a gap is cut only if it is this many times as long as all that stays
MOST_CUTS = 8  # more gaps are routine, as with a camera that is woken once a day
CUT_WIDTH = 3.0  # percent of the axis
SHORTEST_SECTION = 3600  # seconds beside a cut, so that a moment is not blown up to look like hours
LEAST_SHARE = 0.2  # of the longest section, for each of the others


class AxisPiece(NamedTuple):
    """The seconds from `start` to `end` lie evenly over `width` percent of the axis."""

    start: float
    end: float
    left: float
    width: float


class Axis:
    def __init__(self, intervals: Iterable[Interval]):
        """There must be at least one of the intervals to show."""
        parts = _between_cuts(_joined(intervals))
        if len(parts) > 1:
            least = max(SHORTEST_SECTION, LEAST_SHARE * max(end - start for start, end in parts))
            parts = [_widened(part, least) for part in parts]
        lengths = [max(end - start, 1e-3) for start, end in parts]
        scale = (100 - CUT_WIDTH * (len(parts) - 1)) / sum(lengths)
        self.sections: list[AxisPiece] = []
        left = 0.0
        for (start, _), length in zip(parts, lengths, strict=True):
            self.sections.append(AxisPiece(start, start + length, left, length * scale))
            left += length * scale + CUT_WIDTH
        self._times = np.ravel([(one.start, one.end) for one in self.sections])
        self._places = np.ravel([(one.left, one.left + one.width) for one in self.sections])

    def steps(self, count: int) -> np.ndarray:
        """The times between so many equal parts of the axis."""
        return np.interp(np.linspace(0, 100, count + 1)[1:-1], self._places, self._times)

    def place(self, times: np.ndarray | Interval) -> np.ndarray:
        """In percent."""
        return np.interp(times, self._times, self._places)


def _joined(intervals: Iterable[Interval]) -> list[Interval]:
    """In order, with none that meet."""
    joined: list[Interval] = []
    for start, end in sorted(intervals):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def _between_cuts(intervals: list[Interval]) -> list[Interval]:
    starts, ends = np.array(intervals).T
    gaps = starts[1:] - ends[:-1]
    longest = np.argsort(-gaps)[:MOST_CUTS]
    staying = ends[-1] - starts[0] - np.cumsum(gaps[longest])
    crowds = gaps[longest] > np.maximum(CROWDING * staying, SHORTEST_CUT)
    count = np.flatnonzero(crowds)[-1] + 1 if crowds.any() else 0
    cuts = np.sort(longest[:count])
    firsts = starts[[0, *(cuts + 1)]]
    lasts = ends[[*cuts, -1]]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _widened(part: Interval, least: float) -> Interval:
    margin = max(least - (part[1] - part[0]), 0) / 2
    return part[0] - margin, part[1] + margin
