"""Time as evidence: weak detections enter the mask once their track has persisted and travelled."""

import math

import numpy as np

from bgsub.scene.blob import Place, place_of
from bgsub.scene.judge.decision import EVEN_ODDS
from bgsub.tracking import bbox
from bgsub.tracking.track import FEWEST_SIGHTINGS, Sighting, Track

# Noise shifts an outline by less. A small or doubtful thing must also go half its own width.
LEAST_TRAVEL = 3.0  # pixels
CELL = 0.015  # of the picture's diagonal: how finely it is remembered where things flutter
# On fluttering tape or leaves, tracks keep coming to nothing. A small one there must go straight.
RESTLESS_SECONDS = 20.0  # how long such a place is remembered
STRAIGHT = 0.7  # the least distance from its origin, as a share of its path's length
CLEAR_LENGTHS = 1.5  # and as a multiple of its own length
SOLID_AREA = 100  # pixels; more than a leaf that flutters


class Proof:
    """Sets each track's `is_proven`. What rests for `absorb` seconds loses it again."""

    def __init__(self, size: tuple[int, int], absorb: float):
        self._cell = CELL * math.hypot(*size)
        self._absorb = absorb
        # For each cell of the picture, the area of the tracks that came to nothing there.
        self.flutter = np.zeros([int(side / self._cell) + 1 for side in size[::-1]])

    def weigh(self, sighting: Sighting, stands_alone: bool) -> None:
        """A frame that `stands_alone` in time cannot show travel, so a plain thing needs none."""
        track = sighting.track
        is_plain = sighting.area >= SOLID_AREA and sighting.confidence > EVEN_ODDS
        track.evidence += min(sighting.confidence / EVEN_ODDS, 1)
        least = LEAST_TRAVEL
        if not is_plain:
            least = max(least, bbox.sides(track.box).min() / 2)
        away = bbox.displacement(track.anchor, track.box)
        if away >= least:
            track.anchor = track.box
            track.anchored_at = track.seen
            track.path += away
        has_enough = track.path > 0 and track.evidence >= FEWEST_SIGHTINGS
        if track.seen - track.anchored_at > self._absorb:
            track.is_proven = False
        elif stands_alone and is_plain and track.sightings == 1:
            track.is_proven = True
        elif not track.is_proven and has_enough:
            track.is_proven = not self._may_be_flutter(sighting)

    def remember(self, ended: list[Track], elapsed: float) -> None:
        """Note where tracks came to nothing. `elapsed` is the time since the last call."""
        self.flutter *= math.exp(-elapsed / RESTLESS_SECONDS)
        for track in ended:
            if not _has_gone_straight(track):
                oval_area = track.size.prod() * math.pi / 4
                self.flutter[self._cells(track)] += oval_area

    def _may_be_flutter(self, sighting: Sighting) -> bool:
        if sighting.area >= SOLID_AREA or _has_gone_straight(sighting.track):
            return False
        return bool(self.flutter[self._cells(sighting.track)].max(initial=0) >= sighting.area)

    def _cells(self, track: Track) -> Place:
        left, top, right, bottom = track.box.tolist()
        return place_of((left, top, right - left, bottom - top), 1 / self._cell)


def _has_gone_straight(track: Track) -> bool:
    is_clear_of_origin = track.distance > CLEAR_LENGTHS * track.size.max() + LEAST_TRAVEL
    return is_clear_of_origin and track.distance > STRAIGHT * track.path
