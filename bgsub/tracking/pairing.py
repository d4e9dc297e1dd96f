"""Which of a frame's detections belong to which tracks."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bgsub.tracking import bbox, outlines
from bgsub.tracking.appearance import Appearances, unlikeness
from bgsub.tracking.assignment import UNPAIRED_COST, assign
from bgsub.tracking.track import Track

HIDDEN_SECONDS = 1.5  # an object may be out of sight this long, as behind a post
SEARCH_SIZES = 3.0  # its own sizes a second: how fast something of unknown speed may be
KNOWN_SPEED_GAIN = 4  # once its speed is known, its place is that many times surer
LEAST_SIZES = 0.5  # of its own size: how far it is sought, however little time has passed
NEAR_REACHES = 1.5  # a detection that does not touch it must lie within this many reaches
SMALL_REACH = 0.012  # of the picture's diagonal: the least distance at which that is sought
UNLIKE = 3.0  # two boxes whose areas differ by a larger factor are not one object
MOST_UNLIKE = 10.0  # the same, for boxes that overlap
COLOUR_WEIGHT = 2.0  # against distance, since those who meet may turn, but keep their colours
NEW_TRACK_COST = 1 / 3  # so that in doubt an older track gets the detection
GROWTH = 1.2  # pieces are joined while they make an object no more than this much larger
GROWTH_PIXELS = 2  # added to that, for small objects
GAP_PIXELS = 3  # by which the gap that a post makes may seem to move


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

    def share_out(self, appearances: Appearances) -> None:
        """Strong detections first. Weak ones may then continue the tracks that are left."""
        if not self._tracks:
            return
        if self._is_uncontested():
            self._join(0, 0)
            return
        rows, columns, common, costs = self._candidates(appearances)
        for chosen in (columns < self._strong, columns >= self._strong):
            if chosen.any():
                self._pair(rows[chosen], columns[chosen], costs[chosen])
                self._join_the_rest(rows[chosen], columns[chosen], common[chosen])

    def _is_uncontested(self) -> bool:
        """One track and one detection that plainly match. This usual case needs no costs."""
        if not len(self._tracks) == len(self._boxes) == 1:
            return False
        growth = bbox.areas(self._boxes[0]) / bbox.areas(self.expected[0])
        is_alike = 1 / UNLIKE < growth < UNLIKE
        return bool(is_alike and bbox.common_areas(self.expected, self._boxes)[0])

    def _pair(self, rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> None:
        is_free = np.array([row not in self.pieces for row in rows.tolist()])
        for row, column in assign(rows[is_free], columns[is_free], costs[is_free]).items():
            self._join(row, column)

    def _join_the_rest(self, rows: np.ndarray, columns: np.ndarray, common: np.ndarray) -> None:
        """A track that is left over may be in another's outline, and a detection a piece of one."""
        for at in np.argsort(-common, kind="stable"):
            row = int(rows[at])
            column = int(columns[at])
            if self._belongs(row, column, common[at]):
                self._join(row, column)

    def _belongs(self, row: int, column: int, common: float) -> bool:
        """`common` is the area that the detection shares with the track's expected box."""
        if row not in self.pieces:
            is_mostly_inside = 2 * common > bbox.areas(self.expected[row])
            return column in self.owners and bool(is_mostly_inside)
        own = self.pieces[row]
        shares_outline = len(self.owners[own[0]]) > 1
        if column in self.owners or shares_outline:
            return False
        is_same_kind = (column < self._strong) == (own[0] < self._strong)
        held = bbox.around(self._boxes[own])
        return is_same_kind and self._is_piece(row, held, self._boxes[column], common)

    def _join(self, row: int, column: int) -> None:
        self.owners[column].append(row)
        self.pieces[row].append(column)

    def _candidates(self, appearances: Appearances) -> tuple[np.ndarray, ...]:
        """The tracks and detections near each other, their common area, and each pair's cost."""
        is_new = np.array([track.sightings == 1 for track in self._tracks])
        is_young = np.array([not track.is_established for track in self._tracks])
        areas = bbox.areas(self.expected)
        sizes = np.sqrt(areas)
        reaches = self._reaches(sizes, is_new)
        rows, columns = bbox.touching(bbox.grown(self.expected, reaches), self._boxes)
        ours = self.expected[rows]
        theirs = self._boxes[columns]
        reach = reaches[rows]
        common = bbox.common_areas(ours, theirs)
        growth = np.log(bbox.areas(theirs) / areas[rows])

        # Of two opposite edges the nearer counts most, since the other may be hidden or another's.
        nearer, further = _edge_distances(ours, theirs)
        costs = nearer / reach + further / (2 * sizes[rows] + reach) / 2
        costs += abs(growth) / 2 + np.where(is_new[rows], NEW_TRACK_COST, 0)

        is_emerging = is_young[rows] & (growth > 0)  # as it comes into the picture
        touches = (common > 0) & ((abs(growth) < math.log(MOST_UNLIKE)) | is_emerging)
        is_near = (nearer < NEAR_REACHES * reach) & (abs(growth) < math.log(UNLIKE))
        # One whose place is taken by an outline is in that outline, and has not leapt to another.
        in_strong_outlines = np.where(columns < self._strong, common, 0)
        covered = np.bincount(rows, in_strong_outlines, len(self._tracks))
        is_placed = 2 * covered > areas
        possible = touches | (is_near & ~is_placed[rows])

        costs += COLOUR_WEIGHT * self._unlikeness(rows, columns, possible, appearances)
        bounded = costs / (1 + costs)  # so that any possible pair is better than none
        return rows, columns, common, np.where(possible, bounded, UNPAIRED_COST)

    def _reaches(self, sizes: np.ndarray, is_new: np.ndarray) -> np.ndarray:
        """How far from its expected box each track is sought. A new one's speed is not known."""
        waited = np.array([self._time - track.seen for track in self._tracks])
        drift = SEARCH_SIZES * waited / np.where(is_new, 1, KNOWN_SPEED_GAIN)
        reaches = sizes * np.minimum(LEAST_SIZES + drift, SEARCH_SIZES)
        reaches[is_new] += bbox.sides(self.expected[is_new]).max(axis=1) / 2
        return np.maximum(reaches, self._least_reach)

    def _unlikeness(
        self, rows: np.ndarray, columns: np.ndarray, possible: np.ndarray, appearances: Appearances
    ) -> np.ndarray:
        """How the colours of each pair differ. That takes time, so only where there is a choice."""
        costs = np.zeros(len(rows))
        possible = possible & (columns < self._strong)
        choices = np.bincount(rows, possible)[rows] + np.bincount(columns, possible)[columns]
        contested = np.flatnonzero(possible & (choices > 2))
        seen = {
            column: appearances.portrait(self._boxes[column])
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
        joined = bbox.sides(bbox.around(np.array([held, part])))
        fits_width, fits_height = joined <= GROWTH * track.size + GROWTH_PIXELS
        if outlines.stacked(held, part) and (fits_height or not track.is_established):
            return True
        is_mostly_inside = 2 * common > bbox.areas(part)
        if not (fits_width and fits_height and is_mostly_inside):
            return False
        lower_height = min(held[3] - held[1], part[3] - part[1])
        if lower_height < outlines.TALL * track.size[1]:
            return True
        # Two tall pieces: the gap that a post makes stays put, and that between walkers does not.
        left = min(held[2], part[2])
        right = max(held[0], part[0])
        middle = (left + right) / 2
        if self._time - track.gap_at > HIDDEN_SECONDS:
            track.gap = middle
            track.gap_at = self._time
        return bool(abs(middle - track.gap) <= GAP_PIXELS + abs(right - left) / 2)


def _edge_distances(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between paired boxes: by the nearer of each two opposite edges, and by the further."""
    apart = abs(first - second)
    left_and_top = apart[:, :2]
    right_and_bottom = apart[:, 2:]
    nearer = np.minimum(left_and_top, right_and_bottom)
    further = np.maximum(left_and_top, right_and_bottom)
    return np.hypot(*nearer.T), np.hypot(*further.T)
