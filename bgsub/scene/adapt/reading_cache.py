"""The work that may be skipped on a frame that is much like the last."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene.judge.decision import DOUBTFUL
from bgsub.scene.judge.reader import REDRAW_LEVELS
from bgsub.scene.model import Lighting, Reading
from bgsub.scene.planes import BLUR, LARGE_SHARE, SAME_LEVEL, SURROUND, above, square

MOVED_PIXELS = 8  # fewer changed pixels cannot make or move a distinct object
OUTLINE_SLACK = 2.5  # an outline changes that much more as it sways by a fraction of a pixel
REFIT_FRAMES = 12  # the light is fitted at least this often, since a small lamp changes few pixels
MOVING_REFIT_FRAMES = 4  # the same for a moving camera, which keeps coming to other light
DRIFT_STEP = 8  # pixels between those whose mean change shows a slow drift of the light


class ReadingCache:
    """Says when the last mask, or the last fit of the light, still serves."""

    def __init__(self, is_learnt_from: bool = True):
        """`is_learnt_from` says whether the model goes on learning from the readings."""
        self._is_learnt_from = is_learnt_from
        self._fitted_to: np.ndarray | None = None  # the thumbnail of the last fit
        self._frames_since_fit = 0
        self._limits: tuple[int, np.ndarray] | None = None  # of change since that revision
        self.last: Reading | None = None  # of the last frame that was really judged

    def repeat(
        self, frame: np.ndarray, lighting: Lighting | None, sensitivity: float
    ) -> Reading | None:
        """The last reading again, if nothing has moved since. Call it once for each frame."""
        self._frames_since_fit += 1
        last = self.last
        if not (last and last.judged):
            return None
        if last.is_moving or not lighting or last.lighting.revision != lighting.revision:
            return None
        if self._frames_since_fit >= REFIT_FRAMES:
            return None
        luma, blue, red = map(cv2.absdiff, frame, last.frame)
        moved = cv2.max(luma, cv2.max(blue, red)) > self._limits_of(last, sensitivity)
        count = np.count_nonzero(moved)
        if count >= MOVED_PIXELS:
            return None
        some = np.s_[:, ::DRIFT_STEP, ::DRIFT_STEP]
        drift = (frame[some] - last.frame[some]).mean(axis=(1, 2))
        if np.abs(drift).max() > REDRAW_LEVELS / 2:
            return None
        if count and self._is_learnt_from:
            # The few pixels that moved were not judged, so the model must not learn them.
            frame = np.where(moved, last.frame, frame)
        return replace(last, frame=frame)

    def same_light(self, small: np.ndarray, varies: np.ndarray, is_moving: bool) -> bool:
        """Whether a frame with this thumbnail needs no new fit of the light.

        `varies` marks where the model's components act, in the thumbnail.
        """
        if self._fit_still_serves(small, varies, is_moving):
            return True
        self._fitted_to = small
        self._frames_since_fit = 0
        return False

    def _fit_still_serves(self, small: np.ndarray, varies: np.ndarray, is_moving: bool) -> bool:
        if self._fitted_to is None or self._frames_since_fit >= REFIT_FRAMES:
            return False
        # When the camera moves, thumbnails seldom match, and only their level can be compared.
        if is_moving and self._frames_since_fit < MOVING_REFIT_FRAMES:
            level_change = abs(small[0].mean() - self._fitted_to[0].mean())
            if level_change < 2 * REDRAW_LEVELS:
                return True
        changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
        if changed.mean() >= LARGE_SHARE:
            return False
        if is_moving or not varies.any():
            return True
        return bool(changed[varies].mean() < LARGE_SHARE)

    def _limits_of(self, last: Reading, sensitivity: float) -> np.ndarray:
        """How far each pixel may change. Movement inside an object leaves the mask as it is."""
        if self._limits is None or self._limits[0] != last.revision:
            level = np.float32(SAME_LEVEL * last.lighting.tone.contrast / sensitivity)
            # The slack is 0 outside objects, 1 on outlines, and inside 255: more than any change.
            touched = cv2.dilate(last.mask, square(3)) & 1
            slack = touched | cv2.erode(last.mask, square(3))
            limit = level + slack * np.float32((OUTLINE_SLACK - 1) * level)
            # Small or doubtful things prove themselves by travelling, so any change there counts.
            cores = cv2.erode(last.mask, square(2 * BLUR + 1))
            near_solid = cv2.dilate(cores, square(SURROUND))
            limit[above(last.confidence, DOUBTFUL) > near_solid] = 0
            self._limits = last.revision, limit
        return self._limits[1]
