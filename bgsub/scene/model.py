"""A scene's background and noise, and how one frame compares with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.scene import evidence, structure
from bgsub.scene.align import Aligner, known_area, warped
from bgsub.scene.light import Subspace, is_blank, thumbnail
from bgsub.scene.mask import segment
from bgsub.scene.planes import size_of

WORKING_PIXELS = 125_000  # larger frames are judged at this size, then refined near outlines
REDRAW_LEVELS = 1.5  # L is redrawn only when some part of it would change by more


class Lighting(NamedTuple):
    """L in the scene's own place, with what it was drawn from."""

    coefficients: np.ndarray
    background: np.ndarray
    weights: np.ndarray

    @property
    def gain(self) -> float:
        return max(float(self.coefficients[0]), 0.05)


@dataclass(frozen=True, eq=False)
class Reading:
    """What a model makes of one frame. `mask` and `energy` lie in the frame's place."""

    frame: np.ndarray
    lighting: Lighting
    warp: np.ndarray | None
    mask: np.ndarray
    energy: np.ndarray | None  # None for a black or white frame, which is not judged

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

    def light(self, coefficients: np.ndarray) -> Lighting:
        background = self.subspace.render(coefficients)
        return Lighting(coefficients, background, evidence.weights(self.noise, background))

    def trust(self, frame: np.ndarray) -> np.ndarray:
        return structure.trust(structure.signature(frame[0]), self.signature)

    def read(
        self, frame: np.ndarray, last: Lighting | None = None, sensitivity: float = 1
    ) -> Reading:
        """Judge a frame. `last` is this model's lighting for the frame before."""
        size, small = size_of(frame), thumbnail(frame)
        if is_blank(small):
            return self.at_rest(last)
        warp = self.aligner.find(frame[0])
        placed = warped(frame, warp, back=True)
        coefficients = self.subspace.fit(
            small if warp is None else thumbnail(placed),
            self.trust(placed),
            guess=last.coefficients if last else None,
        )
        if last and self.subspace.distance(coefficients, last.coefficients) < REDRAW_LEVELS:
            lighting = last
        else:
            lighting = self.light(coefficients)
        background = warped(lighting.background, warp)
        energy = evidence.energies(frame, background)
        score = evidence.score(energy, warped(lighting.weights, warp))
        if warp is not None:
            score *= known_area(warp, size)
        if sensitivity != 1:
            score *= sensitivity
        return Reading(frame, lighting, warp, segment(frame, background, energy, score), energy)

    def at_rest(self, lighting: Lighting | None = None) -> Reading:
        """The reading of the empty scene, in the plate's own light unless another is given."""
        lighting = lighting or self.light(self.subspace.neutral)
        return Reading(
            lighting.background, lighting, None, np.zeros_like(self.noise[0], np.uint8), None
        )

    def patched(self, reading: Reading, where: np.ndarray) -> "Model":
        """This model with the frame's own pixels as background `where` a mask is set."""
        unlit = self.subspace.unlit(reading.in_place(reading.frame), reading.lighting.coefficients)
        plate = np.where(where > 0, unlit, self.subspace.plate)
        return Model(Subspace(plate, self.subspace.basis * (where == 0)), self.noise, self.aligner)
