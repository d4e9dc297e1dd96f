"""A model that sees only the past, and does a small, even share of upkeep with each frame."""

import math
from collections import deque

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of
from bgsub.geometry.warps import footprint, warped
from bgsub.scene.adapt.follower import Follower
from bgsub.scene.adapt.settling import GHOST_SECONDS, LiveSettling
from bgsub.scene.align import Aligner
from bgsub.scene.camera.registration import Registration
from bgsub.scene.camera.views import STEADY_LOOKS, ChangeDetector, View
from bgsub.scene.judge import noise, reader
from bgsub.scene.judge.decision import with_doubts
from bgsub.scene.learn import lowrank
from bgsub.scene.light import Subspace, thumbnail
from bgsub.scene.model import NOISE_PLANES, Model, Reading
from bgsub.scene.planes import BLUR, reduced, resize, square

MEMORY_SECONDS = 10.0  # of the running means of the plate and the noise
HISTORY = 24  # thumbnails that the solver works on
HISTORY_PIXELS = 600
HISTORY_SECONDS = 1.0  # between them
CHANGE_LOOKS = 3  # after a cut; with these, a fresh start comes within a second
MOVING_RATE = 0.2  # for each turn of a moving camera, whose ground is soon out of sight
TURNS = 4  # upkeep comes in this many parts, one with each frame
YOUNG_FRAMES = 100  # after these, upkeep takes twice as many frames
GUST = 2.5  # times the deviation of wide unrest nearby: the most that is learnt under the mask


