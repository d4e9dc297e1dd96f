"""Apply a model to frames in order, sparing work on repeats, and patch it as the scene changes."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from bgsub.scene.adapt.settling import Settling
from bgsub.scene.camera.registration import Registration
from bgsub.scene.camera.views import LOOK_SECONDS
from bgsub.scene.geometry import size_of
from bgsub.scene.judge import reader
from bgsub.scene.judge.decision import DOUBTFUL
from bgsub.scene.judge.ghosts import shows_a_thing
from bgsub.scene.judge.reader import REDRAW_LEVELS
from bgsub.scene.light import LEAST_SHARE, is_blank, is_switch, thumbnail
from bgsub.scene.model import Lighting, Model, Reading
from bgsub.scene.planes import (
    BLUR,
    LARGE_SHARE,
    SAME_LEVEL,
    SURROUND,
    above,
    alike,
    brightness,
    contrast,
    square,
)

NOISE_MEMORY = 0.7  # of the last stretch's noise is kept: a lull does not mean the wind is over

MOVED_PIXELS = 8  # fewer changed pixels cannot make or move a distinct object
OUTLINE_SLACK = 2.5  # an outline changes that much more as it sways by a fraction of a pixel
REFIT_FRAMES = 12  # the light is fitted at least this often, since a small lamp changes few pixels
MOVING_REFIT_FRAMES = 4  # the same for a moving camera, which keeps coming to other light
DRIFT_STEP = 8  # pixels between those whose mean change shows a slow drift of the light

MOST_KEPT = 4  # enough for two lamps, each on or off
# A model has proved itself after so many looks, and is then renewed. If that were done sooner,
# a slow spoiling would follow into it.
PROVEN_LOOKS = 200
CLEARLY_BETTER = 3  # times as many pixels must be put right as wrong


@dataclass(eq=False)
class _Kept:
    model: Model
    looks: int = 0  # for which the background was this one


class Memory:
    """Remembers a scene's earlier models, to go back to one when the scene returns.

    That undoes whatever spoils a plate, be it a lamp's shadows or someone at the lens.
    """

    def __init__(self) -> None:
        self._kept: list[_Kept] = []  # the one that served last comes last
        self._looked_at = -math.inf
        self._level = 0.0  # the frame's brightness then

    def forget(self) -> None:
        self._kept = []
        self._looked_at = -math.inf

    def better_model(self, model: Model, reading: Reading, time: float | None) -> Model | None:
        """An earlier model that explains this reading's frame, where `model` does not.

        `model` is itself kept, if it is like none of those. Snapshots have no `time`.
        """
        level = brightness(reading.frame)
        is_due = time is None or not 0 <= time - self._looked_at < LOOK_SECONDS
        has_switched = is_switch(self._level, level)
        if not (is_due or has_switched):
            return None
        self._looked_at = time or 0.0
        self._level = level
        gains = {kept: _gain(kept.model, model, reading) for kept in reversed(self._kept)}
        best = max(gains, key=gains.__getitem__, default=None)
        if best and gains[best] > 0:
            # Light that changes slowly and misleads no mask is left for the model to learn.
            return best.model if has_switched or cv2.countNonZero(reading.mask) else None
        self._note_service(best if best and gains[best] == 0 else _Kept(model), model)
        return None

    def _note_service(self, kept: _Kept, model: Model) -> None:
        kept.looks += 1
        if kept.looks % PROVEN_LOOKS == 0:
            kept.model = model
        others = [one for one in self._kept if one is not kept]
        if len(others) == MOST_KEPT:
            others.remove(min(others, key=lambda one: min(one.looks, PROVEN_LOOKS)))
        self._kept = [*others, kept]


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
        """Judge the next frame, and return its reading.

        `time` and `hint` are for the `Registration`.
        """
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
    """A follower for models learnt from samples, one for each stretch."""

    def __init__(
        self, model: Model, sensitivity: float, settling: Settling, registration: Registration
    ):
        super().__init__(model, sensitivity, settling, registration, Memory())
        self.cache = ReadingCache(is_learnt_from=False)

    def pass_over(self, time: float) -> None:
        """Count a frame that a scan has skipped, so that periodic checks keep their timing."""
        self.settling.pass_over(time)
        self.cache.pass_over()

    def begin_stretch(self, model: Model) -> None:
        """Go on with the next stretch's model, which may hold things that have since left."""
        noise = np.maximum(model.noise, NOISE_MEMORY * self.model.noise)
        self.change_model(model.updated(model.subspace, noise), same_light=False)
        self.settling.expects_ghosts = True
        self.memory.forget()


