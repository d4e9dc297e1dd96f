"""Find a clock that is burnt into the picture, so that a scan can look past it."""

import math
from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from bgsub.scene.blob import Blob, blobs_of
from bgsub.scene.geometry import Size
from bgsub.scene.planes import BLUR, as_mask, square

BORDER_SHARE = 0.2  # of the height, at the top and the bottom, where cameras put their captions
TALLEST_SHARE = 0.12  # of the height, for a digit
SHORTEST_BEAT = 0.7  # seconds; frames come at times of their own, and not as the digit changes
LONGEST_BEAT = 1.3
STROKE_LEVELS = 24  # a caption is white or black in any light; a codec's ringing is fainter
JUMP_SECONDS = 0.25  # that a codec may take to show the new digit
BEATS = 3  # in a row, with rest between them; nothing that passes by does that
# How far other digits reach before the last one, in its heights.
SECONDS_WIDTH = 1.2
TIME_WIDTH = 4  # only hours and dates lie further off, and those seldom change


class Captions:
    """Is shown successive frames of this `size`, and knows where a clock has just been ticking."""

    def __init__(self, size: Size, working_size: Size):
        width, height = working_size
        self._scale = size[0] / width
        self._border = round(BORDER_SHARE * height)
        self._tallest = round(TALLEST_SHARE * height)
        self.luma = np.zeros((height, width), np.float32)  # of the last frame
        self._time = -math.inf
        self._changed_at = np.full((height, width), -math.inf)
        # Each beat changes other strokes of a digit, so beats are timed over all that lies near.
        self._stirred_at = self._changed_at.copy()
        self._beats = np.zeros((height, width), np.int32)
        self._digits: list[Blob] | None = None  # that tick; until they are asked for

    def watch(self, luma: np.ndarray, time: float) -> None:
        """Take in the next frame, at the working size."""
        last = self.luma
        # Where frames are as far apart as a clock's beats, everything seems to tick.
        is_fluent = time - self._time < SHORTEST_BEAT / 2
        self.luma = luma
        self._time = time
        self._digits = None
        if not is_fluent:
            self._beats[:] = 0
            return
        changed = cv2.absdiff(luma, last) > STROKE_LEVELS
        changed[self._border : len(changed) - self._border] = False
        if changed.any():
            self._changed_at[changed] = time
            self._count_beats(cv2.dilate(as_mask(changed), square(self._tallest | 1)) > 0)

    def cover(self, boxes: Iterable[Sequence[float]]) -> bool:
        """Whether each box lies within a clock. It is left, top, right and bottom, at full size."""
        clocks = [self._scale * _with_those_before(one, TIME_WIDTH) for one in self._last_digits()]
        return all(any(_is_within(box, clock) for clock in clocks) for box in boxes)

    def differ(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two frames' luma differs within a clock, apart from its seconds."""
        for digit in self._last_digits():
            left, top, _, bottom = _with_those_before(digit, TIME_WIDTH)
            right = _with_those_before(digit, SECONDS_WIDTH)[0]
            minutes = np.s_[top:bottom, left:right]
            if (np.abs(first[minutes] - second[minutes]) > STROKE_LEVELS).any():
                return True
        return False

    def _count_beats(self, stirred: np.ndarray) -> None:
        stirred[stirred] = self._stirred_at[stirred] < self._time - JUMP_SECONDS
        rest = self._time - self._stirred_at[stirred]
        is_beat = (rest > SHORTEST_BEAT) & (rest < LONGEST_BEAT)
        self._beats[stirred] = (self._beats[stirred] + 1) * is_beat
        self._stirred_at[stirred] = self._time

    def _last_digits(self) -> list[Blob]:
        """The digit that counts the seconds of each clock, with a margin of `BLUR`."""
        if self._digits is None:
            is_ticking = self._beats >= BEATS
            if not is_ticking.any():
                return []
            is_ticking &= self._stirred_at > self._time - LONGEST_BEAT
            is_ticking &= self._changed_at > self._time - BEATS * LONGEST_BEAT
            digits = blobs_of(cv2.dilate(as_mask(is_ticking), square(2 * BLUR + 1)))
            self._digits = [one for one in digits if len(one.pixels) <= self._tallest + 2 * BLUR]
        return self._digits


def _with_those_before(digit: Blob, width: float) -> np.ndarray:
    """The edges of a digit, and of the text for so many of its heights before it."""
    left, top, right, bottom = digit.edges
    height = bottom - top - 2 * BLUR
    return np.array([max(left - round(width * height), 0), top, right, bottom])


def _is_within(box: Sequence[float], place: np.ndarray) -> bool:
    return bool((place[:2] <= box[:2]).all() and (place[2:] >= box[2:]).all())