class Online:
    """The plate and noise are running means outside objects. The solver supplies the basis."""

    def __init__(
        self,
        plate: np.ndarray,
        sensitivity: float,
        absorb: float,
        registration: Registration,
        is_empty: bool = False,
    ):
        """`is_empty` says that the first plate is known to show the scene with nobody in it."""
        settling = LiveSettling(absorb, plate.shape, expects_ghosts=not is_empty)
        self.follower = Follower(Model.of_picture(plate), sensitivity, settling, registration)
        shape = plate.shape[1:]
        self.energy = np.zeros((NOISE_PLANES, *shape), np.float32)  # summed over `count` frames
        self.count = np.zeros(shape, np.float32)
        self.history: deque[np.ndarray] = deque(maxlen=HISTORY)
        self.summary: lowrank.SolverSummary | None = None
        self.frames = 0
        self.solved_at = 0.0
        self.change_detector = ChangeDetector(CHANGE_LOOKS)

    def view_changed(self, frame: np.ndarray, time: float) -> str | None:
        """Why this model no longer serves, if it does not."""
        change = (
            self.change_detector.add(View(frame, time))
            if self.change_detector.is_due(time)
            else None
        )
        return change.reason if change else None

    def move(self, reading: Reading, offset: np.ndarray, size: Size, is_canvas: bool) -> None:
        """Redraw the model around this reading's frame, to whose place `offset` leads from it."""
        model = self.follower.model
        warp = offset if reading.warp is None else offset @ reading.warp
        known = warped(
            np.ones_like(self.count, np.uint8) if model.known is None else model.known,
            warp,
            size,
            0,
            cv2.INTER_NEAREST,
        )
        plate = warped(reading.lighting.background, warp, size, method=cv2.INTER_CUBIC)
        plate = np.where(known, plate, warped(reading.frame, offset, size))
        known |= footprint(offset, size_of(reading.frame), size)
        self.energy, self.count = (warped(one, warp, size, 0) for one in (self.energy, self.count))
        self.follower.move(
            Model(Subspace(plate), warped(model.noise, warp, size), known if is_canvas else None),
            warp,
        )
        self.history.clear()
        self.change_detector = ChangeDetector(CHANGE_LOOKS)

    def learn(
        self,
        reading: Reading,
        covered: np.ndarray,
        time: float,
        interval: float,
        rate: float | None,
        memory: float,
    ) -> np.ndarray | None:
        """Do one frame's share of upkeep, and return where something settled, if anything did.

        `covered` is the reading's mask with the faint things added. `interval` is the seconds
        between frames, and the running means last `memory` seconds unless a `rate` is given.
        """
        if not reading.judged:
            return None
        per_frame = min(interval / memory, 0.05) if rate is None else rate
        # A fixed scene that is well known changes slowly, and needs only every other round.
        rounds = 1 + (self.frames > YOUNG_FRAMES and rate is None and not reading.is_moving)
        per_turn = 1 - (1 - per_frame) ** (rounds * TURNS)
        mask = reading.in_place(covered)
        per_turn = max(per_turn, MOVING_RATE) if reading.is_moving and rate is None else per_turn
        self.frames += 1
        turn = self.frames % (rounds * TURNS)
        # At a few frames a second, waiting for its turn would make settling late.
        is_due = turn % TURNS == 0 or TURNS * interval > GHOST_SECONDS
        if is_due and (settled := self.follower.settle(reading, time)) is not None:
            return settled
        if turn == 1:
            self._learn_noise(reading, mask, per_turn)
        elif turn == 2:
            if rate is None:  # a young plate is the plain mean of its frames
                self._learn_plate(
                    reading, mask, max(per_turn, rounds * TURNS / (self.frames + TURNS))
                )
            else:  # a rate that the caller sets applies under objects too, as it does in OpenCV
                self._learn_plate(reading, np.zeros_like(mask), per_turn)
        elif turn == 3 and time - self.solved_at >= HISTORY_SECONDS and not reading.is_moving:
            self.solved_at = time
            self._learn_basis(reading)
        return None

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs. The names are those of the saved model's format."""
        model = self.follower.model
        lighting = self.follower.lighting
        checked = self.follower.settling.checked
        return self._running_arrays() | {
            "plate": model.subspace.plate,
            "basis": model.subspace.basis,
            "noise": model.noise,
            "reference": model.aligner.luma,
            "coefficients": lighting.coefficients if lighting else np.empty(0),
            "history": np.array(self.history),
            "clock": np.array(
                [self.frames, self.solved_at, math.nan if checked is None else checked]
            ),
        }

    def restore(self, state: dict[str, np.ndarray], time: float) -> None:
        for name, array in self._running_arrays().items():
            array[...] = state[name].reshape(array.shape)
        variances = state["noise"].reshape(self.energy.shape)
        model = Model(Subspace(state["plate"], state["basis"]), variances)
        model.aligner = Aligner(state["reference"])
        self.follower.model = model
        if state["coefficients"].size:
            self.follower.lighting = reader.light(
                model, state["coefficients"], self.follower.sensitivity
            )
        self.history.extend(state["history"])
        frames, self.solved_at, checked = state["clock"].tolist()
        self.frames = int(frames)
        self.follower.settling.checked = None if math.isnan(checked) else checked
        # So that a camera which moved while nothing ran is noticed like any other cut.
        self.change_detector.looks.extend([View(state["plate"], time=time)] * STEADY_LOOKS)

    def _running_arrays(self) -> dict[str, np.ndarray]:
        settling = self.follower.settling
        return {
            "energy": self.energy,
            "count": self.count,
            "look": settling.look,
            "behind": settling.behind,
            "age": settling.age,
        }

    def _clear(self, mask: np.ndarray, reading: Reading) -> np.ndarray:
        """1 where the frame shows known ground, away from objects and the doubts beside them."""
        mask = with_doubts(mask, reading.in_place(reading.confidence))
        clear = (cv2.dilate(mask, square(2 * BLUR + 1)) < reading.in_view).view(np.uint8)
        known = self.follower.model.known
        return clear if known is None else clear & known

    def _learn_noise(self, reading: Reading, mask: np.ndarray, rate: float) -> None:
        model = self.follower.model
        clear = self._clear(mask, reading)
        energy = noise.energies(reading.placed - reading.lighting.background)
        # One thing that slips past the mask must not blind the spot.
        np.minimum(energy, np.square(noise.WILDEST / reading.lighting.precision[:-1]), out=energy)
        if model.known is None and cv2.countNonZero(mask):
            # Leaves that are once taken for a thing would otherwise never be learnt.
            unrest = noise.wide_unrest(model.noise)
            gusty = (unrest[0] > model.noise[0]) & (reading.in_view > clear)
            np.minimum(energy, GUST**2 * unrest, out=energy, where=gusty)
            clear |= gusty
        for total, cue in zip(self.energy, energy, strict=True):
            cv2.accumulateWeighted(cue * np.float32(1 / rate), total, rate, clear)
        cv2.accumulateWeighted(np.full_like(self.count, 1 / rate), self.count, rate, clear)

    def _learn_plate(self, reading: Reading, mask: np.ndarray, rate: float) -> None:
        model = self.follower.model
        lighting = reading.lighting
        error = reading.placed - lighting.background
        error *= self._clear(mask, reading) * np.float32(rate / max(lighting.gain, 0.5))
        plate = model.subspace.plate + error
        variances = noise.pooled(self.energy, self.count)
        if model.known is None:
            return self.follower.change_model(
                model.updated(Subspace(plate, model.subspace.basis), variances)
            )
        new = model.subspace.plate_for(reading.placed, lighting.coefficients)
        np.copyto(plate, new, where=reading.in_view > model.known)
        self.follower.change_model(Model(Subspace(plate), variances, model.known | reading.in_view))

    def _learn_basis(self, reading: Reading) -> None:
        model = self.follower.model
        frame = reading.placed
        plate = model.subspace.plate
        small = reduced(
            thumbnail(model.subspace.unlit(frame, reading.lighting.coefficients)), HISTORY_PIXELS
        )
        self.history.append(
            np.concatenate([small, resize(model.trust(frame), size_of(small))[None]])
        )
        history = np.stack(self.history)
        start = resize(plate, size_of(small))
        split = lowrank.split(history[:, :3], start, history[:, 3])
        basis = lowrank.lift(history[:, :3], start, split.weights, split.covered)[1]
        subspace = Subspace(plate, resize(basis, size_of(plate)))
        self.follower.change_model(Model(subspace, model.noise), same_light=False)
        self.summary = split.summary
