"""Choose the parts of a half-size frame that `closeup` has the network judge."""

import math
from collections import defaultdict
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.blob import Place, place_of
from bgsub.scene.judge.large import byte_planes
from bgsub.scene.judge.network import STRIDE
from bgsub.scene.judge.windows import CONTEXT
from bgsub.scene.planes import square
from bgsub.scene.sizes import Size

# So much of a frame is judged, so that rain cannot take all the time.
MOST_PIXELS = 14_000
MOST_SHARE = 0.027  # of a frame larger than 1080p, which takes longer in any case

Spot = tuple[int, int, int, int]  # x, y, width and height


class EmptyWindow(NamedTuple):
    """A window that was judged to hold nothing, and need not be judged again until it changes.

    Doubtful windows are not remembered: a doubt that was only repeated would pass for evidence.
    """

    window: Place
    seen: np.ndarray

    def holds(self, spot: Spot) -> bool:
        rows, columns = self.window
        x, y, width, height = spot
        holds_rows = rows.start <= y and y + height <= rows.stop
        holds_columns = columns.start <= x and x + width <= columns.stop
        return holds_rows and holds_columns

    def is_unchanged(self, half: np.ndarray, levels: float) -> bool:
        """Whether a new frame is within these `levels` of the one that was judged."""
        return bool(byte_planes.distance(half[:, *self.window], self.seen).max() <= levels)


def spots_of(excess: np.ndarray) -> list[Spot]:
    """The groups of pixels that are not 0 in a plane, those with the largest sum first."""
    left, top, width, height = cv2.boundingRect(excess)
    if not width:
        return []
    near = cv2.dilate(excess[top : top + height, left : left + width], square(CONTEXT + 1))
    outlines, _ = cv2.findContours(
        near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(left, top)
    )
    spots = [cv2.boundingRect(outline) for outline in outlines]
    return sorted(spots, key=lambda spot: -cv2.sumElems(excess[place_of(spot)])[0])


def windows_for(spots: list[Spot], size: Size) -> list[list[Place]]:
    """Squares around as many spots as there is time for, in groups of one size."""
    groups: dict[int, list[Place]] = defaultdict(list)
    spare = max(MOST_PIXELS, MOST_SHARE * math.prod(size))
    for x, y, width, height in spots:
        side = STRIDE * math.ceil((max(width, height) + CONTEXT) / STRIDE)
        if side**2 <= spare / 2:  # one spot must not crowd out the rest
            spare -= side**2
            rows = _span(y + height // 2, side, size[1])
            columns = _span(x + width // 2, side, size[0])
            groups[side].append((rows, columns))
    return list(groups.values())


def _span(middle: int, side: int, limit: int) -> slice:
    first = max(min(middle - side // 2, limit - side), 0)
    return slice(first, first + side)
