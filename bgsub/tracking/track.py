"""One object, from the frame in which it appears to the one in which it is lost."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from bgsub.scene.blob import Blob
from bgsub.scene.warps import mapped
from bgsub.tracking import bbox
from bgsub.tracking.appearance import CELLS

FEWEST_SIGHTINGS = 3  # two give a speed, and the third shows that it holds
YOUNG_SECONDS = 0.2  # until then, a track's size and speed are guesses
MOTION_MEMORY_SECONDS = 0.55  # of its velocity and size
SUDDEN = 1.2  # a side that changes by this factor is partly hidden, or partly another's
HIDDEN_RATE = 0.15  # slows the learning of such a side
OVERLAP_RATE = 0.7  # slows the learning of size and velocity while objects overlap
PORTRAIT_RATE = 0.1  # for each new one, since clothes change little


@dataclass(eq=False)
class Track:
    """Boxes are left, top, right and bottom, in full-size pixels. Times are seconds.

    Every field is a number or an array of one shape, so that a live model can be saved.
    """

    box: np.ndarray  # as last seen, or as estimated in an overlap
    origin: np.ndarray  # its first box, which moves with the camera
    centre: np.ndarray  # with `size`, this includes its hidden parts
    size: np.ndarray
    velocity: np.ndarray  # pixels a second
    portrait: np.ndarray
    born: float
    seen: float
    anchor: np.ndarray  # its box where it had last travelled to, or else where it began
    anchored_at: float
    path: float = 0.0  # the length of its way from anchor to anchor
    sightings: int = 1
    evidence: float = 0.0  # the sightings, each by its confidence over that of a mask, up to 1
    is_proven: bool = False  # whether its weak detections belong in the mask
    portraits: int = 0
    portrayed_at: float = -math.inf
    alone_at: float = -math.inf  # when it last had an outline to itself
    gap: float = 0.0  # the x at which its outline last split into a left and a right piece
    gap_at: float = -math.inf

    @classmethod
    def starting(cls, box: np.ndarray, time: float) -> "Track":
        return cls(
            box=box,
            origin=box,
            centre=bbox.centres(box),
            size=bbox.sides(box),
            velocity=np.zeros(2),
            portrait=np.zeros((4, CELLS, CELLS), np.float32),
            born=time,
            seen=time,
            anchor=box,
            anchored_at=time,
            alone_at=time,
        )

    @property
    def is_established(self) -> bool:
        is_old_enough = self.seen - self.born >= YOUNG_SECONDS - 1e-6
        return is_old_enough and self.sightings >= FEWEST_SIGHTINGS

    @property
    def distance(self) -> float:
        """How far it is from where it appeared."""
        return math.dist(bbox.centres(self.box), bbox.centres(self.origin))

    def sudden_sides(self, box: np.ndarray) -> np.ndarray:
        """Whether a box's width and height are unlike the track's, as when a part is hidden."""
        sides = bbox.sides(box)
        return (SUDDEN * sides < self.size) | (sides > SUDDEN * self.size)

    def expected(self, time: float) -> np.ndarray:
        """Its box at a later time."""
        centre = self.centre + self.velocity * (time - self.seen)
        return np.concatenate([centre - self.size / 2, centre + self.size / 2])

    def move(self, box: np.ndarray, time: float, overlapped: bool) -> float:
        """Take a new sighting, and return how far it is from where it was expected.

        While it is `overlapped` by another, the box is an estimate.
        """
        elapsed = max(time - self.seen, 1e-6)
        rate = max(1 - math.exp(-elapsed / MOTION_MEMORY_SECONDS), 1 / self.sightings)
        expected = self.expected(time)
        sides = bbox.sides(box)
        centre = bbox.centres(box)
        low = box[:2] - expected[:2]  # how far its left and top edges are off
        high = box[2:] - expected[2:]  # and its right and bottom ones
        shift = (low + high) / 2
        if overlapped:
            rate *= OVERLAP_RATE
        else:
            self.alone_at = time
            growth = rate * (sides - self.size)
            sudden = self.sudden_sides(box)
            hidden = sudden & (sides < self.size)
            if self.is_established and sudden.any():
                # One edge is hidden or is another's, so go by the one that was nearer its place.
                steadier = np.where(abs(low) < abs(high), low, high)
                shift = np.where(sudden, steadier, shift)
                growth = np.where(hidden, HIDDEN_RATE * growth, growth)
            self.size = self.size + growth
        self.velocity = self.velocity + rate / elapsed * shift
        # The whole object must cover the part that is seen, or lie within a larger outline.
        slack = abs(self.size - sides) / 2
        moved = bbox.centres(expected) + shift
        self.centre = np.minimum(np.maximum(moved, centre - slack), centre + slack)
        self.box = box
        self.seen = time
        self.sightings += 1
        return math.hypot(*shift)

    def portray(self, portrait: np.ndarray, time: float) -> None:
        self.portraits += 1
        rate = max(1 / self.portraits, PORTRAIT_RATE)
        self.portrait = self.portrait + rate * (portrait - self.portrait)
        self.portrayed_at = time

    def follow_camera(self, step: np.ndarray) -> None:
        """`step` is the warp from the last frame to this one."""
        self.box = mapped(self.box, step)
        self.origin = mapped(self.origin, step)
        self.centre = mapped(self.centre, step)
        self.anchor = mapped(self.anchor, step)


def as_arrays(tracks: list[Track]) -> dict[str, np.ndarray]:
    """The names are those of the saved model's format."""
    return {
        f"track_{field.name}": np.array([getattr(track, field.name) for track in tracks])
        for field in fields(Track)
    }


def from_arrays(arrays: dict[str, np.ndarray]) -> list[Track]:
    columns = (arrays[f"track_{field.name}"] for field in fields(Track))
    rows = zip(*(one.tolist() if one.ndim == 1 else one for one in columns), strict=True)
    return [Track(*row) for row in rows]


class Sighting(NamedTuple):
    """A track in one frame. It is read frames later, when the track itself has moved on."""

    track: Track
    box: np.ndarray
    area: int
    confidence: float  # of its surest pixel
    is_strong: bool
    weak: list[Blob]  # its detections that enter the mask only if the track is proven
    way: np.ndarray  # how far each edge has moved over the ground since it appeared
    surprise: float  # how far it is from where it was expected
    is_overlapped: bool  # it shares an outline, so its box and area are estimates
    is_rough: bool = False  # its box may not be the whole object, or may hold more
    is_proven: bool = False  # as the track was when this frame left the analysis
