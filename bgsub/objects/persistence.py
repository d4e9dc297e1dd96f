"""Time as evidence: a faint candidate is real once it has persisted and travelled."""

import math
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from bgsub.objects import linking
from bgsub.scene.blob import Blob, place_of
from bgsub.scene.judge.decision import EVEN_ODDS
from bgsub.scene.warps import mapped

# A sighting adds to the evidence its confidence over that of a mask, up to 1.
PROOF = 3
# Noise shifts an outline by less. A small or doubtful thing must also go half its own width.
LEAST_TRAVEL = 3.0  # pixels
FIRST_STEP = 0.015  # of the picture's diagonal: how far something of unknown speed is sought
MISSED_FRAMES = 3  # in a row, after which a confirmed thing is given up
# Where candidates have come to nothing within this time, as on fluttering tape or leaves, a small
# one must also go straight, by this share of its path.
RESTLESS_SECONDS, STRAIGHT = 20.0, 0.7
SOLID_AREA = 100  # pixels; more than a leaf that flutters


@dataclass(eq=False)
class Trail:
    """The sightings of one candidate. Places and steps are x + yj."""

    box: tuple[int, int, int, int]
    area: int
    origin: complex
    anchor: complex  # where it had last travelled to, or else where it began
    anchored_at: float
    step: complex = 0j  # for each frame
    path: float = 0.0  # the length of its way from anchor to anchor
    evidence: float = 0.0
    sightings: int = 1
    missed: int = 0
    confirmed: bool = False

    def extend(self, blob: Blob, time: float) -> None:
        centre = _centre(blob.box)
        step = (centre - _centre(self.box)) / self.missed
        self.step = step if self.sightings == 1 else (self.step + step) / 2
        self.box, self.area, self.missed = blob.box, blob.area, 0
        self.sightings += 1
        least = LEAST_TRAVEL if _is_plain(blob) else max(LEAST_TRAVEL, min(blob.pixels.shape) / 2)
        if (away := abs(centre - self.anchor)) >= least:
            self.anchor, self.anchored_at, self.path = centre, time, self.path + away

    def has_gone_straight(self) -> bool:
        away = abs(_centre(self.box) - self.origin)
        return away > max(1.5 * max(self.box[2:]) + LEAST_TRAVEL, STRAIGHT * self.path)


def _weight(blob: Blob) -> float:
    return min(blob.confidence / EVEN_ODDS, 1)


def _is_plain(blob: Blob) -> bool:
    return blob.area >= SOLID_AREA and blob.confidence > EVEN_ODDS


def _centre(box: tuple[int, int, int, int]) -> complex:
    return complex(box[0] + box[2] / 2, box[1] + box[3] / 2)


class Sighting(NamedTuple):
    """It counts if its trail is confirmed, which later frames may still bring about."""

    blob: Blob
    trail: Trail


class Persistence:
    """Links each frame's candidates to those before. What rests for `absorb` stops counting."""

    def __init__(self, size: tuple[int, int], absorb: float):
        self._first_step, self._absorb = FIRST_STEP * math.hypot(*size), absorb
        self.trails: list[Trail] = []
        # For each cell of the picture, the area of the candidates that came to nothing there.
        self._fizzled = np.zeros([int(side / self._first_step) + 1 for side in size[::-1]])
        self._time = 0.0

    def add(self, blobs: list[Blob], time: float, alone: bool = False) -> list[Sighting]:
        """A frame that stands `alone` in time cannot show travel, so a solid, clear blob counts."""
        if not (blobs or self.trails):
            return []
        owners = {found: self.trails[at] for at, found in self._link(blobs).items()}
        for trail in self.trails:
            trail.missed += 1
        sightings = []
        for index, blob in enumerate(blobs):
            known = owners.get(index)
            if known and time - known.anchored_at <= self._absorb:
                (trail := known).extend(blob, time)
            else:
                trail = Trail(blob.box, blob.area, _centre(blob.box), _centre(blob.box), time)
                trail.confirmed = alone and not known and _is_plain(blob)
                self.trails.append(trail)
            trail.evidence += _weight(blob)
            if not trail.confirmed and trail.path and trail.evidence >= PROOF:
                trail.confirmed = not self._may_be_flutter(trail)
            sightings.append(Sighting(blob, trail))
        self._forget(time)
        return sightings

    def follow_camera(self, step: np.ndarray) -> None:
        """`step` is the warp from the last frame to this one."""
        for trail in self.trails:
            centre = _centre(trail.box)
            x, y = mapped(np.array([centre.real, centre.imag]), step)
            moved = complex(x, y) - centre
            trail.origin, trail.anchor = trail.origin + moved, trail.anchor + moved
            trail.box = (
                round(trail.box[0] + moved.real),
                round(trail.box[1] + moved.imag),
                *trail.box[2:],
            )

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs."""
        rows = [[*trail.box, *astuple(trail)[1:]] for trail in self.trails]
        return {
            "trails": np.array(rows, complex),
            "fizzled": self._fizzled,
            "trail_time": np.array(self._time),
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._fizzled[...], self._time = state["fizzled"], float(state["trail_time"])
        for row in state["trails"]:
            left, top, width, height, area, *_, sightings, missed, confirmed = map(int, row.real)
            origin, anchor, time, step, path, evidence = map(complex, row[5:11])
            numbers = time.real, step, path.real, evidence.real, sightings, missed, bool(confirmed)
            self.trails.append(Trail((left, top, width, height), area, origin, anchor, *numbers))

    def _may_be_flutter(self, trail: Trail) -> bool:
        if trail.area >= SOLID_AREA or trail.has_gone_straight():
            return False
        return bool(
            self._fizzled[place_of(trail.box, 1 / self._first_step)].max(initial=0) >= trail.area
        )

    def _forget(self, time: float) -> None:
        self._fizzled *= math.exp(min(self._time - time, 0) / RESTLESS_SECONDS)
        self._time, trails, self.trails = time, self.trails, []
        for trail in trails:
            if trail.missed <= (MISSED_FRAMES if trail.confirmed else trail.sightings > 1):
                self.trails.append(trail)
            elif not trail.has_gone_straight():
                self._fizzled[place_of(trail.box, 1 / self._first_step)] += trail.area

    def _link(self, blobs: list[Blob]) -> dict[int, int]:
        if not (self.trails and blobs):
            return {}
        boxes = linking.corners([blob.box for blob in blobs])
        last = linking.corners([trail.box for trail in self.trails])
        fresh = np.array([trail.sightings == 1 for trail in self.trails])
        steps = np.array([trail.step * (1 + trail.missed) for trail in self.trails])
        size = linking.sides(last).max(axis=1)
        reach = size + np.where(fresh, size / 2 + self._first_step, LEAST_TRAVEL + abs(steps) / 4)
        expected = linking.centres(last) + np.column_stack([steps.real, steps.imag])
        rows, columns = linking.touching(linking.grown(np.tile(expected, 2), reach), boxes)
        apart = np.hypot(*(expected[rows] - linking.centres(boxes)[columns]).T) / reach[rows]
        growth = np.log(linking.sides(boxes).max(axis=1)[columns] / size[rows])
        costs = np.hypot(apart, growth)
        # A thing whose speed is known has the first claim.
        return linking.assign(rows, columns, np.where(fresh[rows], (1 + 2 * costs) / 3, costs))
