"""Tell whether a single frame shows anything, and so whether those around it need analysing."""

import copy

import numpy as np

from bgsub.scene.adapt.captions import Captions
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.geometry import Size, size_of
from bgsub.scene.judge import reader
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.judge.decision import DOUBTFUL, candidates
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Model

# Times the sensitivity. What the analysis only just finds comes and goes from frame to frame.
KEENNESS = 1.25
UNSETTLED = 0.01  # the confidence in a look that only the next can prove empty


class Scout:
    """Judges frames of this `size` by a follower's model and close-up, and changes neither.

    It looks past the `captions`.
    """

    def __init__(
        self,
        follower: FileFollower,
        close_up: CloseUp | None,
        captions: Captions,
        size: Size,
        min_area: int,
    ):
        sensitivity = KEENNESS * follower.sensitivity
        registration = copy.copy(follower.registration)
        self._follower = FileFollower(follower.model, sensitivity, follower.settling, registration)
        self._close_up = close_up and CloseUp(close_up.residual, close_up.tolerance, sensitivity)
        self._captions = captions
        self._last_luma = captions.luma
        self._had_changed = False  # whether the last look's clock had, apart from its seconds
        self._size = size
        self._least_area = min_area / 2  # its outlines are rough

    def confidence(self, frame: np.ndarray, half: np.ndarray | None, time: float) -> float:
        """That of the surest thing in a frame, which is given at the working size and at `half`.

        It is 0 if there is none, and 1 if the camera is lost.
        """
        self._follower.cache.last = None  # or a thing of a few pixels would pass for no change
        reading = self._follower.read(frame, time)
        if not reading.judged:
            return float(reading.is_lost)
        scale = tuple(np.divide(self._size, size_of(frame)))
        blobs = list(candidates(reading.confidence, np.zeros_like(reading.mask), scale))
        if self._close_up and half is not None:
            blobs += self._close_up.find(half, reading)
        large = (one for one in blobs if one.area >= self._least_area)
        things = (one for one in large if not self._captions.cover([one.edges]))
        return max([self._among_digits(frame[0]), *(one.confidence for one in things)])

    def _among_digits(self, luma: np.ndarray) -> float:
        """The confidence in a thing within a clock: it changes look after look, unlike a minute."""
        has_changed = self._captions.differ(self._last_luma, luma)
        confidence = 1.0 if self._had_changed else UNSETTLED
        self._last_luma = luma
        self._had_changed = has_changed
        return confidence if has_changed else 0.0


def shows_the_same(before: np.ndarray, after: np.ndarray, sensitivity: float) -> bool:
    """Whether nothing has come or gone between two frames, whatever the light has done."""
    if is_blank(thumbnail(after)):  # it shows no scene
        return False
    reading = reader.read(Model.of_picture(before), after, None, None, sensitivity)
    return bool(reading.confidence.max() <= DOUBTFUL)
