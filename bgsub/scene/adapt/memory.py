"""Remember the backgrounds that a view has had, and know one when the scene returns to it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bgsub.scene.camera.views import LOOK_SECONDS
from bgsub.scene.judge.ghosts import shows_a_thing
from bgsub.scene.light import LEAST_SHARE, is_switch, thumbnail
from bgsub.scene.model import Model, Reading
from bgsub.scene.planes import alike, brightness, contrast, square

MOST_KEPT = 4  # enough for two lamps, each on or off
# A model has proved itself after so many looks, and is then renewed. If that were done sooner,
# a slow spoiling would follow into it.
PROVEN_LOOKS = 200
CLEARLY_BETTER = 3  # times as many pixels must be put right as wrong


@dataclass(eq=False)
class _Kept:
    model: Model
    looks: int = 0  # for which the background was this one


class Memory:
    """Whatever spoils a plate, be it a lamp's shadows or someone at the lens, is undone here."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []  # the one that served last comes last
        self._looked_at = -math.inf
        self._level = 0.0  # the frame's brightness then

    def forget(self) -> None:
        self._kept = []
        self._looked_at = -math.inf

    def better_model(self, model: Model, reading: Reading, time: float | None) -> Model | None:
        """An earlier model that explains this reading's frame, where `model` does not.

        `model` is itself kept, if it is like none of those. Snapshots have no `time`.
        """
        level = brightness(reading.frame)
        is_due = time is None or not 0 <= time - self._looked_at < LOOK_SECONDS
        has_switched = is_switch(self._level, level)
        if not (is_due or has_switched):
            return None
        self._looked_at = time or 0.0
        self._level = level
        gains = {kept: _gain(kept.model, model, reading) for kept in reversed(self._kept)}
        best = max(gains, key=gains.__getitem__, default=None)
        if best and gains[best] > 0:
            # Light that changes slowly and misleads no mask is left for the model to learn.
            return best.model if has_switched or cv2.countNonZero(reading.mask) else None
        self._note_service(best if best and gains[best] == 0 else _Kept(model), model)
        return None

    def _note_service(self, kept: _Kept, model: Model) -> None:
        kept.looks += 1
        if kept.looks % PROVEN_LOOKS == 0:
            kept.model = model
        others = [one for one in self._kept if one is not kept]
        if len(others) == MOST_KEPT:
            others.remove(min(others, key=lambda one: min(one.looks, PROVEN_LOOKS)))
        self._kept = [*others, kept]


def _gain(earlier: Model, model: Model, reading: Reading) -> float:
    """The share of the frame that an earlier model would put right, if it is clearly better.

    Otherwise it is 0 if the two are the same background, and -1 if they are not.
    """
    if earlier is model:
        return 0
    frame = reading.placed
    background = reading.lighting.background
    small = thumbnail(frame)
    is_right = _explains(thumbnail(background), small)
    was_right = _explains(earlier.subspace.fitted_thumbnail(small, earlier.trust(frame)), small)
    mended = was_right & ~is_right
    broken = float(np.mean(is_right & ~was_right))
    if mended.mean() <= max(LEAST_SHARE, CLEARLY_BETTER * broken):
        return 0 if broken < LEAST_SHARE else -1
    # A car that parks where one stood before has arrived all the same.
    return -1 if shows_a_thing(frame, background, _around(mended)) else mended.mean() - broken


def _explains(background: np.ndarray, small: np.ndarray) -> np.ndarray:
    return alike(small, background, contrast(small))


def _around(place: np.ndarray) -> np.ndarray:
    return cv2.dilate(place.view(np.uint8), square(3)) > 0
