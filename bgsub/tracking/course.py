"""Mend a track's rough boxes from its course, just before and after each of them."""

from collections import deque
from itertools import takewhile

import numpy as np

from bgsub.tracking import bbox

COURSE_SECONDS = 1.0  # to either side: about two strides, or the time to pass behind a post
MOST_SHIFT = 0.5  # of its size, for each edge, since a thing that darts about has no such course


class Course:
    """One track's boxes in the frames that are still open, and in the second before those."""

    def __init__(self) -> None:
        self._boxes: deque[tuple[float, ...]] = deque()  # the time, and then the four edges

    def add(self, time: float, left: int, top: int, width: int, height: int) -> None:
        self._boxes.append((time, left, top, left + width, top + height))

    def settle(self, time: float) -> None:
        """No box before this time will be asked for."""
        while self._boxes and self._boxes[0][0] <= time - COURSE_SECONDS:
            self._boxes.popleft()

    def box_at(self, time: float) -> tuple[int, int, int, int]:
        """x, y, width and height at the last settled time, by a line fitted to each edge."""
        near = np.array(list(takewhile(lambda one: one[0] < time + COURSE_SECONDS, self._boxes)))
        offsets = near[:, 0] - time
        boxes = near[:, 1:]
        weights = 1 - abs(offsets) / COURSE_SECONDS
        weights /= weights.sum()
        middle = weights @ offsets
        leverage = weights * (offsets - middle)
        speeds = leverage @ boxes / (leverage @ offsets + 1e-9)
        fitted = weights @ boxes - speeds * middle

        seen = boxes[abs(offsets).argmin()]
        slack = MOST_SHIFT * np.tile(abs(bbox.sides(fitted)), 2)
        fitted = fitted.clip(seen - slack, seen + slack)
        # No edge goes where it has not been, such as out of the picture.
        left, top, right, bottom = np.rint(fitted.clip(boxes.min(axis=0), boxes.max(axis=0)))
        return int(left), int(top), int(max(right - left, 1)), int(max(bottom - top, 1))
