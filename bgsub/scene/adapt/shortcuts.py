"""The work that a file may skip. A live camera skips none, so that every call takes as long."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene.judge.reader import REDRAW_LEVELS
from bgsub.scene.model import Lighting, Reading
from bgsub.scene.planes import contrast, square

STEADY_SHARE = 0.3  # people change less of the picture than this, and a change of light more
# Fewer pixels than this, changed by this share of the contrast, cannot make or move an object.
MOVED_PIXELS, MOVED_SHARE = 8, 0.12
OUTLINE_SLACK = 2.5  # an outline changes that much more as it sways by a fraction of a pixel
REFIT_FRAMES = 12  # the light is fitted at least this often, since a small lamp changes few pixels


class Shortcuts:
    """Says when the last mask, or the last fit of the light, still serves."""

    def __init__(self, sensitivity: float):
        self._sensitivity = sensitivity
        self._fitted_to: np.ndarray | None = None  # the thumbnail of the last fit
        self._frames_since_fit = 0
        self.last: Reading | None = None  # of the last frame that was really judged

    def repeat(self, frame: np.ndarray, lighting: Lighting | None) -> Reading | None:
        """The last reading again, if nothing has moved since. Call it once for each frame."""
        self._frames_since_fit += 1
        last = self.last
        if not last or not last.judged or last.lighting is not lighting:
            return None
        if self._frames_since_fit >= REFIT_FRAMES or self._something_moved(frame, last):
            return None
        return replace(last, frame=frame)

    def same_light(self, small: np.ndarray) -> bool:
        """Whether a frame with this thumbnail needs no new fit of the light."""
        if self._fitted_to is not None and self._frames_since_fit < REFIT_FRAMES:
            changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
            if np.count_nonzero(changed) < STEADY_SHARE * changed.size:
                return True
        self._fitted_to, self._frames_since_fit = small, 0
        return False

    def _something_moved(self, frame: np.ndarray, last: Reading) -> bool:
        """Movement inside an object does not count, since it leaves the mask as it is."""
        change = frame - last.frame
        if np.abs(change[:, ::4, ::4].mean(axis=(1, 2))).max() > REDRAW_LEVELS / 2:
            return True
        level = MOVED_SHARE * contrast(frame) / self._sensitivity
        size = np.abs(change, out=change).max(axis=0)
        outside, not_within = (grow(last.mask, square(3)) == 0 for grow in (cv2.dilate, cv2.erode))
        moved = ((size > level) & outside) | ((size > OUTLINE_SLACK * level) & not_within)
        return int(np.count_nonzero(moved)) >= MOVED_PIXELS