class ReadingCache:
    """Says when the last mask, or the last fit of the light, still serves."""

    def __init__(self, is_learnt_from: bool = True):
        """Begin empty. `is_learnt_from` says whether the model learns from the readings."""
        self._is_learnt_from = is_learnt_from
        self._fitted_to: np.ndarray | None = None  # the thumbnail of the last fit
        self._frames_since_fit = 0
        self._limits: tuple[int, np.ndarray] | None = None  # of change since that revision
        self.last: Reading | None = None  # of the last frame that was really judged

    def repeat(
        self, frame: np.ndarray, lighting: Lighting | None, sensitivity: float
    ) -> Reading | None:
        """The last reading again, if nothing has moved since. Call it once for each frame."""
        self._frames_since_fit += 1
        last = self.last
        if not (last and last.judged):
            return None
        if last.is_moving or not lighting or last.lighting.revision != lighting.revision:
            return None
        if self._frames_since_fit >= REFIT_FRAMES:
            return None
        luma, blue, red = map(cv2.absdiff, frame, last.frame)
        moved = cv2.max(luma, cv2.max(blue, red)) > self._limits_of(last, sensitivity)
        count = np.count_nonzero(moved)
        if count >= MOVED_PIXELS:
            return None
        some = np.s_[:, ::DRIFT_STEP, ::DRIFT_STEP]
        drift = (frame[some] - last.frame[some]).mean(axis=(1, 2))
        if np.abs(drift).max() > REDRAW_LEVELS / 2:
            return None
        if count and self._is_learnt_from:
            # The few pixels that moved were not judged, so the model must not learn them.
            frame = np.where(moved, last.frame, frame)
        return replace(last, frame=frame)

    def pass_over(self) -> None:
        self._frames_since_fit = (self._frames_since_fit + 1) % REFIT_FRAMES

    def same_light(self, small: np.ndarray, varies: np.ndarray, is_moving: bool) -> bool:
        """Whether a frame with this thumbnail needs no new fit of the light.

        `varies` marks where the model's components act, in the thumbnail.
        """
        if self._fit_still_serves(small, varies, is_moving):
            return True
        self._fitted_to = small
        self._frames_since_fit = 0
        return False

    def _fit_still_serves(self, small: np.ndarray, varies: np.ndarray, is_moving: bool) -> bool:
        if self._fitted_to is None or self._frames_since_fit >= REFIT_FRAMES:
            return False
        # When the camera moves, thumbnails seldom match, and only their level can be compared.
        if is_moving and self._frames_since_fit < MOVING_REFIT_FRAMES:
            level_change = abs(small[0].mean() - self._fitted_to[0].mean())
            if level_change < 2 * REDRAW_LEVELS:
                return True
        changed = np.abs(small - self._fitted_to).max(axis=0) > REDRAW_LEVELS
        if changed.mean() >= LARGE_SHARE:
            return False
        if is_moving or not varies.any():
            return True
        return bool(changed[varies].mean() < LARGE_SHARE)

    def _limits_of(self, last: Reading, sensitivity: float) -> np.ndarray:
        """How far each pixel may change. Movement inside an object leaves the mask as it is."""
        if self._limits is None or self._limits[0] != last.revision:
            level = np.float32(SAME_LEVEL * last.lighting.tone.contrast / sensitivity)
            # The slack is 0 outside objects, 1 on outlines, and inside 255: more than any change.
            touched = cv2.dilate(last.mask, square(3)) & 1
            slack = touched | cv2.erode(last.mask, square(3))
            limit = level + slack * np.float32((OUTLINE_SLACK - 1) * level)
            # Small or doubtful things prove themselves by travelling, so any change there counts.
            cores = cv2.erode(last.mask, square(2 * BLUR + 1))
            near_solid = cv2.dilate(cores, square(SURROUND))
            limit[above(last.confidence, DOUBTFUL) > near_solid] = 0
            self._limits = last.revision, limit
        return self._limits[1]


def _gain(earlier: Model, model: Model, reading: Reading) -> float:
    """The share of the frame that an earlier model would put right, if it is clearly better.

    Otherwise it is 0 if the two are the same background, and -1 if they are not.
    """
    if earlier is model:
        return 0
    frame = reading.placed
    background = reading.lighting.background
    small = thumbnail(frame)
    is_right = _explains(thumbnail(background), small)
    was_right = _explains(earlier.subspace.fitted_thumbnail(small, earlier.trust(frame)), small)
    mended = was_right & ~is_right
    broken = float(np.mean(is_right & ~was_right))
    if mended.mean() <= max(LEAST_SHARE, CLEARLY_BETTER * broken):
        return 0 if broken < LEAST_SHARE else -1
    # A car that parks where one stood before has arrived all the same.
    return -1 if shows_a_thing(frame, background, _around(mended)) else mended.mean() - broken


def _explains(background: np.ndarray, small: np.ndarray) -> np.ndarray:
    return alike(small, background, contrast(small))


def _around(place: np.ndarray) -> np.ndarray:
    return cv2.dilate(place.view(np.uint8), square(3)) > 0
