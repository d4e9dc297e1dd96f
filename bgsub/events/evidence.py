"""Measure a whole track, sighting by sighting, for the `verdict`."""

import math
from collections import Counter
from collections.abc import Sequence

import cv2
import numpy as np

from bgsub.events.reach import Reach
from bgsub.events.verdict import Measures
from bgsub.objects import linking
from bgsub.objects.looks import place_in
from bgsub.objects.track import Sighting
from bgsub.scene.judge.decision import CUT
from bgsub.scene.judge.ghosts import is_ghost
from bgsub.scene.judge.shadows import is_light
from bgsub.scene.model import Reading
from bgsub.scene.planes import BLUR, above

FLUENT_SECONDS = 0.1  # between frames; where they are further apart, anything seems to jerk
WEAK_SHARE = 0.5  # what a weak detection is worth beside a strong one
LOOK_SECONDS = 0.2  # between looks at its pixels, which take time
OUTWEIGHS = 8  # a thing has this many times the weight of its tail, shadow or reflection
LEASH = 0.25  # of its length: the distance at which its weight counts half


class Evidence:
    """`size` is the frame's, and `pixel` the side of a working pixel in it."""

    def __init__(self, first: Sighting, size: tuple[int, int], pixel: float, time: float):
        self._size, self._start = size, first.way
        self.latest, self.born, self.seen = first, time, time
        self.is_shown = False  # whether it has been in the mask
        self.is_thing = False  # set once the verdict has said so
        self.counts = False  # and once it is also in the watched area
        self.seconds = 0.0
        self.peak_area = 0
        self.travel = 0.0  # the furthest that it has been from where it appeared
        self.heading = np.zeros(2)  # from there to where it is
        self.falling_seconds = 0.0  # among rain or snow
        self.rivals = 0  # the tracks of its size that have lately come to nothing
        self._sightings = self._total_area = 0
        self._sure_seconds = self._life = self._jerks = self._jerked_area = 0.0
        self._reach = Reach(pixel)
        self._looks = self._lit_looks = self._ghostly_looks = 0
        self._looked_at = -math.inf
        self._contrast = 0.0
        self.escorts: Counter[Evidence] = Counter()  # the sightings spent beside each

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

    def add(self, sighting: Sighting, reading: Reading, time: float, interval: float) -> None:
        self.is_shown |= sighting.is_strong or sighting.is_proven
        self.seconds += interval
        self._life += max(time - self.seen, interval)
        self._sure_seconds += interval * _sureness(sighting)
        self._sightings += 1
        self._total_area += sighting.area
        self.peak_area = max(self.peak_area, sighting.area)
        if self._sightings > 1:
            self._follow(sighting, interval)
        self.latest, self.seen = sighting, time
        if self.is_shown and time - self._looked_at >= LOOK_SECONDS:
            self._looked_at = time
            self._look(reading)

    def measures(self) -> Measures:
        beside_things = sum(count for other, count in self.escorts.items() if other.counts)
        return Measures(
            seconds=self.seconds,
            sightings=self._sightings,
            sureness=self.sureness,
            peak_area=self.peak_area,
            cover=self.peak_area / math.prod(self._size),
            travel=self.travel,
            reach=self._reach.sizes(math.sqrt(self.mean_area), self.sureness),
            jerkiness=self._jerks / max(self._jerked_area, 1),
            rivals=self.rivals,
            lit=self._lit_looks / (self._looks + 1),
            ghostly=self._ghostly_looks / (self._looks + 1),
            falling=self.falling_seconds / self.seconds,
            escorted=min(beside_things / self._sightings, 1),
        )

    def _follow(self, sighting: Sighting, interval: float) -> None:
        self.heading = linking.centres(sighting.way - self._start)
        self.travel = max(self.travel, math.hypot(*self.heading))
        self._reach.add(sighting.way - self.latest.way, interval, sighting.is_overlapped)
        if self._sightings > 2:  # the first step comes as a surprise to every track
            # A thing is ragged while it is only partly in view, so its fuller sightings count most.
            smaller, larger = sorted((sighting.area, self.latest.area))
            swerve = sighting.surprise / (math.sqrt(larger) + 2)
            jerk = min(swerve, 1) + min(math.log(larger / smaller), 1)
            self._jerks += larger * jerk * min(FLUENT_SECONDS / interval, 1)
            self._jerked_area += larger

    def _look(self, reading: Reading) -> None:
        place = place_in(reading, self.latest.box, self._size[0], margin=BLUR)
        confidence = reading.confidence[place]
        if not (surest := confidence.max(initial=0)):  # only a closer look has seen it
            return
        inside = above(confidence, min(CUT, surest / 2))
        frame, background = reading.frame[:, *place], reading.background[:, *place]
        self._contrast = cv2.mean(abs(frame - background).sum(axis=0), inside)[0]
        if not self.is_thing:
            self._looks += 1
            self._lit_looks += is_light(frame, background, inside, reading.lighting.tone)
            self._ghostly_looks += is_ghost(frame, background, inside)


def note_escorts(seen: Sequence[Evidence]) -> None:
    """Note which of a frame's objects are far outweighed by another, for how near it is."""
    doubted = [one for one in seen if not one.is_thing]
    least = OUTWEIGHS * min((one.weight for one in doubted), default=math.inf)
    if not (bodies := [one for one in seen if one.weight > least]):
        return
    ours, theirs = (np.array([one.latest.box for one in some]) for some in (bodies, doubted))
    leashes = LEASH * linking.sides(ours).max(axis=1, keepdims=True)
    weights = np.array([[body.weight] for body in bodies])
    pulls = weights / (1 + (linking.gaps(ours, theirs) / leashes) ** 2)
    for one, body, pull in zip(doubted, pulls.argmax(axis=0), pulls.max(axis=0), strict=True):
        if pull > OUTWEIGHS * one.weight:
            one.escorts[bodies[body]] += 1


def _sureness(sighting: Sighting) -> float:
    return sighting.confidence**2 * (1 if sighting.is_strong else WEAK_SHARE)
