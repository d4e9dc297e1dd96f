"""One object, from the frame in which it appears to the one in which it is lost."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bgsub.objects import linking
from bgsub.scene.warps import mapped

ESTABLISHED = 6  # sightings; before that, a track's size and speed are guesses
MEMORY_SECONDS = 0.55  # of its velocity and size
SUDDEN = 1.2  # a side that changes by this factor is partly hidden, or partly another's
HIDDEN_RATE, OVERLAP_RATE = 0.15, 0.2  # how much slower size and velocity are learnt then
COLOUR_RATE = 0.1  # for each look, since clothes change little
TRAIL_POINTS = 50  # recent places, for drawing


class Moment(NamedTuple):
    frame: int
    time: float


class Track:
    """Boxes are left, top, right and bottom, in full-size pixels."""

    def __init__(self, box: np.ndarray, area: int, now: Moment):
        self.box, self.area = box, area  # as last seen, or as estimated in an overlap
        self.born = self.seen = now
        self.sightings = 1
        self.confidence = 0.0  # the mask stage's, from 0 to 1, as a mean over the sightings
        self.centre, self.size = linking.centres(box), linking.sides(box)  # hidden parts included
        self.velocity = np.zeros(2)  # pixels a second
        self.colours: np.ndarray | None = None
        self._colourings = 0
        self.origin = box  # its first box, which moves with the camera
        self.step = 0.0  # the furthest that an edge of its box moved in the last frame
        self.surprise = 0.0  # how far it then was from where it was expected
        self.overlapped_since: float | None = None
        self.gap: tuple[float, float] | None = None  # where and when it split into left and right
        self.trail = deque([self.centre], TRAIL_POINTS)

    @property
    def is_established(self) -> bool:
        return self.sightings >= ESTABLISHED

    def expected(self, time: float) -> np.ndarray:
        """Its box at a later time."""
        centre = self.centre + self.velocity * (time - self.seen.time)
        return np.concatenate([centre - self.size / 2, centre + self.size / 2])

    def move(self, box: np.ndarray, area: int, now: Moment, overlapped: bool) -> None:
        """Take a new sighting. While it is `overlapped` by another, the box is an estimate."""
        elapsed = max(now.time - self.seen.time, 1e-6)
        rate = max(1 - math.exp(-elapsed / MEMORY_SECONDS), 1 / self.sightings)
        expected, sides, centre = self.expected(now.time), linking.sides(box), linking.centres(box)
        low, high = box[:2] - expected[:2], box[2:] - expected[2:]
        shift = (low + high) / 2
        if overlapped:
            self.overlapped_since, rate = self.overlapped_since or now.time, rate * OVERLAP_RATE
        else:
            self.overlapped_since, growth = None, rate * (sides - self.size)
            hidden = SUDDEN * sides < self.size
            sudden = hidden | (sides > SUDDEN * self.size)
            if self.is_established and sudden.any():  # only the edge that held its place is true
                shift = np.where(sudden, np.where(abs(low) < abs(high), low, high), shift)
                growth = np.where(hidden, HIDDEN_RATE * growth, growth)
            self.size = self.size + growth
        self.velocity = self.velocity + rate / elapsed * shift
        slack = abs(self.size - sides) / 2
        self.centre = np.minimum(
            np.maximum(linking.centres(expected) + shift, centre - slack), centre + slack
        )
        self.step, self.surprise = float(abs(box - self.box).max()), math.hypot(*shift)
        self.box, self.area, self.seen, self.sightings = box, area, now, self.sightings + 1
        self.trail.append(centre)

    def weigh(self, confidence: float) -> None:
        """Take the confidence of the last sighting."""
        self.confidence += (confidence - self.confidence) / self.sightings

    def recolour(self, colours: np.ndarray) -> None:
        self._colourings += 1
        rate = max(1 / self._colourings, COLOUR_RATE)
        self.colours = (
            colours if self.colours is None else self.colours + rate * (colours - self.colours)
        )

    def follow_camera(self, step: np.ndarray) -> None:
        """`step` is the homography from places in the last frame to the same places in this one."""
        self.box, self.origin, self.centre = (
            mapped(one, step) for one in (self.box, self.origin, self.centre)
        )
        self.trail = deque(mapped(np.array(self.trail), step), TRAIL_POINTS)
