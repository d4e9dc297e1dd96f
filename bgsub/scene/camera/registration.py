"""Where each frame lies in the scene, and when that cannot be told."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.camera.views import CUT_SHARE, NUDGE_SHARE, STEADY
from bgsub.scene.geometry import IDENTITY, Size, size_of, travel
from bgsub.scene.judge.reader import unjudged
from bgsub.scene.model import Model, Reading

WILD_SHARE = 0.15  # of the picture: a larger mask is checked for being the camera's doing
SUDDEN_SECONDS = 0.11  # a lorry takes longer than this to fill the view, and a whip pan does not
STILL_STEP = NUDGE_SHARE / 5  # of the diagonal: a smaller step between frames has no direction
SHAKE_SHARE = 0.08  # a camera shakes if it reverses its direction in this share of frames
SHAKE_RATE = 0.02  # the weight of each frame in that share


class Registration:
    """Follows the camera from frame to frame. If the user says it is `fixed`, it is never lost."""

    def __init__(self, fixed: bool):
        self._fixed = fixed
        self.warp = IDENTITY  # from the scene to the last frame that was found
        self._step = IDENTITY  # to that frame from the one before
        self.outward = 0  # frames in a row for which it has moved the same way
        self._shaking = 0.0  # the share of recent frames in which it turned about
        self._calm: tuple[float, Reading] | None = None  # the last with a small mask
        self._mask: np.ndarray | None = None  # of the last frame, if that was found
        self.lost_since: float | None = None

    @property
    def is_shaking(self) -> bool:
        return self._shaking > SHAKE_SHARE

    def move(self, warp: np.ndarray) -> None:
        """Go on in a scene that has been redrawn. `warp` leads from the old one to the new."""
        self.warp = self.warp @ np.linalg.inv(warp)

    def align(self, model: Model, luma: np.ndarray) -> np.ndarray | None:
        """The warp to a frame of a camera that is taken to be fixed; None if it has not moved."""
        warp = model.aligner.find(luma, self.warp)
        may_be_panning = self.outward > 1 and not (self._fixed or self.is_shaking)
        if warp is None and may_be_panning:  # a pan soon goes further than the aligner searches
            return model.landmarks.locate(luma, [self._step @ self.warp])
        return warp

    def locate(self, model: Model, luma: np.ndarray, hint: np.ndarray | None) -> np.ndarray | None:
        """The warp from a canvas to a frame; None if it cannot be found.

        A `hint` is a rough warp that is known by other means.
        """
        carried_on = self._step @ self.warp
        if hint is None:
            guesses = [carried_on]
        elif self.lost_since is None:
            guesses = [carried_on, hint]
        else:
            guesses = [hint, carried_on]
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
            least = CUT_SHARE / 2 if is_at_rest else CUT_SHARE
            if _likeness(reading) < least:
                return self.lost(reading, time)
        warp = IDENTITY if reading.warp is None else reading.warp
        step = IDENTITY if warp is IDENTITY else warp @ np.linalg.inv(self.warp)
        self._note_direction(step, size_of(reading.mask))
        self._step = step if self.lost_since is None else IDENTITY
        self.warp = warp
        self.lost_since = None
        return replace(reading, step=step) if reading.is_moving else reading

    def lost(self, reading: Reading, time: float | None) -> Reading:
        """The reading of a frame whose position is not known."""
        if self.lost_since is None:
            self.lost_since = time or 0.0
        self._step = IDENTITY
        self._mask = None
        return replace(unjudged(reading.frame, reading.frame, reading.lighting), is_lost=True)

    def _note_direction(self, step: np.ndarray, size: Size) -> None:
        """Count the frames for which the camera keeps its direction, and how often it turns."""
        length = 0.0 if step is IDENTITY else travel(step, size)
        if length < STILL_STEP:
            self.outward = 0
        elif travel(step @ np.linalg.inv(self._step), size) < length:  # much like the last step
            self.outward += 1
        else:
            self.outward = 1
        turned = 1.0 if self.outward == 1 else 0.0
        self._shaking += SHAKE_RATE * (turned - self._shaking)

    def _may_have_turned(self, reading: Reading, time: float | None) -> bool:
        """Whether a large mask could mean that the camera looks somewhere else."""
        if self._fixed:
            return False
        if reading.is_moving or self.lost_since is not None:
            return True
        if self.is_shaking or time is None or not self._calm:
            return False
        calm_time, calm_reading = self._calm
        if time - calm_time > SUDDEN_SECONDS:
            return False
        # Water and leaves never match their background, so a sudden mismatch says nothing there.
        return self.outward > 1 or _likeness(calm_reading) > STEADY


def _likeness(reading: Reading) -> float:
    """The share of edges that frame and background have in common, upright or level ones.

    The lesser counts, since a pan leaves the level ones in place.
    """
    seen = _edges_by_direction(reading.frame)
    known = _edges_by_direction(reading.background)

    def in_common(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first * second).sum(axis=(1, 2, 3))

    most = np.maximum(in_common(seen, seen), in_common(known, known))
    return float((in_common(seen, known) / (most + 1)).min())


def _edges_by_direction(picture: np.ndarray) -> np.ndarray:
    """The two halves of its signature: the slopes across, and the slopes down."""
    return np.array(np.split(structure.signature(picture[0]), 2, axis=2))
