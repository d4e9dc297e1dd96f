"""Apply models to a recording's frames in order."""

import numpy as np

from bgsub.scene.model import REDRAW_LEVELS, Lighting, Model, Reading
from bgsub.scene.settling import Settling

STEADY_SHARE = 0.3  # of the picture: people change less than this, and light more
NOISE_MEMORY = 0.7  # from one stretch to the next: a lull does not mean that the wind is over
REFIT_FRAMES = 12  # for a lamp that reaches only a corner


class Follower:
    """Carries the light, and the ages of things that have stopped, from frame to frame."""

    def __init__(self, model: Model, sensitivity: float, absorb: float, certain: bool, live: bool):
        """A `certain` background is searched for ghosts only once something has settled in it."""
        self.model, self.sensitivity, self._certain = model, sensitivity, certain
        self.settling = Settling(absorb, model.subspace.plate.shape, live)
        self.lighting: Lighting | None = None
        self._fitted_to: np.ndarray | None = None
        self._unfitted = 0

    def change_model(self, model: Model, same_light: bool = True) -> None:
        """Go on with another model of the same scene."""
        last, self.model, self.lighting = self.lighting, model, None
        if last and same_light:
            self.lighting = model.light(last.coefficients, self.sensitivity)

    def carry_on(self, model: Model) -> None:
        """Go on with the next stretch's model, which has had no chance to clear its ghosts."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(Model(model.subspace, noise, model.aligner), same_light=False)
        self._certain = False

    def read(self, frame: np.ndarray, thrifty: bool = False) -> Reading:
        """A `thrifty` reading fits the light only now and then while it seems steady."""
        reading = self.model.read(
            frame, self.lighting, self.sensitivity, lambda small: thrifty and self._steady(small)
        )
        self.lighting = reading.lighting
        return reading

    def _steady(self, small: np.ndarray) -> bool:
        self._unfitted += 1
        if self._fitted_to is not None and self._unfitted < REFIT_FRAMES:
            changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
            if np.count_nonzero(changed) < STEADY_SHARE * changed.size:
                return True
        self._fitted_to, self._unfitted = small, 0
        return False

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        """Take what has settled into the model, and return where that was."""
        settled = self.settling.check(reading, time, find_ghosts=not self._certain)
        if settled is not None:
            self._certain = False
            self.change_model(self.model.patched(reading, settled))
        return settled
