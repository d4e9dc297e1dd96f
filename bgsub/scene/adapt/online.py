"""A model that sees only the past, and does a small, even share of upkeep with each frame."""

import math
from collections import deque

import cv2
import numpy as np

from bgsub.scene.adapt.follower import Follower, Memory
from bgsub.scene.adapt.settling import GHOST_SECONDS, LiveSettling
from bgsub.scene.align import Aligner
from bgsub.scene.camera.registration import Registration
from bgsub.scene.camera.views import STEADY_LOOKS, ChangeDetector, View
from bgsub.scene.geometry import Size, footprint, size_of, warped
from bgsub.scene.judge import noise, reader
from bgsub.scene.judge.decision import with_doubts
from bgsub.scene.judge.windows import sparse_in
from bgsub.scene.learn import lowrank
from bgsub.scene.light import DIM_GAIN, Subspace, thumbnail
from bgsub.scene.model import NOISE_PLANES, Model, Reading
from bgsub.scene.planes import BLUR, SURROUND, reduced, resize, square

MEMORY_SECONDS = 10.0  # of the running means of the plate and the noise
HISTORY = 24  # thumbnails that the solver works on
HISTORY_PIXELS = 600
HISTORY_SECONDS = 1.0  # between them
CHANGE_LOOKS = 3  # after a cut; with these, a fresh start comes within a second
MOVING_RATE = 0.2  # for each turn of a moving camera, whose ground is soon out of sight
MOST_RATE = 0.05  # for each frame, so that a slow camera's model still averages some frames
# Upkeep comes in turns, one with each frame.
TURNS = 4
SETTLING_TURN, NOISE_TURN, PLATE_TURN, BASIS_TURN = range(TURNS)
YOUNG_FRAMES = 100  # after these, upkeep takes twice as many frames
WILDEST = 3.5  # times the usual deviation; a frame beyond that shows a thing, and not noise
GUST = 2.5  # times the deviation of wide unrest nearby: the most that is learnt under the mask


