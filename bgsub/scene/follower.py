"""Apply models to a recording's frames in order."""

import numpy as np

from bgsub.scene.model import Lighting, Model, Reading
from bgsub.scene.settling import Settling


class Follower:
    """Carries the light, and the ages of things that have stopped, from frame to frame."""

    def __init__(self, model: Model, sensitivity: float, absorb: float, certain: bool = False):
        """A `certain` background is known to be empty, so it can hold no ghost at first."""
        self.model, self._sensitivity, self._certain = model, sensitivity, certain
        self.settling = Settling(absorb, model.subspace.plate.shape)
        self.lighting: Lighting | None = None

    def change_model(self, model: Model, same_light: bool = True) -> None:
        """Go on with another model of the same scene."""
        last, self.model, self.lighting = self.lighting, model, None
        if last and same_light:
            self.lighting = model.light(last.coefficients)

    def read(self, frame: np.ndarray) -> Reading:
        reading = self.model.read(frame, self.lighting, self._sensitivity)
        self.lighting = reading.lighting
        return reading

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        """Take what has settled into the model, and return where that was."""
        settled = self.settling.check(reading, time, find_ghosts=not self._certain)
        if settled is not None:
            self._certain = False
            self.change_model(self.model.patched(reading, settled))
        return settled
