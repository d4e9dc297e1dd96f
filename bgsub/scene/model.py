"""A scene's background and noise, and how one frame compares with them."""

import itertools
import secrets
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.scene import structure
from bgsub.scene.align import Aligner
from bgsub.scene.geometry import Size, footprint, rescaled, size_of, size_within, warped
from bgsub.scene.landmarks import Landmarks
from bgsub.scene.light import DIMMEST_GAIN, Subspace
from bgsub.scene.planes import Tone, without_rim

NOISE_PLANES = 3  # see `judge.noise.energies`
NATIVE_PIXELS = 125_000  # a frame of up to this many is judged at its own size
WORKING_PIXELS = 80_000  # a larger one is reduced to at most this many, and refined near outlines


_revisions = itertools.count(secrets.randbits(62))  # a helper process must make other numbers


def new_revision() -> int:
    """A number for something just made. Its copies keep that, so caches can tell it is the same."""
    return next(_revisions)


def working_size(size: Size) -> Size:
    """The size at which frames of this size are analysed."""
    width, height = size
    if width * height <= NATIVE_PIXELS:
        return size
    return size_within(size, WORKING_PIXELS)


class Lighting(NamedTuple):
    """The background in one light, with its noise, before any warp to a frame."""

    coefficients: np.ndarray
    background: np.ndarray
    precision: np.ndarray  # one over the noise's deviations
    doubtful: np.ndarray | None  # 1 where burnt-out highlights make the background unreliable
    tone: Tone
    sensitivity: float
    revision: int

    @property
    def gain(self) -> float:
        return max(float(self.coefficients[0]), DIMMEST_GAIN)


@dataclass(frozen=True, eq=False)
class Reading:
    """What a model makes of one frame.

    `warp` leads from the model's coordinates to the frame's, and is None if they are the same.
    `background`, `confidence` and `mask` are in the frame's coordinates.
    """

    frame: np.ndarray
    background: np.ndarray
    lighting: Lighting
    warp: np.ndarray | None
    confidence: np.ndarray  # that each pixel shows a thing, from 0 to 255
    mask: np.ndarray
    judged: bool = True  # a black or white frame is not, nor one that is lost
    unknown: np.ndarray | None = None  # 1 where the frame shows ground that the model does not
    is_moving: bool = False  # whether the scene is a canvas, over which the camera moves
    is_lost: bool = False  # the camera moved, and could not be followed
    # A moving camera's warp from the last frame.
    step: np.ndarray | None = field(default=None, kw_only=True)
    # Of the judgement. A frame that only repeats the one before has the same.
    revision: int = field(default_factory=new_revision, kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Whether `background` is simply that of the `lighting`."""
        return self.warp is None and not (self.is_moving or self.is_lost)

    @cached_property
    def placed(self) -> np.ndarray:
        """The frame in the model's coordinates. What it does not show is the background."""
        if self.warp is None:
            return self.frame
        background = self.lighting.background
        moved = warped(self.frame, np.linalg.inv(self.warp), size_of(background))
        return np.where(self.in_view, moved, background)

    @cached_property
    def in_view(self) -> np.ndarray:
        """1 on the part of the scene that the frame shows."""
        if self.warp is None:
            return np.ones_like(self.mask)
        back = np.linalg.inv(self.warp)
        area = footprint(back, size_of(self.mask), size_of(self.lighting.background))
        return without_rim(area) if self.is_moving else area

    def in_frame(self, picture: np.ndarray) -> np.ndarray:
        """One of the scene's pictures, at any scale, warped to this frame's coordinates."""
        if self.warp is None:
            return picture
        scale = picture.shape[-1] / self.lighting.background.shape[-1]
        size = size_of(self.mask) if self.is_moving else size_of(picture)
        return warped(picture, rescaled(self.warp, scale), size)

    def in_place(self, picture: np.ndarray) -> np.ndarray:
        """One of this frame's pictures, at any scale, warped to the model's coordinates."""
        if self.warp is None:
            return picture
        back = rescaled(np.linalg.inv(self.warp), picture.shape[-1] / self.mask.shape[1])
        if self.is_moving:
            return warped(picture, back, size_of(self.lighting.background), outside=0)
        return warped(picture, back)


class Model:
    """The backgrounds that a scene can have, and the variances of its noise.

    It is never changed once made, so that readings stay valid in other threads.
    A moving camera's model is a canvas, larger than a frame, of which only a part is `known`.
    """

    def __init__(self, subspace: Subspace, noise: np.ndarray, known: np.ndarray | None = None):
        self.subspace = subspace
        self.noise = noise
        self.known = known

    @property
    def is_canvas(self) -> bool:
        return self.known is not None

    def updated(self, subspace: Subspace, noise: np.ndarray) -> "Model":
        """A model of the same ground, which frames are still aligned to in the same way."""
        model = Model(subspace, noise, self.known)
        for name in ("aligner", "landmarks"):
            if name in vars(self):  # it has been made, and is cached there
                setattr(model, name, getattr(self, name))
        return model

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner(self.subspace.plate[0])

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.subspace.plate[0], self.known)

    @classmethod
    def of_picture(cls, plate: np.ndarray, known: np.ndarray | None = None) -> "Model":
        no_noise = np.zeros((NOISE_PLANES, *plate.shape[1:]), np.float32)
        return cls(Subspace(plate), no_noise, known)

    @cached_property
    def signature(self) -> np.ndarray:
        return structure.signature(self.subspace.plate[0])

    def trust(self, frame: np.ndarray) -> np.ndarray:
        """For each block, how surely the frame shows the background there."""
        return structure.trust(structure.signature(frame[0]), self.signature)

    def patched(self, reading: Reading, where: np.ndarray) -> "Model":
        """This model with the frame's own pixels as background `where` a mask is set."""
        own = self.subspace.plate_for(reading.placed, reading.lighting.coefficients)
        plate = np.where(where > 0, own, self.subspace.plate)
        return self.updated(Subspace(plate, self.subspace.basis), self.noise)
