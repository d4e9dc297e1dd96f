"""The work that may be skipped on a frame that is much like the last."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene.judge.reader import REDRAW_LEVELS
from bgsub.scene.model import Lighting, Reading
from bgsub.scene.planes import SAME_LEVEL, square

STEADY_SHARE = 0.3  # people change less of the picture than this, and a change of light more
MOVED_PIXELS = 8  # fewer changed pixels cannot make or move a distinct object
OUTLINE_SLACK = 2.5  # an outline changes that much more as it sways by a fraction of a pixel
REFIT_FRAMES = 12  # the light is fitted at least this often, since a small lamp changes few pixels


class Shortcuts:
    """Says when the last mask, or the last fit of the light, still serves."""

    def __init__(self) -> None:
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
        if not last or not last.judged or last.is_moving or last.lighting is not lighting:
            return None
        if self._frames_since_fit >= REFIT_FRAMES or self._something_moved(
            frame, last, sensitivity
        ):
            return None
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
            if all(part.mean() < STEADY_SHARE for part in parts):
                return True
        self._fitted_to, self._frames_since_fit = small, 0
        return False

    def _something_moved(self, frame: np.ndarray, last: Reading, sensitivity: float) -> bool:
        """Movement inside an object does not count, since it leaves the mask as it is."""
        if self._limits is None or self._limits[0] is not last:
            level = np.float32(SAME_LEVEL * last.lighting.tone.contrast / sensitivity)
            limit = np.where(cv2.dilate(last.mask, square(3)), OUTLINE_SLACK * level, level)
            limit[cv2.erode(last.mask, square(3)) > 0] = np.inf
            self._limits = last, limit
        change = frame - last.frame
        if np.abs(change[:, ::8, ::8].mean(axis=(1, 2))).max() > REDRAW_LEVELS / 2:
            return True
        size = np.abs(change, out=change).max(axis=0)
        return int(np.count_nonzero(size > self._limits[1])) >= MOVED_PIXELS
