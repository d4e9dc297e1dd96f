"""A scene's background and noise, and how one frame compares with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.align import Aligner, known_area, warped
from bgsub.scene.light import Subspace
from bgsub.scene.planes import Tone, size_of, square
from bgsub.scene.resample import Size, size_within

CUES = 4  # planes of noise: one for each cue in `judge.evidence`
# Frames past the first size are judged at the second, then refined near outlines.
NATIVE_PIXELS, WORKING_PIXELS = 125_000, 80_000


def working_size(size: Size) -> Size:
    return size if size[0] * size[1] <= NATIVE_PIXELS else size_within(size, WORKING_PIXELS)


class Lighting(NamedTuple):
    """The background in one light and in the scene's own place, with its thresholds."""

    coefficients: np.ndarray
    background: np.ndarray
    weights: np.ndarray  # for distinct things: see `judge.evidence.weights`
    faint_weight: np.ndarray  # the same for faint things, and one cue
    doubtful: np.ndarray | None  # see `highlights`
    tone: Tone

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

    @cached_property
    def unknown(self) -> np.ndarray:
        """1 where the frame shows ground that the model does not."""
        if self.warp is None:
            return np.zeros_like(self.mask)
        return 1 - cv2.erode(known_area(self.warp, size_of(self.mask)), square(3))

    def in_frame(self, picture: np.ndarray) -> np.ndarray:
        """One of the scene's pictures, of any size, moved to this frame's place."""
        return warped(picture, self._warp_for(picture))

    def in_place(self, picture: np.ndarray) -> np.ndarray:
        """One of this frame's pictures, of any size, moved to the scene's own place."""
        return warped(picture, self._warp_for(picture), back=True)

    def _warp_for(self, picture: np.ndarray) -> np.ndarray | None:
        scale = picture.shape[-1] / self.mask.shape[1]
        return None if self.warp is None else self.warp * [1, 1, scale]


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
