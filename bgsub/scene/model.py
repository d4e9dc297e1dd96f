"""A scene's background and noise, and how one frame compares with them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.resample import Size, size_within
from bgsub.scene import evidence, highlights, structure
from bgsub.scene.align import Aligner, known_area, warped
from bgsub.scene.light import Subspace, is_blank, thumbnail
from bgsub.scene.mask import segment
from bgsub.scene.planes import size_of

# Frames past the first size are judged at the second, then refined near outlines.
NATIVE_PIXELS, WORKING_PIXELS = 125_000, 80_000
REDRAW_LEVELS = 1.5  # L is redrawn only when some part of it would change by more


def working_size(size: Size) -> Size:
    return size if size[0] * size[1] <= NATIVE_PIXELS else size_within(size, WORKING_PIXELS)


class Lighting(NamedTuple):
    """L in the scene's own place, with what it was drawn from."""

    coefficients: np.ndarray
    background: np.ndarray
    weights: np.ndarray
    doubtful: np.ndarray | None  # see `highlights`

    @property
    def gain(self) -> float:
        return max(float(self.coefficients[0]), 0.05)


@dataclass(frozen=True, eq=False)
class Reading:
    """What a model makes of one frame. `mask` lies in the frame's place."""

    frame: np.ndarray
    lighting: Lighting
    warp: np.ndarray | None
    mask: np.ndarray
    judged: bool = True  # a black or white frame is not

    @cached_property
    def background(self) -> np.ndarray:
        return warped(self.lighting.background, self.warp)

    def in_place(self, picture: np.ndarray) -> np.ndarray:
        """One of this frame's pictures, moved to the scene's own place."""
        return warped(picture, self.warp, back=True)


class Model:
    """Never changed once made, so that readings stay valid in other threads."""

    def __init__(self, subspace: Subspace, noise: np.ndarray, aligner: Aligner | None = None):
        self.subspace, self.noise = subspace, noise
        self.aligner = aligner or Aligner(subspace.plate[0])

    @classmethod
    def of_picture(cls, plate: np.ndarray) -> "Model":
        return cls(Subspace(plate), np.zeros((evidence.CUES, *plate.shape[1:]), np.float32))

    @cached_property
    def signature(self) -> np.ndarray:
        return structure.signature(self.subspace.plate[0])

    def light(self, coefficients: np.ndarray, sensitivity: float = 1) -> Lighting:
        background, gain = self.subspace.render(coefficients)
        weights = evidence.weights(self.noise, background, sensitivity)
        doubtful = highlights.doubtful_area(self.subspace.plate, background, gain)
        return Lighting(coefficients, background, weights, doubtful)

    def trust(self, frame: np.ndarray) -> np.ndarray:
        return structure.trust(structure.signature(frame[0]), self.signature)

    def read(
        self,
        frame: np.ndarray,
        last: Lighting | None = None,
        sensitivity: float = 1,
        same_light: Callable[[np.ndarray], bool] = lambda small: False,
    ) -> Reading:
        """Judge a frame.

        `last` is this model's lighting for the frame before, and `same_light` says from a
        thumbnail whether it can be kept without a new fit.
        """
        small = thumbnail(frame)
        if is_blank(small):
            return self.at_rest(last or self.light(self.subspace.neutral, sensitivity))
        warp = self.aligner.find(frame[0])
        if last and same_light(small):
            lighting = last
        else:
            placed = warped(frame, warp, back=True)
            small = small if warp is None else thumbnail(placed)
            lighting = self._relight(small, self.trust(placed), last, sensitivity)
        weights = warped(lighting.weights, warp)
        if warp is not None:
            weights *= known_area(warp, size_of(frame))
        background = warped(lighting.background, warp)
        if lighting.doubtful is not None:
            background = highlights.excused(frame, background, warped(lighting.doubtful, warp))
        return Reading(frame, lighting, warp, segment(frame, background, weights))

    def _relight(
        self, small: np.ndarray, trust: np.ndarray, last: Lighting | None, sensitivity: float
    ) -> Lighting:
        guess = last.coefficients if last else None
        coefficients = self.subspace.fit(small, trust, guess)
        if last and self.subspace.distance(coefficients, last.coefficients) < REDRAW_LEVELS:
            return last
        return self.light(coefficients, sensitivity)

    def at_rest(self, lighting: Lighting | None = None) -> Reading:
        """The reading of the empty scene, in the plate's own light unless another is given."""
        lighting = lighting or self.light(self.subspace.neutral)
        empty = np.zeros_like(self.noise[0], np.uint8)
        return Reading(lighting.background, lighting, None, empty, judged=False)

    def patched(self, reading: Reading, where: np.ndarray) -> "Model":
        """This model with the frame's own pixels as background `where` a mask is set."""
        own = self.subspace.plate_for(
            reading.in_place(reading.frame), reading.lighting.coefficients
        )
        plate = np.where(where > 0, own, self.subspace.plate)
        return Model(Subspace(plate, self.subspace.basis), self.noise, self.aligner)
