"""Apply a model to frames in order, and patch it as things come to rest or leave."""

from dataclasses import replace

import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.scene.adapt.lamps import PatchUndo
from bgsub.scene.adapt.reading_cache import ReadingCache
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.camera.registration import Registration
from bgsub.scene.judge import reader
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Lighting, Model, Reading

NOISE_MEMORY = 0.7  # of the last stretch's noise is kept: a lull does not mean the wind is over


class Follower:
    """Keeps the light, the camera's position and the ages of stopped things between frames."""

    def __init__(
        self, model: Model, sensitivity: float, settling: Settling, registration: Registration
    ):
        self.model = model
        self.sensitivity = sensitivity
        self.settling = settling
        self.registration = registration
        self.lighting: Lighting | None = None
        self.cache = ReadingCache()

    def change_model(self, model: Model, same_light: bool = True) -> None:
        """Go on with another model of the same scene."""
        last = self.lighting
        self.model = model
        self.lighting = None
        if last and same_light:
            self.lighting = reader.light(model, last.coefficients, self.sensitivity)

    def move(self, model: Model, warp: np.ndarray) -> None:
        """Go on with a model of other ground. `warp` leads from the old one to it."""
        self.settling.move(warp, size_of(model.noise))
        self.registration.move(warp)
        self.change_model(model, same_light=False)

    def read(
        self, frame: np.ndarray, time: float | None, hint: np.ndarray | None = None
    ) -> Reading:
        """`time` and `hint` are for the `Registration`."""
        if repeated := self.cache.repeat(frame, self.lighting, self.sensitivity):
            return self.registration.vetted(repeated, time)
        self.cache.last = self._judge(frame, time, hint)
        return self.cache.last

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        """Take what has settled into the model, and return where that was."""
        settled = self.settling.check(reading, time)
        if settled is not None:
            self.change_model(self.model.patched(reading, settled))
        return settled

    def _judge(self, frame: np.ndarray, time: float | None, hint: np.ndarray | None) -> Reading:
        model = self.model
        small = thumbnail(frame)
        if is_blank(small):
            return self._unjudged(frame)
        if model.is_canvas:
            warp = self.registration.locate(model, frame[0], hint)
            if warp is None:
                return self.registration.lost(self._unjudged(frame), time)
        else:
            warp = self.registration.align(model, frame[0])
        same_light = self.cache.same_light(small, model.subspace.varies, model.is_canvas)
        reading = reader.read(model, frame, warp, self.lighting, self.sensitivity, same_light)
        self.lighting = reading.lighting
        return self.registration.vetted(reading, time)

    def _unjudged(self, frame: np.ndarray) -> Reading:
        if self.lighting is None:
            self.lighting = reader.light(self.model, self.model.subspace.neutral, self.sensitivity)
        if self.model.is_canvas:
            return replace(reader.unjudged(frame, frame, self.lighting), is_moving=True)
        return reader.unjudged(frame, self.lighting.background, self.lighting)


class FileFollower(Follower):
    """For models learnt from samples. It can undo a patch that a passing light caused."""

    def __init__(
        self, model: Model, sensitivity: float, settling: Settling, registration: Registration
    ):
        super().__init__(model, sensitivity, settling, registration)
        self.cache = ReadingCache(is_learnt_from=False)
        self._undo = PatchUndo()

    def begin_stretch(self, model: Model) -> None:
        """Go on with the next stretch's model, which may hold things that have since left."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(model.updated(model.subspace, noise), same_light=False)
        self.settling.expects_ghosts = True
        self._undo.forget()

    def move(self, model: Model, warp: np.ndarray) -> None:
        super().move(model, warp)
        self._undo.forget()

    def settle(self, reading: Reading, time: float) -> np.ndarray | None:
        if restored := self._undo.model_to_restore(reading):
            self.change_model(restored, same_light=False)
            self.settling.switch.time = time
            return None
        unpatched = self.model
        settled = super().settle(reading, time)
        if settled is None:
            return None
        if self.settling.switch.is_recent(time):
            self._undo.keep(unpatched, reading)
        else:
            self._undo.forget()
        return settled
