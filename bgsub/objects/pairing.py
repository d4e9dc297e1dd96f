"""Which of a frame's detections belong to which tracks."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bgsub.objects import linking, outlines
from bgsub.objects.looks import Looks, unlikeness
from bgsub.objects.track import Track

HIDDEN_SECONDS = 1.5  # an object may be out of sight this long, as behind a post
SEARCH_SIZES = 3.0  # its own sizes a second: how fast something of unknown speed may be
SMALL_REACH = 0.012  # of the picture's diagonal: the least distance at which that is sought
UNLIKE = 3.0  # two boxes whose areas differ by a larger factor are not one object
MOST_UNLIKE = 10.0  # the same, for boxes that overlap
LOOKS_WEIGHT = 2.0  # beside the way to go, since those who meet may turn, and keep their colours
GROWTH = 1.2  # pieces are joined while they make an object no more than this much larger


class Pairing:
    """Rows are tracks, and columns are detections, of which the first `strong` are strong.

    `pieces` has the columns of each row, and `owners` the rows of each column.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        boxes: np.ndarray,
        strong: int,
        time: float,
        size: tuple[int, int],
    ):
        self._tracks = tracks
        self._boxes = boxes
        self._strong = strong
        self._time = time
        self._least_reach = SMALL_REACH * math.hypot(*size)
        expected = np.array([track.expected(time) for track in tracks]).reshape(-1, 4)
        width, height = size
        expected = np.maximum(expected, (0, 0, 1, 1))
        self.expected = np.minimum(expected, (width - 1, height - 1, width, height))
        self.owners: dict[int, list[int]] = defaultdict(list)
        self.pieces: dict[int, list[int]] = defaultdict(list)

    def share_out(self, looks: Looks) -> None:
        """Strong detections first. Weak ones may then continue the tracks that are left."""
        if not self._tracks:
            return
        if self._is_uncontested():
            return self._join(0, 0)
        rows, columns, common, costs = self._candidates(looks)
        for chosen in (columns < self._strong, columns >= self._strong):
            if chosen.any():
                self._pair(rows[chosen], columns[chosen], costs[chosen])
                self._join_the_rest(rows[chosen], columns[chosen], common[chosen])

    def _is_uncontested(self) -> bool:
        """One track and one detection that plainly match. This usual case needs no costs."""
        if not len(self._tracks) == len(self._boxes) == 1:
            return False
        growth = linking.areas(self._boxes[0]) / linking.areas(self.expected[0])
        is_alike = 1 / UNLIKE < growth < UNLIKE
        return bool(is_alike and linking.common_areas(self.expected, self._boxes)[0])

    def _pair(self, rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> None:
        is_free = np.array([row not in self.pieces for row in rows.tolist()])
        for row, column in linking.assign(rows[is_free], columns[is_free], costs[is_free]).items():
            self._join(row, column)

    def _join_the_rest(self, rows: np.ndarray, columns: np.ndarray, common: np.ndarray) -> None:
        """A track that is left over may be in another's outline, and a detection a piece of one."""
        owners = self.owners
        pieces = self.pieces
        for at in np.argsort(-common, kind="stable"):
            row = int(rows[at])
            column = int(columns[at])
            if row not in pieces and column in owners:
                belongs = 2 * common[at] > linking.areas(self.expected[row])
            elif row in pieces and column not in owners and len(owners[pieces[row][0]]) == 1:
                held = linking.around(self._boxes[pieces[row]])
                is_alike = (column < self._strong) == (pieces[row][0] < self._strong)
                belongs = is_alike and self._is_piece(row, held, self._boxes[column], common[at])
            else:
                continue
            if belongs:
                self._join(row, column)

    def _join(self, row: int, column: int) -> None:
        self.owners[column].append(row)
        self.pieces[row].append(column)

    def _candidates(self, looks: Looks) -> tuple[np.ndarray, ...]:
        """The tracks and detections near each other, their common area, and each pair's cost."""
        tracks = self._tracks
        expected = self.expected
        boxes = self._boxes
        waited = np.array([self._time - track.seen for track in tracks])
        fresh = np.array([track.sightings == 1 for track in tracks])
        young = np.array([not track.is_established for track in tracks])
        size = np.sqrt(linking.areas(expected))
        reach = size * np.minimum(0.5 + SEARCH_SIZES * waited / np.where(fresh, 1, 4), SEARCH_SIZES)
        reach += fresh * linking.sides(expected).max(axis=1) / 2
        reach = np.maximum(reach, self._least_reach)
        rows, columns = linking.touching(linking.grown(expected, reach), boxes)
        ours = expected[rows]
        theirs = boxes[columns]
        # Of two opposite edges the nearer counts most, since the other may be hidden or another's.
        low, high = abs(ours - theirs).reshape(-1, 2, 2).swapaxes(0, 1)
        nearer = np.hypot(*np.minimum(low, high).T)
        further = np.hypot(*np.maximum(low, high).T)
        growth = np.log(linking.areas(theirs) / linking.areas(ours))
        costs = nearer / reach[rows] + further / (2 * size[rows] + reach[rows]) / 2
        costs += abs(growth) / 2 + fresh[rows] / 3
        common = linking.common_areas(ours, theirs)
        is_emerging = young[rows] & (growth > 0)
        touch = (common > 0) & ((abs(growth) < math.log(MOST_UNLIKE)) | is_emerging)
        near = (nearer < 1.5 * reach[rows]) & (abs(growth) < math.log(UNLIKE))
        # One whose place is taken by an outline is in that outline, and has not leapt to another.
        in_strong_outlines = np.where(columns < self._strong, common, 0)
        covered = np.bincount(rows, in_strong_outlines, len(tracks))
        is_placed = 2 * covered > linking.areas(expected)
        possible = touch | (near & ~is_placed[rows])
        costs += LOOKS_WEIGHT * self._unlikeness(rows, columns, possible, looks)
        return rows, columns, common, np.where(possible, costs / (1 + costs), 1)

    def _unlikeness(
        self, rows: np.ndarray, columns: np.ndarray, possible: np.ndarray, looks: Looks
    ) -> np.ndarray:
        """How the colours of each pair differ. That takes time, so only where there is a choice."""
        costs = np.zeros(len(rows))
        possible = possible & (columns < self._strong)
        choices = np.bincount(rows, possible)[rows] + np.bincount(columns, possible)[columns]
        contested = np.flatnonzero(possible & (choices > 2))
        seen = {
            column: looks.portrait(self._boxes[column])
            for column in set(columns[contested].tolist())
        }
        for at in contested:
            if (track := self._tracks[rows[at]]).portraits:
                costs[at] = unlikeness(track.portrait, seen[columns[at]])
            else:
                costs[at] = 1
        return costs

    def _is_piece(self, row: int, held: np.ndarray, part: np.ndarray, common: float) -> bool:
        """Whether a part belongs with the box that a track has `held` in this frame."""
        track = self._tracks[row]
        fits = linking.sides(linking.around(np.array([held, part]))) <= GROWTH * track.size + 2
        if outlines.stacked(held, part) and (fits[1] or not track.is_established):
            return True
        if not (fits.all() and 2 * common > linking.areas(part)):
            return False
        if min(held[3] - held[1], part[3] - part[1]) < outlines.TALL * track.size[1]:
            return True
        # Two tall pieces: the gap that a post makes stays put, and that between walkers does not.
        left = min(held[2], part[2])
        right = max(held[0], part[0])
        if self._time - track.gap_at > HIDDEN_SECONDS:
            track.gap = (left + right) / 2
            track.gap_at = self._time
        return bool(abs((left + right) / 2 - track.gap) <= 3 + abs(right - left) / 2)
