"""A model that sees only the past, and does a small, even share of upkeep with each frame."""

import math
from collections import deque

import cv2
import numpy as np

from bgsub.scene import evidence, lowrank
from bgsub.scene.align import Aligner
from bgsub.scene.follower import Follower
from bgsub.scene.light import Subspace, thumbnail
from bgsub.scene.model import Model, Reading
from bgsub.scene.planes import reduced, resize, size_of, square
from bgsub.scene.views import STEADY_LOOKS, View, Watch

MEMORY_SECONDS = 10.0  # of the running means of the plate and the noise
HISTORY = 24  # thumbnails that the solver works on
HISTORY_PIXELS = 600
HISTORY_SECONDS = 1.0  # between them
CHANGE_LOOKS = 3  # after a cut; with these, a fresh start comes within a second
TURNS = 4  # upkeep comes in this many parts, one with each frame
# Where the mask blinks in this share of frames, what it shows is leaves or water.
BLINK_SHARE = 0.1
BLINK_SECONDS = 2.0


class Online:
    """The plate and noise are running means outside objects. The solver supplies the basis."""

    def __init__(self, plate: np.ndarray, sensitivity: float, absorb: float, certain: bool = False):
        self.follower = Follower(Model.of_picture(plate), sensitivity, absorb, certain)
        shape = plate.shape[1:]
        self.energy = np.zeros((evidence.CUES, *shape), np.float32)  # summed over `count` frames
        self.count = np.zeros(shape, np.float32)
        self.blinks = np.zeros(shape, np.float32)
        self.last_mask = np.zeros(shape, np.uint8)
        self.history: deque[np.ndarray] = deque(maxlen=HISTORY)
        self.summary: lowrank.Summary | None = None
        self.frames = 0
        self.solved_at = 0.0
        self.watch = Watch(CHANGE_LOOKS)

    def view_changed(self, frame: np.ndarray, index: int, time: float) -> str | None:
        """Why this model no longer serves, if it does not."""
        change = self.watch.add(View(frame, index, time)) if self.watch.is_due(time) else None
        return change.reason if change else None

    def learn(self, reading: Reading, time: float, interval: float, rate: float | None) -> None:
        """`interval` is the seconds between frames; `rate` replaces the running means' own."""
        if reading.energy is None:
            return
        per_frame = min(interval / MEMORY_SECONDS, 0.05) if rate is None else rate
        per_turn = 1 - (1 - per_frame) ** TURNS
        mask = reading.in_place(reading.mask)
        self._count_blinks(mask, min(interval / BLINK_SECONDS, 0.05))
        self.frames += 1
        turn = self.frames % TURNS
        if turn == 0:
            self.follower.settle(reading, time)
        elif turn == 1:
            self._learn_noise(reading.in_place(reading.energy), self._clear(mask), per_turn)
        elif turn == 2:
            # A rate that the caller sets applies under objects too, as it does in OpenCV.
            clear = self._clear(mask) if rate is None else np.ones_like(mask)
            self._learn_plate(
                reading, clear, max(per_turn, (rate is None) * TURNS / (self.frames + TURNS))
            )
        elif time - self.solved_at >= HISTORY_SECONDS:
            self.solved_at = time
            self._learn_basis(reading)

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs. The names are those of the saved model's format."""
        model, lighting, settling = (
            self.follower.model,
            self.follower.lighting,
            self.follower.settling,
        )
        checked = math.nan if settling.checked is None else settling.checked
        return self._running_arrays() | {
            "plate": model.subspace.plate,
            "basis": model.subspace.basis,
            "noise": model.noise,
            "reference": model.aligner.luma,
            "coefficients": lighting.coefficients if lighting else np.empty(0),
            "history": np.array(self.history),
            "clock": np.array([self.frames, self.solved_at, checked]),
        }

    def restore(self, state: dict[str, np.ndarray], time: float) -> None:
        for name, array in self._running_arrays().items():
            array[...] = state[name].reshape(array.shape)
        noise = state["noise"].reshape(self.energy.shape)
        model = Model(Subspace(state["plate"], state["basis"]), noise, Aligner(state["reference"]))
        self.follower.model = model
        if state["coefficients"].size:
            self.follower.lighting = model.light(state["coefficients"])
        self.history.extend(state["history"])
        frames, self.solved_at, checked = state["clock"].tolist()
        self.frames, self.follower.settling.checked = (
            int(frames),
            None if math.isnan(checked) else checked,
        )
        # So that a camera which moved while nothing ran is noticed like any other cut.
        self.watch.looks.extend([View(state["plate"], time=time)] * STEADY_LOOKS)

    def _running_arrays(self) -> dict[str, np.ndarray]:
        settling = self.follower.settling
        return {
            "energy": self.energy,
            "count": self.count,
            "blinks": self.blinks,
            "last_mask": self.last_mask,
            "look": settling.look,
            "age": settling.age,
        }

    def _count_blinks(self, mask: np.ndarray, rate: float) -> None:
        cv2.accumulateWeighted(cv2.bitwise_xor(mask, self.last_mask), self.blinks, rate)
        self.last_mask = mask

    def _clear(self, mask: np.ndarray) -> np.ndarray:
        restless = cv2.blur(self.blinks, (9, 9)) > 255 * BLINK_SHARE
        return ((cv2.dilate(mask, square(7)) == 0) | restless).view(np.uint8)

    def _learn_noise(self, energy: np.ndarray, clear: np.ndarray, rate: float) -> None:
        for total, cue in zip(self.energy, energy, strict=True):
            cv2.accumulateWeighted(cue * np.float32(1 / rate), total, rate, clear)
        cv2.accumulateWeighted(np.full_like(self.count, 1 / rate), self.count, rate, clear)

    def _learn_plate(self, reading: Reading, clear: np.ndarray, rate: float) -> None:
        model, lighting = self.follower.model, reading.lighting
        error = reading.in_place(reading.frame) - lighting.background
        error *= clear * np.float32(rate / max(lighting.gain, 0.5))
        subspace = Subspace(model.subspace.plate + error, model.subspace.basis)
        noise = evidence.pooled_noise(self.energy, self.count)
        self.follower.change_model(Model(subspace, noise, model.aligner))

    def _learn_basis(self, reading: Reading) -> None:
        model = self.follower.model
        frame, plate = reading.in_place(reading.frame), model.subspace.plate
        small = reduced(
            thumbnail(model.subspace.unlit(frame, reading.lighting.coefficients)), HISTORY_PIXELS
        )
        self.history.append(
            np.concatenate([small, resize(model.trust(frame), size_of(small))[None]])
        )
        history, start = np.stack(self.history), resize(plate, size_of(small))
        split = lowrank.split(history[:, :3], start, history[:, 3])
        basis = lowrank.lift(history[:, :3], start, split.weights, split.covered)[1]
        subspace = Subspace(plate, resize(basis, size_of(plate)))
        self.follower.change_model(
            Model(subspace, model.noise, Aligner(plate[0])), same_light=False
        )
        self.summary = split.summary
