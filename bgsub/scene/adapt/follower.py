"""Apply a model to frames in order, and patch it as things come to rest or leave."""

import numpy as np

from bgsub.scene.adapt.lamps import PatchUndo
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.adapt.shortcuts import Shortcuts
from bgsub.scene.judge import reader
from bgsub.scene.model import Lighting, Model, Reading

NOISE_MEMORY = 0.7  # of the last stretch's noise is kept: a lull does not mean the wind is over


class Follower:
    """Carries the light, and the ages of things that have stopped, from frame to frame."""

    def __init__(self, model: Model, sensitivity: float, settling: Settling):
        self.model, self.sensitivity, self.settling = model, sensitivity, settling
        self.lighting: Lighting | None = None

    def change_model(self, model: Model, same_light: bool = True) -> None:
        """Go on with another model of the same scene."""
        last, self.model, self.lighting = self.lighting, model, None
        if last and same_light:
            self.lighting = reader.light(model, last.coefficients, self.sensitivity)

    def read(self, frame: np.ndarray) -> Reading:
        reading = reader.read(self.model, frame, self.lighting, self.sensitivity)
        self.lighting = reading.lighting
        return reading

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        """Take what has settled into the model, and return where that was."""
        settled = self.settling.check(reading, time)
        if settled is not None:
            self.change_model(self.model.patched(reading, settled))
        return settled


class FileFollower(Follower):
    """For models learnt from samples. It skips work on quiet frames, and can undo a patch."""

    def __init__(self, model: Model, sensitivity: float, settling: Settling):
        super().__init__(model, sensitivity, settling)
        self._shortcuts, self._undo = Shortcuts(sensitivity), PatchUndo()

    def begin_stretch(self, model: Model) -> None:
        """Go on with the next stretch's model, which may hold things that have since left."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(Model(model.subspace, noise, model.aligner), same_light=False)
        self.settling.expects_ghosts = True
        self._undo.forget()

    def read(self, frame: np.ndarray) -> Reading:
        shortcuts = self._shortcuts
        if repeated := shortcuts.repeat(frame, self.lighting):
            return repeated
        reading = reader.read(
            self.model, frame, self.lighting, self.sensitivity, shortcuts.same_light
        )
        self.lighting, shortcuts.last = reading.lighting, reading
        return reading

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        if restored := self._undo.model_to_restore(reading):
            self.change_model(restored, same_light=False)
            self.settling.switch.time = time
            return None
        unpatched = self.model
        settled = super().settle(reading, time)
        if settled is not None and self.settling.switch.is_recent(time):
            self._undo.keep(unpatched, reading)
        elif settled is not None:
            self._undo.forget()
        return settled
