"""Where each frame lies in the scene, and when that cannot be told."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.geometry.warps import IDENTITY, travel
from bgsub.scene import structure
from bgsub.scene.camera.views import CUT_SHARE, NUDGE_SHARE, STEADY
from bgsub.scene.judge.reader import unjudged
from bgsub.scene.model import Model, Reading

WILD_SHARE = 0.15  # of the picture: a larger mask is checked for being the camera's doing
SUDDEN_SECONDS = 0.11  # a lorry takes longer than this to fill the view, and a whip pan does not
SHAKE_SHARE = 0.08  # a camera shakes if it reverses its direction in this share of frames
SHAKE_RATE = 0.02  # the weight of each frame in that share


class Registration:
    """A camera that is `fixed` by the user's word is never lost."""

    def __init__(self, fixed: bool):
        self._fixed = fixed
        self.warp = IDENTITY  # from the scene to the last frame that was found
        self._step = IDENTITY
        self.outward = 0  # frames in a row for which it has moved the same way
        self._shaking = 0.0  # the share of recent frames in which it turned about
        self._calm: tuple[float, Reading] | None = None  # the last with a small mask
        self._mask: np.ndarray | None = None  # of the last frame, if that was found
        self.lost_since: float | None = None

    @property
    def is_shaking(self) -> bool:
        return self._shaking > SHAKE_SHARE

    def move(self, warp: np.ndarray) -> None:
        """The scene has been redrawn. `warp` leads from the old one to the new."""
        self.warp = self.warp @ np.linalg.inv(warp)

    def align(self, model: Model, luma: np.ndarray) -> np.ndarray | None:
        """For a camera that is taken to be fixed. One that sets off soon outruns the aligner."""
        warp = model.aligner.find(luma, self.warp)
        may_be_panning = self.outward > 1 and not (self._fixed or self.is_shaking)
        if warp is None and may_be_panning:
            return model.landmarks.locate(luma, [self._step @ self.warp])
        return warp

    def locate(self, model: Model, luma: np.ndarray, hint: np.ndarray | None) -> np.ndarray | None:
        """On a canvas. A `hint` is a rough warp that is known by other means."""
        guesses = [] if hint is None else [hint]
        guesses.insert(self.lost_since is not None, self._step @ self.warp)
        warp = model.landmarks.locate(luma, guesses)
        if warp is None and self._mask is not None:
            return model.landmarks.locate_past(luma, self._mask, guesses[0])
        return warp

    def vetted(self, reading: Reading, time: float | None) -> Reading:
        """The reading with the camera's step, or emptied if the frame is not of this scene.

        Snapshots have no `time`, since anything may happen between two of them.
        """
        self._mask = reading.mask
        if cv2.countNonZero(reading.mask) < WILD_SHARE * reading.mask.size:
            self._calm = None if time is None else (time, reading)
        elif self._may_have_turned(reading, time):
            # A branch that swings before a fixed camera leaves some of the view in place.
            is_at_rest = not reading.is_moving and self.lost_since is None
            if _likeness(reading) < CUT_SHARE / (1 + is_at_rest):
                return self.lost(reading, time)
        warp = IDENTITY if reading.warp is None else reading.warp
        step = IDENTITY
        size = size_of(reading.mask)
        if warp is not IDENTITY:
            step = warp @ np.linalg.inv(self.warp)
        if step is IDENTITY or (length := travel(step, size)) < NUDGE_SHARE / 5:
            self.outward = 0
        else:
            self.outward = (
                self.outward + 1 if travel(step @ np.linalg.inv(self._step), size) < length else 1
            )
        self._shaking += SHAKE_RATE * ((self.outward == 1) - self._shaking)
        self._step = step if self.lost_since is None else IDENTITY
        self.warp = warp
        self.lost_since = None
        return replace(reading, step=step) if reading.is_moving else reading

    def lost(self, reading: Reading, time: float | None) -> Reading:
        self.lost_since = (time or 0.0) if self.lost_since is None else self.lost_since
        self._step = IDENTITY
        self._mask = None
        return replace(unjudged(reading.frame, reading.frame, reading.lighting), is_lost=True)

    def _may_have_turned(self, reading: Reading, time: float | None) -> bool:
        if self._fixed or reading.is_moving or self.lost_since is not None:
            return not self._fixed
        if self.is_shaking or time is None or not self._calm:
            return False
        # Water and leaves never match their background, so a sudden mismatch says nothing there.
        is_sudden = time - self._calm[0] <= SUDDEN_SECONDS
        return is_sudden and (self.outward > 1 or _likeness(self._calm[1]) > STEADY)


def _likeness(reading: Reading) -> float:
    """The share of edges that frame and background have in common, upright or level ones.

    The lesser counts, since a pan leaves the level ones in place.
    """
    seen, known = (
        np.array(np.split(structure.signature(one[0]), 2, axis=2))
        for one in (reading.frame, reading.background)
    )
    shared, *own = (
        (one * other).sum(axis=(1, 2, 3))
        for one, other in ((seen, known), (seen, seen), (known, known))
    )
    return float((shared / (np.maximum(*own) + 1)).min())
