"""The table of a frame's detections, the table of the tracks, and how a track moves.

Boxes are left, top, right and bottom, in full-size pixels. Times are seconds.
"""

import math
from collections.abc import Mapping

import numpy as np

from bgsub.scene.geometry import mapped
from bgsub.tracking import bbox
from bgsub.tracking.appearance import CELLS
from bgsub.tracking.table import Column, Table

FEWEST_SIGHTINGS = 3  # two give a speed, and the third shows that it holds
YOUNG_SECONDS = 0.2  # until then, a track's size and speed are guesses
MOTION_MEMORY_SECONDS = 0.55  # of its velocity and size
SUDDEN = 1.2  # a side that changes by this factor is partly hidden, or partly another's
HIDDEN_RATE = 0.15  # slows the learning of such a side
OVERLAP_RATE = 0.7  # slows the learning of size and velocity while objects overlap
PORTRAIT_RATE = 0.1  # for each new one, since clothes change little


class Detections(Table):
    """The objects that one frame shows. The tracker makes it, and an `Observer` adds to it."""

    track = Column(int)  # the `id` of its track
    box = Column(float, 4)
    area = Column(int)
    confidence = Column(float)  # of its surest pixel
    is_strong = Column(bool)  # it is in the mask; a weak one enters that only once proven
    is_proven = Column(bool)  # as its track was when this frame left the analysis
    is_overlapped = Column(bool)  # it shares an outline, so its box and area are estimates
    is_rough = Column(bool)  # its box may not be the whole object, or may hold more
    way = Column(float, 4)  # how far each edge has moved over the ground since it appeared
    surprise = Column(float)  # how far it is from where it was expected
    # These are the observer's.
    change = Column(float)  # of the picture since its last sighting, as a share of its contrast
    watched_box = Column(int, 4)  # x, y, width and height of its part in the watched area
    watched_area = Column(int)  # 0 if it has no such part


class Tracks(Table):
    """The objects that are being followed, from the frame in which each appears until it is lost.

    A saved model holds every column but `id`, under its name.
    """

    id = Column(int)
    box = Column(float, 4)  # as last seen, or as estimated in an overlap
    origin = Column(float, 4)  # its first box, which moves with the camera
    centre = Column(float, 2)  # with `size`, this includes its hidden parts
    size = Column(float, 2)
    velocity = Column(float, 2)  # pixels a second
    portrait = Column(np.float32, 4, CELLS, CELLS)
    born = Column(float)
    seen = Column(float)
    anchor = Column(float, 4)  # its box where it had last travelled to, or else where it began
    anchored_at = Column(float)
    path = Column(float)  # the length of its way from anchor to anchor
    sightings = Column(int, default=1)
    evidence = Column(float)  # the sightings, each by its confidence over that of a mask, up to 1
    is_proven = Column(bool)  # whether its weak detections belong in the mask
    portraits = Column(int)
    portrayed_at = Column(float, default=-math.inf)
    alone_at = Column(float)  # when it last had an outline to itself
    gap = Column(float)  # the x at which its outline last split into a left and a right piece
    gap_at = Column(float, default=-math.inf)

    @classmethod
    def starting(cls, boxes: np.ndarray, time: float) -> "Tracks":
        """New tracks, first seen in these boxes."""
        new = cls.blank(len(boxes))
        new.box = new.origin = new.anchor = boxes
        new.centre = bbox.centres(boxes)
        new.size = bbox.sides(boxes)
        new.born = new.seen = new.anchored_at = new.alone_at = time
        return new

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tracks":
        tracks = cls.blank(len(arrays["track_box"]))
        if len(tracks):
            for name in tracks._saved_names():
                tracks.rows[name] = arrays[f"track_{name}"]
        return tracks

    def as_arrays(self) -> dict[str, np.ndarray]:
        """The columns, under the names of the saved model's format."""
        return {f"track_{name}": self.rows[name].copy() for name in self._saved_names()}

    @property
    def is_established(self) -> np.ndarray:
        is_old_enough = self.seen - self.born >= YOUNG_SECONDS - 1e-6
        return is_old_enough & (self.sightings >= FEWEST_SIGHTINGS)

    @property
    def distance(self) -> np.ndarray:
        """How far each is from where it appeared."""
        return bbox.lengths(bbox.centres(self.box - self.origin))

    def expected_centres(self, time: float) -> np.ndarray:
        return self.centre + self.velocity * (time - self.seen)[:, None]

    def expected_boxes(self, time: float) -> np.ndarray:
        centres = self.expected_centres(time)
        radii = self.size / 2
        return np.concatenate([centres - radii, centres + radii], axis=1)

    def move(self, found: Detections, time: float) -> None:
        """Take each track to the detection in its row, and fill in `surprise` and `is_rough` there.

        While a track is overlapped by another, its box is an estimate.
        """
        boxes = found.box
        is_alone = ~found.is_overlapped
        size = self.size
        elapsed = np.maximum(time - self.seen, 1e-6)
        rates = np.maximum(1 - np.exp(-elapsed / MOTION_MEMORY_SECONDS), 1 / self.sightings)
        expected = self.expected_boxes(time)
        errors = boxes - expected
        low = errors[:, :2]  # how far its left and top edges are off
        high = errors[:, 2:]  # and its right and bottom ones
        shifts = (low + high) / 2
        sides = bbox.sides(boxes)
        growth = (rates * is_alone)[:, None] * (sides - size)

        has_shrunk = SUDDEN * sides < size
        is_sudden = has_shrunk | (sides > SUDDEN * size)
        if is_sudden.any():
            found.is_rough |= is_sudden.any(axis=1)
            is_known = (is_alone & self.is_established)[:, None]
            # One edge is hidden or is another's, so go by the one that was nearer its place.
            steadier = np.where(abs(low) < abs(high), low, high)
            shifts = np.where(is_sudden & is_known, steadier, shifts)
            growth[has_shrunk & is_known] *= HIDDEN_RATE

        size += growth
        rates[found.is_overlapped] *= OVERLAP_RATE
        self.velocity += (rates / elapsed)[:, None] * shifts
        # The whole object must cover the part that is seen, or lie within a larger outline.
        slack = abs(size - sides) / 2
        centres = bbox.centres(boxes)
        moved = bbox.centres(expected) + shifts
        self.centre = np.minimum(np.maximum(moved, centres - slack), centres + slack)
        self.box = boxes
        self.seen = time
        self.alone_at[is_alone] = time
        self.sightings += 1
        found.surprise = bbox.lengths(shifts)

    def portray(self, rows: np.ndarray, portraits: np.ndarray, time: float) -> None:
        """Blend new portraits into those of some tracks."""
        self.portraits[rows] += 1
        rates = np.maximum(1 / self.portraits[rows], PORTRAIT_RATE).astype(np.float32)
        known = self.portrait[rows]
        self.portrait[rows] = known + rates[:, None, None, None] * (portraits - known)
        self.portrayed_at[rows] = time

    def follow_camera(self, step: np.ndarray) -> None:
        """Keep the tracks on their ground as the camera moves.

        `step` is the warp from the last frame to this one.
        """
        self.box = mapped(self.box, step)
        self.origin = mapped(self.origin, step)
        self.centre = mapped(self.centre, step)
        self.anchor = mapped(self.anchor, step)

    def _saved_names(self) -> list[str]:
        return [name for name in self.rows.dtype.names or () if name != "id"]
