"""Measure a whole track, sighting by sighting, for the `verdict`."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bgsub.tracking import bbox
from bgsub.tracking.observation import PixelTests, Seen
from bgsub.tracking.reach import Reach
from bgsub.tracking.rhythm import Rhythm
from bgsub.tracking.verdict import Measures

FLUENT_SECONDS = 0.1  # between frames; where they are further apart, anything seems to jerk
WEAK_SHARE = 0.5  # what a weak detection is worth beside a strong one
OUTWEIGHS = 8  # a thing has this many times the weight of its tail, shadow or reflection
NEAR = 0.25  # of a thing's length: the distance at which its weight counts half


class Evidence:
    """`size` is the frame's, and `pixel` the side of a working pixel in it."""

    def __init__(self, first: Seen, size: tuple[int, int], pixel: float, time: float):
        self._size = size
        self._start = first.way
        self.latest = first
        self.born = time
        self.seen = time
        self.is_shown = False  # whether it has been in the mask
        self.is_thing = False  # set once the verdict has said so
        self.counts = False  # and once it is also in the watched area
        self.seconds = 0.0
        self.peak_area = 0
        self.travel = 0.0  # the furthest that it has been from where it appeared
        self.heading = np.zeros(2)  # from there to where it is
        self.falling_seconds = 0.0  # among rain or snow
        self.rivals = 0  # the tracks of its size that have lately come to nothing
        self._sightings = 0
        self._total_area = 0
        self._life = 0.0  # seconds since it appeared, those out of sight included
        self._sure_seconds = 0.0  # seconds in sight, weighted by the sureness of its mask
        self._jerks = 0.0  # the sum of its jerks, each weighted by its area
        self._jerked_area = 0.0  # the sum of those weights
        self._reach = Reach(pixel)
        self._rhythm = Rhythm()
        self._tests = 0  # the times that its pixels were tested
        self._light_tests = 0  # those in which they looked like light
        self._ghost_tests = 0  # and like a ghost
        self._way_before = np.zeros(4)  # how far each edge had moved before the last seam
        self._contrast = 0.0
        self.weightier: Counter[Evidence] = Counter()  # its sightings beside each weightier track

    @property
    def weight(self) -> float:
        """How much it surely changes the picture. An unproven track in a shared outline has 0."""
        if self.latest.is_overlapped and not self.is_thing:
            return 0
        return self.latest.area * (self._contrast * self.sureness) ** 2

    @property
    def sureness(self) -> float:
        """Of its mask, from 0 to 1, as a mean over its life. Time out of sight counts as 0."""
        return self._sure_seconds / self._life

    @property
    def mean_area(self) -> float:
        return self._total_area / self._sightings

    def add(self, sighting: Seen, time: float, interval: float) -> None:
        sighting = sighting._replace(way=sighting.way + self._way_before)
        self.is_shown |= sighting.is_strong or sighting.is_proven
        self.seconds += interval
        self._life += max(time - self.seen, interval)
        self._sure_seconds += interval * _sureness(sighting)
        self._sightings += 1
        self._total_area += sighting.area
        self.peak_area = max(self.peak_area, sighting.area)
        if self._sightings > 1:
            self._follow(sighting, time, interval)
        self.latest = sighting
        self.seen = time
        if self.is_shown and (pixel_tests := sighting.pixel_tests):
            self._contrast = pixel_tests.contrast
            if not self.is_thing:
                self._count_tests(pixel_tests)

    def pass_to(self, successor: Seen) -> None:
        """Another track follows the object from here on. This is its last sighting so far."""
        self._way_before = self.latest.way + successor.box - self.latest.box - successor.way

    def measures(self) -> Measures:
        beside_things = sum(count for other, count in self.weightier.items() if other.counts)
        suspicion = self._rhythm.suspicion
        return Measures(
            seconds=self.seconds,
            sightings=self._sightings,
            sureness=self.sureness,
            peak_area=self.peak_area,
            cover=self.peak_area / math.prod(self._size),
            travel=self.travel,
            reach=self._reach.sizes(math.sqrt(self.mean_area), self.sureness, suspicion),
            has_rested=self._rhythm.has_rested,
            suspicion=suspicion,
            jerkiness=self._jerks / max(self._jerked_area, 1),
            rivals=self.rivals,
            lit=self._light_tests / (self._tests + 1),
            ghostly=self._ghost_tests / (self._tests + 1),
            falling=self.falling_seconds / self.seconds,
            beside_weightier=min(beside_things / self._sightings, 1),
        )

    def _count_tests(self, pixel_tests: PixelTests) -> None:
        self._tests += 1
        if pixel_tests.is_light:
            self._light_tests += 1
        if pixel_tests.is_ghost:
            self._ghost_tests += 1

    def _follow(self, sighting: Seen, time: float, interval: float) -> None:
        self.heading = bbox.centres(sighting.way - self._start)
        self.travel = max(self.travel, math.hypot(*self.heading))
        self._rhythm.add(sighting.change, time)
        step = sighting.way - self.latest.way
        self._reach.add(step, interval, sighting.is_overlapped, self._rhythm.has_changed)
        if self._sightings > 2:  # the first step comes as a surprise to every track
            # A thing is ragged while it is only partly in view, so its fuller sightings count most.
            smaller, larger = sorted((sighting.area, self.latest.area))
            swerve = sighting.surprise / (math.sqrt(larger) + 2)
            jerk = min(swerve, 1) + min(math.log(larger / smaller), 1)
            self._jerks += larger * jerk * min(FLUENT_SECONDS / interval, 1)
            self._jerked_area += larger


def note_weightier_neighbours(seen: Sequence[Evidence]) -> None:
    """Note which of a frame's objects lie near a far weightier one, as a tail or a shadow does."""
    doubted = [one for one in seen if not one.is_thing]
    least = OUTWEIGHS * min((one.weight for one in doubted), default=math.inf)
    if not (bodies := [one for one in seen if one.weight > least]):
        return
    ours = np.array([one.latest.box for one in bodies])
    theirs = np.array([one.latest.box for one in doubted])
    near = NEAR * bbox.sides(ours).max(axis=1, keepdims=True)
    weights = np.array([[body.weight] for body in bodies])
    pulls = weights / (1 + (bbox.gaps(ours, theirs) / near) ** 2)
    for one, body, pull in zip(doubted, pulls.argmax(axis=0), pulls.max(axis=0), strict=True):
        if pull > OUTWEIGHS * one.weight:
            one.weightier[bodies[body]] += 1


def _sureness(sighting: Seen) -> float:
    return sighting.confidence**2 * (1 if sighting.is_strong else WEAK_SHARE)
