"""Whether a part repeats the end of the one before, as their clocks claim.

Clocks can be wrong, or belong to two cameras. Footage is left out only if its pictures agree.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.media.picture import Picture

THUMBNAIL = (96, 54)  # small enough to average noise away, and to hold hours
CLOCK_ERROR = 1  # whole seconds by which the two may be out of step, as names are rounded
ENCODING_LEVELS = 16  # grey levels by which two encodings of one picture differ, at that size


class Repeat(NamedTuple):
    """The beginning of a part that is left out."""

    frames: int
    seconds: float


NO_REPEAT = Repeat(0, 0.0)


def repeat_of(
    ending: Iterable[Picture], since: float, beginning: Iterable[Picture], seconds: float
) -> Repeat | None:
    """None unless the first `seconds` of `beginning` show only what `ending` does from `since`."""
    darkest: dict[int, np.ndarray] = {}
    brightest: dict[int, np.ndarray] = {}
    for picture in ending:
        second = math.floor(picture.time - since)
        small = _thumbnail(picture)
        darkest[second] = np.minimum(darkest.get(second, small), small)
        brightest[second] = np.maximum(brightest.get(second, small), small)

    def was_seen(picture: Picture) -> bool:
        second = math.floor(picture.time)
        small = _thumbnail(picture).astype(np.int16)
        near = [at for at in range(second - CLOCK_ERROR, second + CLOCK_ERROR + 1) if at in darkest]
        if not near:
            return False
        below = np.min([darkest[at] for at in near], axis=0) - small
        above = small - np.max([brightest[at] for at in near], axis=0)
        return bool(max(below.max(), above.max()) <= ENCODING_LEVELS)

    frames = 0
    for picture in beginning:
        if picture.time >= seconds - 1e-3 or not was_seen(picture):
            # The repeat may truly end that much before the clocks say.
            is_near_end = picture.time >= seconds - CLOCK_ERROR - 1e-3
            return Repeat(frames, picture.time) if is_near_end else None
        frames += 1
    return Repeat(frames, math.inf)


def _thumbnail(picture: Picture) -> np.ndarray:
    return cv2.resize(picture.luma(), THUMBNAIL, interpolation=cv2.INTER_AREA)