class Online:
    """A model that learns from past frames alone.

    The plate and noise are running means outside objects. The solver supplies the basis.
    """

    def __init__(
        self,
        plate: np.ndarray,
        sensitivity: float,
        absorb: float,
        registration: Registration,
        memory: Memory,
        is_empty: bool = False,
    ):
        """Begin a model from a first `plate`.

        `is_empty` says that this is known to show the scene with nobody in it.
        """
        settling = LiveSettling(absorb, plate.shape, expects_ghosts=not is_empty)
        self.follower = Follower(
            Model.of_picture(plate), sensitivity, settling, registration, memory
        )
        shape = plate.shape[1:]
        self.energy = np.zeros((NOISE_PLANES, *shape), np.float32)  # summed over `count` frames
        self.count = np.zeros(shape, np.float32)
        self.history: deque[np.ndarray] = deque(maxlen=HISTORY)  # three planes and their trust
        self.summary: lowrank.SolverSummary | None = None
        self.frames = 0
        self.solved_at = 0.0
        self.change_detector = ChangeDetector(CHANGE_LOOKS)

    def view_changed(self, frame: np.ndarray, time: float) -> str | None:
        """Why this model no longer serves, if it does not."""
        if not self.change_detector.is_due(time):
            return None
        change = self.change_detector.add(View(frame, time))
        return change.reason if change else None

    def move(self, reading: Reading, offset: np.ndarray, size: Size, is_canvas: bool) -> None:
        """Redraw the model at this size, so that `offset` leads from the frame to the model."""
        model = self.follower.model
        warp = offset if reading.warp is None else offset @ reading.warp
        known = np.ones_like(self.count, np.uint8) if model.known is None else model.known
        known = warped(known, warp, size, 0, cv2.INTER_NEAREST)
        plate = warped(reading.lighting.background, warp, size, method=cv2.INTER_CUBIC)
        plate = np.where(known, plate, warped(reading.frame, offset, size))
        known |= footprint(offset, size_of(reading.frame), size)
        self.energy = warped(self.energy, warp, size, 0)
        self.count = warped(self.count, warp, size, 0)
        variances = warped(model.noise, warp, size)
        self.follower.move(Model(Subspace(plate), variances, known if is_canvas else None), warp)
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
        # A fixed scene that is well known changes slowly, and needs only every other round.
        is_well_known = self.frames > YOUNG_FRAMES and rate is None and not reading.is_moving
        period = 2 * TURNS if is_well_known else TURNS
        per_frame = min(interval / memory, MOST_RATE) if rate is None else rate
        per_turn = 1 - (1 - per_frame) ** period
        if reading.is_moving and rate is None:
            per_turn = max(per_turn, MOVING_RATE)
        self.frames += 1
        turn = self.frames % period

        # At a few frames a second, waiting for its turn would make settling late.
        is_slow_camera = TURNS * interval > GHOST_SECONDS
        if turn % TURNS == SETTLING_TURN or is_slow_camera:
            settled = self.follower.settle(reading, time)
            if settled is not None:
                return settled
        if turn == NOISE_TURN:
            self._learn_noise(reading, reading.in_place(covered), per_turn)
        elif turn == PLATE_TURN and rate is None:
            plain_mean = period / (self.frames + TURNS)  # a young plate weighs its frames equally
            self._learn_plate(reading, reading.in_place(covered), max(per_turn, plain_mean))
        elif turn == PLATE_TURN:
            # A rate that the caller sets applies under objects too, as it does in OpenCV.
            self._learn_plate(reading, np.zeros_like(self.count, np.uint8), per_turn)
        elif turn == BASIS_TURN and not reading.is_moving:
            self._learn_basis(reading, time)
        return None

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs. The names are those of the saved model's format."""
        model = self.follower.model
        lighting = self.follower.lighting
        checked = self.follower.settling.checked
        clock = [self.frames, self.solved_at, math.nan if checked is None else checked]
        return self._running_arrays() | {
            "plate": model.subspace.plate,
            "basis": model.subspace.basis,
            "noise": model.noise,
            "reference": model.aligner.luma,
            "coefficients": lighting.coefficients if lighting else np.empty(0),
            "history": np.array(self.history),
            "clock": np.array(clock),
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
        is_away = cv2.dilate(mask, square(2 * BLUR + 1)) == 0
        clear = is_away.view(np.uint8) & reading.in_view
        known = self.follower.model.known
        return clear if known is None else clear & known

    def _learn_noise(self, reading: Reading, mask: np.ndarray, rate: float) -> None:
        model = self.follower.model
        clear = self._clear(mask, reading)
        energy = noise.energies(reading.placed - reading.lighting.background)
        # One thing that slips past the mask must not blind the spot.
        wildest = np.square(WILDEST / reading.lighting.precision[:-1])
        np.minimum(energy, wildest, out=energy)
        if not model.is_canvas and cv2.countNonZero(mask):
            # Leaves that are once taken for a thing would otherwise never be learnt.
            unrest = noise.wide_unrest(model.noise)
            is_covered = reading.in_view > clear
            gusty = is_covered & (unrest[0] > model.noise[0])
            np.minimum(energy, GUST**2 * unrest, out=energy, where=gusty)
            clear |= gusty
        for total, cue in zip(self.energy, energy, strict=True):
            cv2.accumulateWeighted(cue * np.float32(1 / rate), total, rate, clear)
        cv2.accumulateWeighted(np.full_like(self.count, 1 / rate), self.count, rate, clear)

    def _learn_plate(self, reading: Reading, mask: np.ndarray, rate: float) -> None:
        model = self.follower.model
        lighting = reading.lighting
        error = reading.placed - lighting.background
        rates = self._clear(mask, reading) * np.float32(rate / max(lighting.gain, DIM_GAIN))
        rates *= 1 - _without_light(reading.in_place(sparse_in(reading))) * np.float32(1 / 255)
        error *= rates
        plate = model.subspace.plate + error
        variances = noise.pooled(self.energy, self.count)
        if model.known is None:
            subspace = Subspace(plate, model.subspace.basis)
            self.follower.change_model(model.updated(subspace, variances))
            return
        # Ground that comes into view for the first time is taken as the frame shows it.
        new = model.subspace.plate_for(reading.placed, lighting.coefficients)
        np.copyto(plate, new, where=reading.in_view > model.known)
        self.follower.change_model(Model(Subspace(plate), variances, model.known | reading.in_view))

    def _learn_basis(self, reading: Reading, time: float) -> None:
        if time - self.solved_at < HISTORY_SECONDS:
            return
        self.solved_at = time
        model = self.follower.model
        frame = reading.placed
        plate = model.subspace.plate
        unlit = model.subspace.unlit(frame, reading.lighting.coefficients)
        small = reduced(thumbnail(unlit), HISTORY_PIXELS)
        trust = resize(model.trust(frame), size_of(small))
        self.history.append(np.concatenate([small, trust[None]]))
        history = np.stack(self.history)
        samples = history[:, :3]
        start = resize(plate, size_of(small))
        split = lowrank.split(samples, start, trust=history[:, 3])
        basis = lowrank.lift(samples, start, split.weights, split.covered).basis
        subspace = Subspace(plate, resize(basis, size_of(plate)))
        self.follower.change_model(Model(subspace, model.noise), same_light=False)
        self.summary = split.summary


def _without_light(sparse: np.ndarray) -> np.ndarray:
    """S, less its wide parts. What is wide and not in the mask is light, which L must follow."""
    cores = cv2.erode(sparse, square(SURROUND // 2))
    return cv2.subtract(sparse, cv2.dilate(cores, square(2 * SURROUND + 1)))
