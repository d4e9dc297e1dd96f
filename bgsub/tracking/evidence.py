"""Measure whole tracks, sighting by sighting, for the `verdict`."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from bgsub.scene.planes import BLUR
from bgsub.tracking import bbox
from bgsub.tracking.table import Column, Table
from bgsub.tracking.tracks import Detections
from bgsub.tracking.verdict import Measures

FLUENT_SECONDS = 0.1  # between frames; where they are further apart, anything seems to jerk
WEAK_SHARE = 0.5  # what a weak detection is worth beside a strong one
OUTWEIGHS = 8  # a thing has this many times the weight of its tail, shadow or reflection
NEAR = 0.25  # of a thing's length: the distance at which its weight counts half

# Rhythm: a thing that moves changes the picture again and again. A display ticks, and then rests.
LEAST_CHANGE = 0.1  # of its contrast: more than noise or a key frame does to the picture
TICK_SECONDS = 0.7  # a clock rests for longer than this, and a recorder repeats frames for less
MOST_SUSPICION = 6.0  # a clock has six digits, and a track on one may leap to any other

# Reach: how widely an outline ranges by real movement, and not by jumps, wobble or a chance touch.
QUICK_SECONDS = 0.5  # the span over which quick movement adds up
SLOW_SECONDS = 60.0  # and that for slow movement
JUMP_FRAMES = 2  # a codec may take this many to show a sudden change
JITTER = 2  # working pixels by which noise moves an outline
OWN_SHAPE = 0.25  # of its size: how far an outline may creep as it changes shape in one place
OWN_PLACE = 2.0  # of its size: how far it may jump, as from one part of a thing to another
# At an even pace, a lead grows to half the way, and so averages a quarter of it.
EVEN_PACE = 4
_SPANS = np.array([QUICK_SECONDS, SLOW_SECONDS, SLOW_SECONDS, SLOW_SECONDS])  # of the four leads

# Weather.
SMALL_SHARE = 0.002  # of the picture: the most that a flake or a drop covers
SWARM = 6  # the fewest small tracks that can be weather
SWARM_SECONDS = 3.0  # the time within which they must have been seen
ALIGNED = 0.5  # the cosine between two directions that count as one


class Evidence(Table):
    """What each open track has shown so far. Arrays of four have a number for each edge of its box.

    A lead is how far an edge is from its own mean over a span. Leads are averaged over the track's
    whole life, so a drop that brushes a clock adds next to nothing.
    """

    is_shown = Column(bool)  # whether it has been in the mask
    is_thing = Column(bool)  # set once the verdict has said so
    born = Column(float)
    seen = Column(float)
    sightings = Column(int)
    seconds = Column(float)  # in sight
    life = Column(float)  # seconds since it appeared, those out of sight included
    sure_seconds = Column(float)  # seconds in sight, weighted by the sureness of its mask
    total_area = Column(int)
    peak_area = Column(int)
    contrast = Column(float)  # at the last test of its pixels
    # As last seen.
    box = Column(float, 4)
    area = Column(int)
    is_overlapped = Column(bool)
    way = Column(float, 4)  # how far each edge has moved since it appeared
    first_way = Column(float, 4)
    way_before = Column(float, 4)  # to add to its detections' `way`, for what came before a seam
    # Its movement.
    heading = Column(float, 2)  # from where it appeared to where it is
    travel = Column(float)  # the furthest that it has been from there
    jerks = Column(float)  # the sum of its jerks, each weighted by its area
    jerked_area = Column(float)  # the sum of those weights
    paces = Column(float, JUMP_FRAMES)  # of its quickest edge, at the last sightings
    # Over the short span without jumps; and over the long span without jumps, with those at which
    # the picture changed, and with all.
    leads = Column(float, 4, 4)
    lead_totals = Column(float, 2, 4)  # the sums of the first two
    shift_total = Column(float)  # of the whole box's leads, jumps included
    # The picture under it. A mask may flicker and leap while nothing moves.
    has_changed = Column(bool, default=True)  # at the latest sighting; to appear is a change
    has_rested = Column(bool)  # whether it was ever the same in two sightings running
    changed_at = Column(float, default=-math.inf)
    changes = Column(int, default=1)
    ticks = Column(int)
    # What else is in the air.
    falling_seconds = Column(float)  # among rain or snow
    rivals = Column(int)  # the tracks of its size that have lately come to nothing

    @property
    def sureness(self) -> np.ndarray:
        """How sure each one's mask is, from 0 to 1, as a mean over its life.

        Time out of sight counts as 0.
        """
        return self.sure_seconds / self.life

    @property
    def mean_area(self) -> np.ndarray:
        return self.total_area / self.sightings

    @property
    def weight(self) -> np.ndarray:
        """How much it surely changes the picture. An unproven track in a shared outline has 0."""
        is_clear = self.is_thing | ~self.is_overlapped
        return is_clear * self.area * (self.contrast * self.sureness) ** 2

    def add(self, found: Detections, time: float, interval: float, pixel: float) -> None:
        """Take in the detection in each track's row. `pixel` is the side of a working pixel."""
        way = found.way + self.way_before
        self.sightings += 1
        if 1 in self.sightings.tolist():
            is_new = self.sightings == 1
            self.born[is_new] = self.seen[is_new] = time
            self.first_way[is_new] = way[is_new]
            [known] = (~is_new).nonzero()
            if known.size:
                moved = self.take(known)
                moved._follow(found.take(known), way[known], time, interval, pixel)
                self.put(known, moved)
        else:
            self._follow(found, way, time, interval, pixel)
        self.is_shown |= found.is_strong | found.is_proven
        self.seconds += interval
        self.life += np.maximum(time - self.seen, interval)
        worth = np.where(found.is_strong, 1, WEAK_SHARE)
        self.sure_seconds += interval * (found.confidence**2 * worth)
        self.total_area += found.area
        self.peak_area = np.maximum(self.peak_area, found.area)
        self.box = found.box
        self.area = found.area
        self.is_overlapped = found.is_overlapped
        self.way = way
        self.seen = time

    def pass_to(self, successors: Detections) -> None:
        """Let other tracks follow the objects from here on, given their last sightings."""
        self.way_before = self.way + successors.box - self.box - successors.way

    def measures(self, picture_area: int, pixel: float) -> list[Measures]:
        """Each track's measures, but for those of its pixels and its neighbours."""
        sureness = self.sureness
        # From 1 up: how many times as much is asked of a track, for ticking as a clock does.
        suspicion = 1 + (MOST_SUSPICION - 1) * self.ticks / self.changes
        columns = (
            self.seconds,
            self.sightings,
            sureness,
            self.peak_area,
            self.peak_area / picture_area,
            self.travel,
            self._reach(pixel, sureness, suspicion),
            self.has_rested,
            suspicion,
            self.jerks / np.maximum(self.jerked_area, 1),
            self.rivals,
            self.falling_seconds / self.seconds,
        )
        return list(map(Measures, *(column.tolist() for column in columns)))

    def _reach(self, pixel: float, sureness: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
        """How far each has really moved, in its own sizes.

        For a brief track at an even pace, this is about its whole way.
        """
        side = np.maximum(np.sqrt(self.mean_area), BLUR)  # a smaller speck is the tip of something
        scale = EVEN_PACE / self.sightings / side
        quick, slow = scale * self.lead_totals.max(axis=2).T
        # Repeated frames make everything jump, so jumps count too if a sure thing gets far by them.
        by_jumps = sureness * (scale * self.shift_total - suspicion * OWN_PLACE)
        furthest = np.maximum(np.maximum(quick, slow - OWN_SHAPE), by_jumps)
        return np.maximum(furthest - JITTER * pixel / side, 0)

    def _follow(
        self, found: Detections, way: np.ndarray, time: float, interval: float, pixel: float
    ) -> None:
        self.heading = bbox.centres(way - self.first_way)
        self.travel = np.maximum(self.travel, bbox.lengths(self.heading))
        self._note_rhythm(found.change > LEAST_CHANGE, time)
        self._note_steps(way - self.way, found.is_overlapped, interval, pixel)
        # A thing is ragged while it is only partly in view, so its fuller sightings count most.
        larger = np.maximum(found.area, self.area)
        swerve = found.surprise / (np.sqrt(larger) + 2)
        growth = np.log(larger / np.minimum(found.area, self.area))
        jerks = np.minimum(swerve, 1) + np.minimum(growth, 1)
        weights = larger * (self.sightings > 2)  # the first step comes as a surprise to every track
        self.jerks += weights * jerks * min(FLUENT_SECONDS / interval, 1)
        self.jerked_area += weights

    def _note_rhythm(self, has_changed: np.ndarray, time: float) -> None:
        self.ticks += has_changed & ~self.has_changed & (time - self.changed_at > TICK_SECONDS)
        self.changes += has_changed
        self.changed_at[has_changed] = time
        self.has_rested |= ~has_changed
        self.has_changed = has_changed

    def _note_steps(
        self, steps: np.ndarray, is_estimate: np.ndarray, interval: float, pixel: float
    ) -> None:
        """Add each edge's step to its leads.

        An estimated box may drift, so its steps do not count as steady. Unless the picture has
        changed, a step is only the mask's flicker, and sets no pace.
        """
        # A thing goes on moving from frame to frame. A clock's digit jumps, and then rests.
        lengths = abs(steps)
        paces = self.paces
        is_steady = (lengths <= paces.min(axis=1, keepdims=True) + pixel) & ~is_estimate[:, None]
        paces[:, :-1] = paces[:, 1:]
        paces[:, -1] = lengths.max(axis=1) * self.has_changed

        leads = self.leads
        leads[:, :2] += (steps * is_steady)[:, None]
        leads[:, 2] += steps * self.has_changed[:, None]
        leads[:, 3] += steps
        # The share of a lead that is left once the mean has taken in this sighting.
        leads *= np.minimum((1 - 1 / self.sightings)[:, None], np.exp(-interval / _SPANS))[
            ..., None
        ]
        # Over a long span, wobble adds up to more than the edge has really moved.
        true = leads[:, 3:]
        real = np.minimum(np.maximum(leads[:, 1:3], np.minimum(true, 0)), np.maximum(true, 0))
        self.lead_totals[:, 0] += abs(leads[:, 0])
        self.lead_totals[:, 1] += abs(real[:, 0])
        self.shift_total += bbox.displacements(real[:, 1])


def weightiest_first(weights: np.ndarray) -> list[int]:
    """The order in which to judge tracks, so that a body comes before what may be its tail."""
    return (-weights).argsort(kind="stable").tolist()


def weightier_neighbours(seen: Evidence, weights: np.ndarray) -> list[tuple[int, int]]:
    """Each doubted object that lies near a far weightier one, as a tail does, with that one."""
    [doubted] = (~seen.is_thing).nonzero()
    if not doubted.size:
        return []
    [bodies] = (weights > OUTWEIGHS * weights[doubted].min()).nonzero()
    if not bodies.size:
        return []
    boxes = seen.box[bodies]
    near = NEAR * bbox.sides(boxes).max(axis=1, keepdims=True)
    pulls = weights[bodies, None] / (1 + (bbox.gaps(boxes, seen.box[doubted]) / near) ** 2)
    is_outweighed = pulls.max(axis=0) > OUTWEIGHS * weights[doubted]
    nearest = bodies[pulls.argmax(axis=0)]
    return list(zip(doubted[is_outweighed].tolist(), nearest[is_outweighed].tolist(), strict=True))


class Weather:
    """What else is in the air: drops and insects that come and go, and rain or snow that falls."""

    def __init__(self, size: tuple[int, int]):
        self._width = size[0]
        self._small = SMALL_SHARE * math.prod(size)
        # For each speck: when it was last under way, its left edge then, and its heading.
        self._recent: dict[object, list[float]] = {}
        self._rejected: deque[tuple[float, float]] = deque()  # when each ended, and its area

    def note_rejected(self, last_seen: float, mean_area: float) -> None:
        """Note that a track has ended which was too brief or too jerky to be a thing."""
        self._rejected.append((last_seen, mean_area))

    def watch(self, seen: Evidence, names: Sequence[object], time: float, interval: float) -> None:
        """Add to the evidence on a frame's objects, each of which is known by one of `names`."""
        since = time - SWARM_SECONDS
        while self._rejected and self._rejected[0][0] < since:
            self._rejected.popleft()
        areas = sorted(area for _, area in self._rejected)
        seen.rivals = len(areas) - np.searchsorted(areas, seen.mean_area, "right") if areas else 0
        if min(seen.peak_area.tolist()) >= self._small:
            return

        # Rain and snow are many small things, all over the picture, that fall the same way.
        distances = bbox.lengths(seen.heading)
        is_speck = seen.is_shown & (seen.peak_area < np.minimum(distances**2, self._small))
        if not is_speck.any():
            return
        self._recent = {name: last for name, last in self._recent.items() if last[0] > since}
        for row in is_speck.nonzero()[0].tolist():
            self._recent[names[row]] = [time, seen.box[row, 0], *seen.heading[row].tolist()]
        if (fall := self._fall()) is not None:
            seen.falling_seconds[is_speck & (seen.heading @ fall > ALIGNED * distances)] += interval

    def _fall(self) -> np.ndarray | None:
        if len(self._recent) < SWARM:
            return None
        specks = np.array(list(self._recent.values()))
        headings = specks[:, 2:]
        heading = (headings / np.maximum(bbox.lengths(headings), 1)[:, None]).mean(axis=0)
        # Traffic shares a heading too, but keeps to its road.
        is_everywhere = 2 * np.ptp(specks[:, 1]) > self._width
        return heading / math.hypot(*heading) if is_everywhere and heading[1] > ALIGNED else None
