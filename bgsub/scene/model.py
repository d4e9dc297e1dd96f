"""A scene's background and noise, and how one frame compares with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.scene import structure
from bgsub.scene.align import Aligner, warped
from bgsub.scene.light import Subspace
from bgsub.scene.resample import Size, size_within

CUES = 4  # planes of noise: one for each cue in `judge.evidence`
# Frames past the first size are judged at the second, then refined near outlines.
NATIVE_PIXELS, WORKING_PIXELS = 125_000, 80_000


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
        return cls(Subspace(plate), np.zeros((CUES, *plate.shape[1:]), np.float32))

    @cached_property
    def signature(self) -> np.ndarray:
        return structure.signature(self.subspace.plate[0])

    def trust(self, frame: np.ndarray) -> np.ndarray:
        return structure.trust(structure.signature(frame[0]), self.signature)

    def patched(self, reading: Reading, where: np.ndarray) -> "Model":
        """This model with the frame's own pixels as background `where` a mask is set."""
        own = self.subspace.plate_for(
            reading.in_place(reading.frame), reading.lighting.coefficients
        )
        plate = np.where(where > 0, own, self.subspace.plate)
        return Model(Subspace(plate, self.subspace.basis), self.noise, self.aligner)
