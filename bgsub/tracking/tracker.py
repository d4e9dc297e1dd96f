"""Link the blobs of successive frames into tracks, from past frames alone."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgsub.scene.blob import Blob, Place, place_of
from bgsub.scene.judge.decision import EVEN_ODDS
from bgsub.tracking import bbox
from bgsub.tracking.appearance import Appearances
from bgsub.tracking.pairing import (
    HIDDEN_SECONDS,
    MOST_UNLIKE,
    Pairing,
    figures,
    fitted_into,
    gathered,
    stacked,
)
from bgsub.tracking.tracks import FEWEST_SIGHTINGS, Detections, Tracks

TOGETHER_SECONDS = 6.0  # two objects in one outline are kept apart for this long at most
TOGETHER_FACTOR = 4  # and for no more than this many times as long as they were seen apart
PORTRAIT_SECONDS = 0.12  # between a track's portraits
USUAL_INTERVAL = 0.04  # seconds between frames, until that is known

# Noise shifts an outline by less. A small or doubtful thing must also go half its own width.
LEAST_TRAVEL = 3.0  # pixels
CELL = 0.015  # of the picture's diagonal: how finely it is remembered where things flutter
# On fluttering tape or leaves, tracks keep coming to nothing. A small one there must go straight.
RESTLESS_SECONDS = 20.0  # how long such a place is remembered
STRAIGHT = 0.7  # the least distance from its origin, as a share of its path's length
CLEAR_LENGTHS = 1.5  # and as a multiple of its own length
SOLID_AREA = 100  # pixels; more than a leaf that flutters


class Step(NamedTuple):
    """What a frame has done to the tracks."""

    detections: Detections
    weak: dict[int, list[Blob]]  # by track: the blobs that enter the mask only if it is proven
    ended: list[int]


class _Match(NamedTuple):
    """A track's row, and the blobs that it is seen in. `share` is its part of them."""

    row: int
    box: np.ndarray
    columns: list[int]
    share: float = 1


