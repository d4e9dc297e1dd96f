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


class ReadingCache:
    """Says when the last mask, or the last fit of the light, still serves."""

    def __init__(self, is_learnt_from: bool = True):
        """`is_learnt_from` says whether the model goes on learning from the readings."""
        self._is_learnt_from = is_learnt_from
        self._fitted_to: np.ndarray | None = None  # the thumbnail of the last fit
        self._frames_since_fit = 0
        self._limits: tuple[Reading, np.ndarray] | None = None  # of change since that reading
        self.last: Reading | None = None  # of the last frame that was really judged

    def repeat(
        self, frame: np.ndarray, lighting: Lighting | None, sensitivity: float
    ) -> Reading | None:
        """The last reading again, if nothing has moved since. Call it once for each frame."""
        self._frames_since_fit += 1
        last = self.last
        if not (last and last.judged):
            return None
        if last.is_moving or last.lighting is not lighting:
            return None
        if self._frames_since_fit >= REFIT_FRAMES:
            return None
        luma, blue, red = map(cv2.absdiff, frame, last.frame)
        moved = cv2.max(luma, cv2.max(blue, red)) > self._limits_of(last, sensitivity)
        if (count := np.count_nonzero(moved)) >= MOVED_PIXELS:
            return None
        drift = (frame[:, ::8, ::8] - last.frame[:, ::8, ::8]).mean(axis=(1, 2))
        if np.abs(drift).max() > REDRAW_LEVELS / 2:
            return None
        if count and self._is_learnt_from:  # the few that moved were not judged
            frame = np.where(moved, last.frame, frame)
        return replace(last, frame=frame)

    def same_light(self, small: np.ndarray, varies: np.ndarray, is_moving: bool) -> bool:
        """Whether a frame with this thumbnail needs no new fit of the light.

        `varies` marks where the model's components act, in the thumbnail.
        """
        if self._fitted_to is not None and self._frames_since_fit < REFIT_FRAMES:
            # When the camera moves, thumbnails never match, and only their level can be compared.
            same_level = abs(small[0].mean() - self._fitted_to[0].mean()) < 2 * REDRAW_LEVELS
            if is_moving and same_level and self._frames_since_fit < REFIT_FRAMES // 3:
                return True
            changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
            parts = [changed, changed[varies]] if not is_moving and varies.any() else [changed]
            if all(part.mean() < LARGE_SHARE for part in parts):
                return True
        self._fitted_to = small
        self._frames_since_fit = 0
        return False

    def _limits_of(self, last: Reading, sensitivity: float) -> np.ndarray:
        """How far each pixel may change. Movement inside an object leaves the mask as it is."""
        if self._limits is None or self._limits[0] is not last:
            level = np.float32(SAME_LEVEL * last.lighting.tone.contrast / sensitivity)
            # An outline has one share of slack. The inside has 255, which no change exceeds.
            slack = (cv2.dilate(last.mask, square(3)) & 1) | cv2.erode(last.mask, square(3))
            limit = level + slack * np.float32((OUTLINE_SLACK - 1) * level)
            # What is small or doubtful must be seen to travel, however faint it is.
            solid = cv2.dilate(cv2.erode(last.mask, square(2 * BLUR + 1)), square(SURROUND))
            limit[above(last.confidence, DOUBTFUL) > solid] = 0
            self._limits = last, limit
        return self._limits[1]
