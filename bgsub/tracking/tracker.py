"""Link the detections of successive frames into tracks, from past frames alone."""

import math
from collections.abc import Sequence

import numpy as np

from bgsub.scene.blob import Blob
from bgsub.tracking import bbox, outlines
from bgsub.tracking.appearance import Appearances
from bgsub.tracking.pairing import HIDDEN_SECONDS, MOST_UNLIKE, Pairing
from bgsub.tracking.proof import Proof
from bgsub.tracking.track import Sighting, Track, as_arrays, from_arrays

TOGETHER_SECONDS = 6.0  # two objects in one outline are kept apart for this long at most
TOGETHER_FACTOR = 4  # and for no more than this many times as long as they were seen apart
PORTRAIT_SECONDS = 0.12  # between a track's portraits
USUAL_INTERVAL = 0.04  # seconds between frames, until that is known


class Tracker:
    """Strong detections are the parts of the mask. Weak ones must be proven to enter it."""

    def __init__(self, size: tuple[int, int], absorb: float):
        self._size = size
        self._proof = Proof(size, absorb)
        self.tracks: list[Track] = []
        self.snapshots = False  # whether frames are too few or far apart to follow things in
        self.has_doubts = False  # whether any track lacks a strong detection in the last frame
        # Its own time goes on even while that of the frames stands still, as for a frozen model.
        self._time = 0.0
        self._frame_time = math.inf
        self._interval = USUAL_INTERVAL

    def add(
        self, strong: Sequence[Blob], weak: Sequence[Blob], time: float, appearances: Appearances
    ) -> tuple[list[Sighting], list[Track]]:
        """Move the tracks on to this frame. Return what it shows, and those that have ended."""
        if time > self._frame_time:
            self._interval = time - self._frame_time
        self._frame_time = time
        self._time += self._interval
        strong = [figure for part in strong for figure in outlines.figures(part)]
        sightings, absorbed = self._follow(strong, weak, appearances)
        for sighting in sightings:
            self._proof.weigh(sighting, self.snapshots)
            if self._needs_portrait(sighting):
                sighting.track.portray(appearances.portrait(sighting.track.box), self._time)
        ended = [one for one in self.tracks if one in absorbed or self._is_lost(one)]
        if gone := set(ended):
            self.tracks = [track for track in self.tracks if track not in gone]
        self._proof.remember(ended, self._interval)
        self.has_doubts = len(self.tracks) > sum(one.is_strong for one in sightings)
        return sightings, ended

    def follow_camera(self, step: np.ndarray) -> None:
        """`step` is the warp from the last frame to this one."""
        for track in self.tracks:
            track.follow_camera(step)

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs."""
        clock = np.array([self._time, self._frame_time, self._interval, self.has_doubts])
        return as_arrays(self.tracks) | {"fizzled": self._proof.flutter, "tracker_clock": clock}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._proof.flutter[...] = state["fizzled"]
        self._time, self._frame_time, self._interval, doubts = state["tracker_clock"].tolist()
        self.has_doubts = bool(doubts)
        self.tracks = from_arrays(state)

    def _needs_portrait(self, sighting: Sighting) -> bool:
        """Portraits serve only to tell tracks apart, and need a clear view."""
        if len(self.tracks) < 2 or sighting.is_overlapped or not sighting.is_strong:
            return False
        return self._time - sighting.track.portrayed_at >= PORTRAIT_SECONDS

    def _is_lost(self, track: Track) -> bool:
        waited = self._time - track.seen
        if not waited:
            return False
        x, y = (track.centre + track.velocity * waited).tolist()
        width, height = self._size
        is_in_picture = 0 <= x <= width and 0 <= y <= height
        if not is_in_picture:
            return True
        # What was seen only briefly is not waited for long.
        patience = min(HIDDEN_SECONDS, track.seen - track.born)
        if track.sightings > 1:  # it may miss one frame, however low the frame rate
            patience = max(patience, 1.5 * self._interval)
        return waited > patience

    def _follow(
        self, strong: Sequence[Blob], weak: Sequence[Blob], appearances: Appearances
    ) -> tuple[list[Sighting], set[Track]]:
        """The sightings, and the tracks that proved to be pieces of others."""
        tracks = self.tracks
        blobs = [*strong, *weak]
        if not blobs:
            return [], set()
        boxes = bbox.corners([blob.box for blob in blobs])
        pairing = Pairing(tracks, boxes, len(strong), self._time, self._size)
        pairing.share_out(appearances)
        sightings = []
        absorbed = set()

        def sight(track: Track, box: np.ndarray, columns: list[int], share: float = 1) -> None:
            own = [blobs[column] for column in columns]
            sightings.append(self._sighting(track, box, own, columns[0] < len(strong), share))

        for column, rows in pairing.owners.items():
            if len(rows) == 1:
                continue
            kept = self._in_their_own_right(rows, pairing.expected)
            absorbed |= {tracks[row] for row in rows if row not in kept}
            if len(kept) > 1:
                placed = outlines.fitted_into(pairing.expected[kept], boxes[column])
                placed = appearances.placed(placed, [tracks[row].portrait for row in kept])
                placed = outlines.fitted_into(placed, boxes[column])
                shares = bbox.areas(placed) / bbox.areas(placed).sum()
                for row, box, share in zip(kept, placed, shares, strict=True):
                    sight(tracks[row], box, [column], share)
        for row, own in pairing.pieces.items():
            if tracks[row].seen != self._time and tracks[row] not in absorbed:
                sight(tracks[row], bbox.around(boxes[own]), own)
        new = [column for column in range(len(blobs)) if column not in pairing.owners]
        groups = outlines.gathered(boxes, [column for column in new if column < len(strong)])
        groups += [[column] for column in new if column >= len(strong)]
        for group in groups:
            track = Track.starting(bbox.around(boxes[group]), self._time)
            tracks.append(track)
            sight(track, track.box, group)
        return sightings, absorbed

    def _sighting(
        self, track: Track, box: np.ndarray, blobs: list[Blob], is_strong: bool, share: float
    ) -> Sighting:
        """Move a track to a box. `share` is its part of the blobs, if others are in them too."""
        is_overlapped = share < 1
        has_changed_shape = bool(track.sudden_sides(box).any())
        is_first = track.box is box
        surprise = 0.0 if is_first else track.move(box, self._time, is_overlapped)
        return Sighting(
            track,
            box,
            area=math.ceil(share * sum(blob.area for blob in blobs)),
            confidence=max(blob.confidence for blob in blobs),
            is_strong=is_strong,
            weak=[] if is_strong else blobs,
            way=box - track.origin,
            surprise=surprise,
            is_overlapped=is_overlapped,
            is_rough=is_overlapped or has_changed_shape or not is_strong,
        )

    def _in_their_own_right(self, rows: list[int], expected: np.ndarray) -> list[int]:
        """Of the tracks that meet in one outline, those that are not just pieces of another."""
        tracks = self.tracks
        sightings = np.array([tracks[row].sightings for row in rows])
        standing = sightings * bbox.areas(expected[rows])
        first, *others = (rows[at] for at in np.argsort(-standing, kind="stable"))
        kept = [first]
        for row in others:
            track = tracks[row]
            patience = min(TOGETHER_SECONDS, TOGETHER_FACTOR * (track.alone_at - track.born))
            has_merged = self._time - track.alone_at > patience
            is_limb = any(_is_limb(track, expected[row], tracks[at], expected[at]) for at in kept)
            if track.is_established and not (has_merged or is_limb):
                kept.append(row)
        return kept


def _is_limb(track: Track, box: np.ndarray, other: Track, other_box: np.ndarray) -> bool:
    """Whether a track is a small part of another, just above or below it."""
    is_small = 2 * bbox.areas(box) < bbox.areas(other_box)
    return is_small and outlines.stacked(box, other_box) and not _goes_its_own_way(track, other)


def _goes_its_own_way(track: Track, other: Track) -> bool:
    """Someone distant who passes behind someone near does so. A limb or a flag does not."""
    has_travelled = track.distance > 2 * track.size.max()
    is_sizable = MOST_UNLIKE * track.size.prod() > other.size.prod()
    parts_ways = 2 * math.dist(track.velocity, other.velocity) > math.hypot(*other.velocity)
    return is_sizable and has_travelled and parts_ways
