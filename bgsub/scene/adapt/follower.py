"""Apply a model to frames in order, and patch it as things come to rest or leave."""

from dataclasses import replace

import numpy as np

from bgsub.scene.adapt.memory import Memory
from bgsub.scene.adapt.reading_cache import ReadingCache
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.camera.registration import Registration
from bgsub.scene.judge import reader
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Lighting, Model, Reading
from bgsub.scene.planes import alike
from bgsub.scene.sizes import size_of

NOISE_MEMORY = 0.7  # of the last stretch's noise is kept: a lull does not mean the wind is over


class Follower:
    """Keeps the light, the camera's position and the ages of stopped things between frames."""

    def __init__(
        self,
        model: Model,
        sensitivity: float,
        settling: Settling,
        registration: Registration,
        memory: Memory,
    ):
        self.model = model
        self.memory = memory
        self._restored: np.ndarray | None = None  # where the memory has changed the background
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
        self.memory.forget()
        self._restored = None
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
        """Take what has settled into the model, and return where the background changed."""
        if self._restored is not None:
            restored = self._restored
            self._restored = None
            return restored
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
        if not model.is_canvas and (earlier := self.memory.better_model(model, reading, time)):
            reading = self._gone_back(earlier, reading)
        self.lighting = reading.lighting
        return self.registration.vetted(reading, time)

    def _gone_back(self, earlier: Model, spoilt: Reading) -> Reading:
        """Go on with an earlier model, and judge the same frame by it."""
        self.model = earlier
        reading = reader.read(earlier, spoilt.frame, spoilt.warp, None, self.sensitivity)
        lighting = reading.lighting
        is_same = alike(lighting.background, spoilt.lighting.background, lighting.tone.contrast)
        self._restored = (~is_same & (reading.in_place(reading.mask) == 0)).view(np.uint8)
        return reading

    def _unjudged(self, frame: np.ndarray) -> Reading:
        if self.lighting is None:
            self.lighting = reader.light(self.model, self.model.subspace.neutral, self.sensitivity)
        if self.model.is_canvas:
            return replace(reader.unjudged(frame, frame, self.lighting), is_moving=True)
        return reader.unjudged(frame, self.lighting.background, self.lighting)


class FileFollower(Follower):
    """For models learnt from samples, one for each stretch."""

    def __init__(
        self, model: Model, sensitivity: float, settling: Settling, registration: Registration
    ):
        super().__init__(model, sensitivity, settling, registration, Memory())
        self.cache = ReadingCache(is_learnt_from=False)

    def begin_stretch(self, model: Model) -> None:
        """Go on with the next stretch's model, which may hold things that have since left."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(model.updated(model.subspace, noise), same_light=False)
        self.settling.expects_ghosts = True
        self.memory.forget()
