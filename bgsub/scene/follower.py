"""Apply models to a recording's frames in order."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene.model import REDRAW_LEVELS, Lighting, Model, Reading
from bgsub.scene.planes import brightness, square
from bgsub.scene.settling import Settling
from bgsub.scene.switches import is_switch

STEADY_SHARE = 0.3  # of the picture: people change less than this, and light more
# Fewer pixels than this, changed by this share of the brightness, cannot make or move an object.
MOVED_PIXELS, MOVED_SHARE = 8, 0.12
OUTLINE_SLACK = 2.5  # an outline changes that much more as it sways by a fraction of a pixel
NOISE_MEMORY = 0.7  # from one stretch to the next: a lull does not mean that the wind is over
REFIT_FRAMES = 12  # for a lamp that reaches only a corner


class Follower:
    """Carries the light, and the ages of things that have stopped, from frame to frame."""

    def __init__(self, model: Model, sensitivity: float, absorb: float, certain: bool, live: bool):
        """A `certain` background is checked seldom and leniently, until something settles in it."""
        self._live = live  # if not, it keeps the last light, or even the last mask, while it serves
        self.model, self.sensitivity, self._certain = model, sensitivity, certain
        self.settling = Settling(absorb, model.subspace.plate.shape, live)
        self.lighting: Lighting | None = None
        self._fitted_to: np.ndarray | None = None
        self._unfitted = 0
        self._last: Reading | None = None
        # The model as it was before it was patched to suit a switch, and that light's brightness.
        self._unpatched: tuple[Model, float] | None = None

    def change_model(self, model: Model, same_light: bool = True) -> None:
        """Go on with another model of the same scene."""
        last, self.model, self.lighting = self.lighting, model, None
        if last and same_light:
            self.lighting = model.light(last.coefficients, self.sensitivity)

    def carry_on(self, model: Model) -> None:
        """Go on with the next stretch's model, which has had no chance to clear its ghosts."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(Model(model.subspace, noise, model.aligner), same_light=False)
        self._certain, self._unpatched = False, None

    def read(self, frame: np.ndarray) -> Reading:
        self._unfitted += 1
        if not self._live and self._last and self._nothing_moved(frame, self._last):
            return replace(self._last, frame=frame)
        reading = self.model.read(frame, self.lighting, self.sensitivity, self._steady)
        self.lighting, self._last = reading.lighting, reading
        return reading

    def _nothing_moved(self, frame: np.ndarray, last: Reading) -> bool:
        """Since the last frame that was judged, apart from what goes on within its objects."""
        if last.lighting is not self.lighting or self._unfitted >= REFIT_FRAMES or not last.judged:
            return False
        change = frame - last.frame
        if np.abs(change[:, ::4, ::4].mean(axis=(1, 2))).max() > REDRAW_LEVELS / 2:
            return False
        level = MOVED_SHARE * brightness(frame[:, ::4, ::4]) / self.sensitivity
        size = np.abs(change, out=change).max(axis=0)
        outside, not_within = (grow(last.mask, square(3)) == 0 for grow in (cv2.dilate, cv2.erode))
        moved = ((size > level) & outside) | ((size > OUTLINE_SLACK * level) & not_within)
        return int(np.count_nonzero(moved)) < MOVED_PIXELS

    def _steady(self, small: np.ndarray) -> bool:
        if not self._live and self._fitted_to is not None and self._unfitted < REFIT_FRAMES:
            changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
            if np.count_nonzero(changed) < STEADY_SHARE * changed.size:
                return True
        self._fitted_to, self._unfitted = small, 0
        return False

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        """Take what has settled into the model, and return where that was."""
        level = brightness(reading.lighting.background) if self._unpatched else 0
        if self._unpatched and is_switch(self._unpatched[1], level):
            # Lamps often go one by one, and the samples may well have shown where they end.
            self.change_model(self._unpatched[0], same_light=False)
            self._unpatched, self.settling.switched_at = None, time
            return None
        settled = self.settling.check(reading, time, suspicious=not self._certain)
        if settled is not None:
            if self._live or not self.settling.just_switched(time):
                self._unpatched = None
            elif self._unpatched is None:
                self._unpatched = self.model, brightness(reading.lighting.background)
            self._certain = False
            self.change_model(self.model.patched(reading, settled))
        return settled
