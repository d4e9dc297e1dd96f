"""Link the detections of successive frames into tracks, from past frames alone."""

import math
from collections.abc import Sequence

import numpy as np

from bgsub.objects import linking, outlines
from bgsub.objects.looks import Looks
from bgsub.objects.pairing import HIDDEN_SECONDS, MOST_UNLIKE, Pairing
from bgsub.objects.proof import Proof
from bgsub.objects.track import Sighting, Track, as_arrays, from_arrays
from bgsub.scene.blob import Blob

TOGETHER_SECONDS = 6.0  # two objects in one outline are kept apart for this long at most
PORTRAIT_SECONDS = 0.12  # between looks at a track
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
        self, strong: Sequence[Blob], weak: Sequence[Blob], time: float, looks: Looks
    ) -> tuple[list[Sighting], list[Track]]:
        """Move the tracks on to this frame. Return what it shows, and those that have ended."""
        if time > self._frame_time:
            self._interval = time - self._frame_time
        self._frame_time = time
        self._time += self._interval
        strong = [figure for part in strong for figure in outlines.figures(part)]
        sightings, absorbed = self._follow(strong, weak, looks) if strong or weak else ([], set())
        for sighting in sightings:
            self._proof.weigh(sighting, self.snapshots)
            track = sighting.track
            is_due = self._time - track.portrayed_at >= PORTRAIT_SECONDS and len(self.tracks) > 1
            if is_due and sighting.is_strong and not sighting.is_overlapped:
                track.portray(looks.portrait(track.box), self._time)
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
        return as_arrays(self.tracks) | {"fizzled": self._proof.fizzled, "tracker_clock": clock}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._proof.fizzled[...] = state["fizzled"]
        self._time, self._frame_time, self._interval, doubts = state["tracker_clock"].tolist()
        self.has_doubts = bool(doubts)
        self.tracks = from_arrays(state)

    def _is_lost(self, track: Track) -> bool:
        if not (waited := self._time - track.seen):
            return False
        x, y = (track.centre + track.velocity * waited).tolist()
        if not (0 <= x <= self._size[0] and 0 <= y <= self._size[1]):
            return True
        # What was seen only briefly is not waited for long.
        patience = min(HIDDEN_SECONDS, track.seen - track.born)
        if track.sightings > 1:  # it may miss one frame, however low the frame rate
            patience = max(patience, 1.5 * self._interval)
        return waited > patience

    def _follow(
        self, strong: Sequence[Blob], weak: Sequence[Blob], looks: Looks
    ) -> tuple[list[Sighting], set[Track]]:
        """The sightings, and the tracks that proved to be pieces of others."""
        tracks = self.tracks
        blobs = [*strong, *weak]
        boxes = linking.corners([blob.box for blob in blobs])
        pairing = Pairing(tracks, boxes, len(strong), self._time, self._size)
        pairing.share_out(looks)
        sightings = []
        absorbed = set()

        def sight(track: Track, box: np.ndarray, columns: list[int], share: float = 1) -> None:
            own = [blobs[column] for column in columns]
            is_strong = columns[0] < len(strong)
            is_overlapped = share < 1
            is_rough = is_overlapped or not is_strong or bool(track.sudden_sides(box).any())
            surprise = track.move(box, self._time, is_overlapped) if track.box is not box else 0.0
            sightings.append(
                Sighting(
                    track,
                    box,
                    area=math.ceil(share * sum(blob.area for blob in own)),
                    confidence=max(blob.confidence for blob in own),
                    is_strong=is_strong,
                    weak=[] if is_strong else own,
                    way=box - track.origin,
                    surprise=surprise,
                    is_overlapped=is_overlapped,
                    is_rough=is_rough,
                )
            )

        for column, rows in pairing.owners.items():
            kept = self._in_their_own_right(rows, pairing.expected) if len(rows) > 1 else rows
            absorbed |= {tracks[row] for row in rows if row not in kept}
            if len(kept) > 1:
                placed = outlines.fitted_into(pairing.expected[kept], boxes[column])
                placed = looks.placed(placed, [tracks[row].portrait for row in kept])
                placed = outlines.fitted_into(placed, boxes[column])
                shares = linking.areas(placed) / linking.areas(placed).sum()
                for row, box, share in zip(kept, placed, shares, strict=True):
                    sight(tracks[row], box, [column], share)
        for row, own in pairing.pieces.items():
            if tracks[row].seen != self._time and tracks[row] not in absorbed:
                sight(tracks[row], linking.around(boxes[own]), own)
        new = [column for column in range(len(blobs)) if column not in pairing.owners]
        groups = outlines.gathered(boxes, [column for column in new if column < len(strong)])
        for group in groups + [[column] for column in new if column >= len(strong)]:
            tracks.append(Track.starting(linking.around(boxes[group]), self._time))
            sight(tracks[-1], tracks[-1].box, group)
        return sightings, absorbed

    def _in_their_own_right(self, rows: list[int], expected: np.ndarray) -> list[int]:
        """Of the tracks that meet in one outline, those that are not just pieces of another."""
        tracks = self.tracks
        sizes = linking.areas(expected[rows])
        order = np.argsort([-tracks[row].sightings for row in rows] * sizes, kind="stable")
        kept = [rows[order[0]]]
        for at in order[1:]:
            track = tracks[rows[at]]
            box = expected[rows[at]]
            patience = min(TOGETHER_SECONDS, 4 * (track.alone_at - track.born))
            stayed = self._time - track.alone_at > patience
            is_limb = any(
                2 * sizes[at] < linking.areas(expected[row])
                and outlines.stacked(box, expected[row])
                and not _goes_its_own_way(track, tracks[row])
                for row in kept
            )
            if track.is_established and not (stayed or is_limb):
                kept.append(rows[at])
        return kept


def _goes_its_own_way(track: Track, other: Track) -> bool:
    """As someone far does who passes behind someone near, and a limb or a flag does not."""
    has_travelled = track.distance > 2 * track.size.max()
    is_sizable = MOST_UNLIKE * track.size.prod() > other.size.prod()
    parts_ways = 2 * math.dist(track.velocity, other.velocity) > math.hypot(*other.velocity)
    return is_sizable and has_travelled and parts_ways