class Tracker:
    """Follows the objects of successive frames.

    Strong blobs are the parts of the mask. Weak ones must be proven to enter it. `size` is the
    frame's. What rests for `absorb` seconds is no longer proven.
    """

    def __init__(self, size: tuple[int, int], absorb: float):
        self._size = size
        self._proof = _Proof(size, absorb)
        self.tracks = Tracks.blank()
        self._count = 0  # of the tracks so far
        self.snapshots = False  # whether frames are too few or far apart to follow things in
        self.has_doubts = False  # whether any track lacks a strong blob in the last frame
        # Its own time goes on even while that of the frames stands still, as for a frozen model.
        self._time = 0.0
        self._frame_time = math.inf
        self._interval = USUAL_INTERVAL

    def add(
        self, strong: Sequence[Blob], weak: Sequence[Blob], time: float, appearances: Appearances
    ) -> Step:
        """Move the tracks on to a frame that has these blobs, and start new ones."""
        if time > self._frame_time:
            self._interval = time - self._frame_time
        self._frame_time = time
        self._time += self._interval
        strong = [figure for part in strong for figure in figures(part)]
        blobs = [*strong, *weak]
        found = Detections.blank()
        faint = {}
        absorbed: list[int] = []
        if blobs:
            known = len(self.tracks)
            matches, absorbed = self._match(blobs, len(strong), appearances)
            found = _detections(matches, blobs, len(strong))
            self._step([match.row for match in matches], known, found, appearances)
            for track, match in zip(found.track.tolist(), matches, strict=True):
                if match.columns[0] >= len(strong):
                    faint[track] = [blobs[column] for column in match.columns]
        ended = self._end(absorbed, len(found))
        self.has_doubts = len(self.tracks) > len(found) - len(faint)
        return Step(found, faint, ended)

    def end_all(self) -> list[int]:
        """Drop every track, and return their ids."""
        if not self.tracks:
            return []
        ended = self.tracks.id.tolist()
        self.tracks = Tracks.blank()
        self.has_doubts = False
        self.proven.difference_update(ended)
        return ended

    @property
    def proven(self) -> set[int]:
        """The tracks whose weak blobs belong in the mask. Those that ended stay until forgotten."""
        return self._proof.proven

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs."""
        clock = np.array([self._time, self._frame_time, self._interval, self.has_doubts])
        return self.tracks.as_arrays() | {"fizzled": self._proof.flutter, "tracker_clock": clock}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._proof.flutter[...] = state["fizzled"]
        self._time, self._frame_time, self._interval, doubts = state["tracker_clock"].tolist()
        self.has_doubts = bool(doubts)
        self.tracks = self._numbered(Tracks.from_arrays(state))
        self._proof.proven = set(self.tracks.id[self.tracks.is_proven].tolist())

    def _numbered(self, new: Tracks) -> Tracks:
        new.id = self._count + np.arange(len(new))
        self._count += len(new)
        return new

    def _match(
        self, blobs: list[Blob], strong: int, appearances: Appearances
    ) -> tuple[list[_Match], list[int]]:
        """Give every blob to a track; new tracks come last. Also returns the rows of the absorbed.

        A track is absorbed if it proves to be a piece of another.
        """
        boxes = bbox.corners([blob.box for blob in blobs])
        pairing = Pairing(self.tracks, boxes, strong, self._time, self._size)
        pairing.share_out(appearances)
        matches: dict[int, _Match] = {}
        absorbed = []
        for column, owners in pairing.owners.items():
            if len(owners) > 1 and (rows := [row for row in owners if row not in matches]):
                kept = self._in_their_own_right(rows, pairing)
                absorbed += [row for row in rows if row not in kept]
                if len(kept) > 1:
                    placed = fitted_into(pairing.expected[kept], boxes[column])
                    placed = appearances.placed(placed, self.tracks.portrait[kept])
                    placed = fitted_into(placed, boxes[column])
                    areas = bbox.areas(placed)
                    for row, box, share in zip(kept, placed, areas / areas.sum(), strict=True):
                        matches[row] = _Match(row, box, [column], share)
        for row, own in pairing.pieces.items():
            if row not in matches and row not in absorbed:
                matches[row] = _Match(row, bbox.around(boxes, own), own)
        unowned = [column for column in range(len(blobs)) if column not in pairing.owners]
        groups = gathered(boxes, [column for column in unowned if column < strong])
        groups += [[column] for column in unowned if column >= strong]
        numbered = enumerate(groups, len(self.tracks))
        new = [_Match(row, bbox.around(boxes, group), group) for row, group in numbered]
        if new:
            started = Tracks.starting(np.array([match.box for match in new]), self._time)
            self.tracks = self.tracks.followed_by(self._numbered(started))
        return [*matches.values(), *new], absorbed

    def _step(self, rows: list[int], known: int, found: Detections, looks: Appearances) -> None:
        """Bring the tracks in these rows to what was `found`. Only the first `known` can move."""
        seen = self.tracks.borrow(rows)
        if moving := len(rows) - (len(self.tracks) - known):
            seen.head(moving).move(found.head(moving), self._time)
        found.track = seen.id
        found.way = found.box - seen.origin
        self._proof.weigh(seen, found, self.snapshots)
        if len(self.tracks) > 1:  # portraits serve only to tell tracks apart, and need a clear view
            is_due = self._time - seen.portrayed_at >= PORTRAIT_SECONDS
            [due] = (is_due & found.is_strong & ~found.is_overlapped).nonzero()
            if due.size:
                seen.portray(due, looks.portraits(seen.box[due]), self._time)
        self.tracks.put(rows, seen)

    def _end(self, absorbed: list[int], sighted: int) -> list[int]:
        """Drop the tracks that are absorbed or lost, and return their ids."""
        self._proof.fade(self._interval)
        if sighted == len(self.tracks) and not absorbed:
            return []
        has_ended = self._are_lost()
        has_ended[absorbed] = True
        if not has_ended.any():
            return []
        ended = self.tracks.where(has_ended)
        self.tracks = self.tracks.where(~has_ended)
        self._proof.remember(ended)
        return ended.id.tolist()

    def _are_lost(self) -> np.ndarray:
        tracks = self.tracks
        waited = self._time - tracks.seen
        centres = tracks.expected_centres(self._time)
        has_left = ((centres < 0) | (centres > self._size)).any(axis=1)
        # What was seen only briefly is not waited for long.
        patience = np.minimum(tracks.seen - tracks.born, HIDDEN_SECONDS)
        # What was seen twice may miss one frame, however low the frame rate.
        patience = np.maximum(patience, (tracks.sightings > 1) * (1.5 * self._interval))
        return (waited > patience) | (has_left & (waited > 0))

    def _in_their_own_right(self, rows: list[int], pairing: Pairing) -> list[int]:
        """Of the tracks that meet in one outline, those that are not just pieces of another."""
        tracks = self.tracks
        standing = tracks.sightings * pairing.areas
        first, *others = sorted(rows, key=lambda row: -standing[row])
        kept = [first]
        for row in others:
            alone_at = tracks.alone_at[row]
            patience = min(TOGETHER_SECONDS, TOGETHER_FACTOR * (alone_at - tracks.born[row]))
            is_apart = pairing.is_established[row] and self._time - alone_at <= patience
            if is_apart and not any(self._is_limb(row, other, pairing) for other in kept):
                kept.append(row)
        return kept

    def _is_limb(self, row: int, other: int, pairing: Pairing) -> bool:
        """Whether a track is a small part of another, just above or below it."""
        is_small = 2 * pairing.areas[row] < pairing.areas[other]
        if not (is_small and stacked(pairing.expected[row], pairing.expected[other])):
            return False
        # Someone distant who passes behind someone near goes their own way. A flag does not.
        both = self.tracks.take([row, other])
        has_travelled = both.distance[0] > 2 * both.size[0].max()
        is_sizable = MOST_UNLIKE * both.size[0].prod() > both.size[1].prod()
        parts_ways = 2 * math.dist(*both.velocity) > math.hypot(*both.velocity[1])
        return not (is_sizable and has_travelled and parts_ways)


def _detections(matches: list[_Match], blobs: list[Blob], strong: int) -> Detections:
    """The detections, as far as the blobs tell. The first `strong` of those are strong."""
    found = Detections.blank(len(matches))
    areas = [blob.area for blob in blobs]
    confidences = [blob.confidence for blob in blobs]
    found.box = [match.box for match in matches]
    found.area = [math.ceil(one.share * sum(areas[at] for at in one.columns)) for one in matches]
    found.confidence = [max(confidences[at] for at in one.columns) for one in matches]
    found.is_strong = [match.columns[0] < strong for match in matches]
    found.is_overlapped = [match.share < 1 for match in matches]
    found.is_rough = found.is_overlapped | ~found.is_strong
    return found


class _Proof:
    """Time as evidence: a track is proven once it has persisted and travelled."""

    def __init__(self, size: tuple[int, int], absorb: float):
        self._cell = CELL * math.hypot(*size)
        self._absorb = absorb
        self.proven: set[int] = set()
        # For each cell of the picture, the area of the tracks that came to nothing there.
        self.flutter = np.zeros([int(side / self._cell) + 1 for side in size[::-1]])

    def weigh(self, seen: Tracks, found: Detections, stands_alone: bool) -> None:
        """Add a frame's sightings to the proof of their tracks.

        A frame that `stands_alone` in time cannot show travel, so a plain thing needs none.
        """
        is_plain = (found.area >= SOLID_AREA) & (found.confidence > EVEN_ODDS)
        seen.evidence += np.minimum(found.confidence / EVEN_ODDS, 1)
        least = np.maximum(~is_plain * bbox.sides(seen.box).min(axis=1) / 2, LEAST_TRAVEL)
        away = bbox.displacements(seen.box - seen.anchor)
        has_travelled = away >= least
        np.copyto(seen.anchor, seen.box, where=has_travelled[:, None])
        np.copyto(seen.anchored_at, seen.seen, where=has_travelled)
        seen.path += away * has_travelled

        is_proven = seen.is_proven if seen.is_proven.all() else self._proven(seen, found)
        if stands_alone:
            is_proven = is_proven | (is_plain & (seen.sightings == 1))
        is_proven = is_proven & (seen.seen - seen.anchored_at <= self._absorb)
        self.proven.symmetric_difference_update(seen.id[is_proven != seen.is_proven].tolist())
        seen.is_proven = is_proven

    def _proven(self, seen: Tracks, found: Detections) -> np.ndarray:
        has_enough = (seen.path > 0) & (seen.evidence >= FEWEST_SIGHTINGS)
        for row in (has_enough & ~seen.is_proven & (found.area < SOLID_AREA)).nonzero()[0]:
            has_enough[row] = not self._may_be_flutter(seen.take([row]), found.area[row])
        return has_enough | seen.is_proven

    def fade(self, elapsed: float) -> None:
        self.flutter *= math.exp(-elapsed / RESTLESS_SECONDS)

    def remember(self, ended: Tracks) -> None:
        """Note where tracks came to nothing."""
        for row in (~_have_gone_straight(ended)).nonzero()[0]:
            oval_area = ended.size[row].prod() * math.pi / 4
            self.flutter[self._cells(ended.box[row])] += oval_area

    def _may_be_flutter(self, one: Tracks, area: int) -> bool:
        is_restless = self.flutter[self._cells(one.box[0])].max(initial=0) >= area
        return bool(is_restless and not _have_gone_straight(one)[0])

    def _cells(self, box: np.ndarray) -> Place:
        left, top, right, bottom = box.tolist()
        return place_of((left, top, right - left, bottom - top), 1 / self._cell)


def _have_gone_straight(tracks: Tracks) -> np.ndarray:
    distance = tracks.distance
    is_clear_of_origin = distance > CLEAR_LENGTHS * tracks.size.max(axis=1) + LEAST_TRAVEL
    return is_clear_of_origin & (distance > STRAIGHT * tracks.path)
