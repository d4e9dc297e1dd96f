"""Which of a frame's blobs belong to which tracks, and which pieces make one figure."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict

import cv2
import numpy as np

from bgsub.scene.blob import Blob
from bgsub.tracking import bbox
from bgsub.tracking.appearance import Appearances, unlikeness
from bgsub.tracking.tracks import Tracks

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
UNPAIRED_COST = 1.0  # of a track that gets no blob

STACK_GAP = 0.3  # of the taller piece: the widest gap between a head and a body
TALL = 0.6  # of an outline's height: a piece this high may be a figure of its own
NECK = 0.8  # of the height on either side, to which an outline narrows between two figures
UPRIGHT = 1.3  # height over width, which a figure exceeds and a car or a dog does not
SMALLEST_FIGURE = 16  # pixels high; in less, a neck is only noise


class Pairing:
    """Gives a frame's blobs to the tracks.

    Rows are tracks. Columns are the `boxes` of blobs, of which the first `strong` are strong.
    `pieces` has the columns of each row, and `owners` the rows of each column.
    """

    def __init__(
        self,
        tracks: Tracks,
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
        width, height = size
        expected = np.maximum(tracks.expected_boxes(time), (0, 0, 1, 1))
        self.expected = np.minimum(expected, (width - 1, height - 1, width, height))
        self.areas = bbox.areas(self.expected)
        self.is_established = tracks.is_established
        self.owners: dict[int, list[int]] = defaultdict(list)
        self.pieces: dict[int, list[int]] = defaultdict(list)

    def share_out(self, appearances: Appearances) -> None:
        """Give the strong blobs to the tracks, and then the weak ones to those that are left."""
        if not self._tracks:
            return
        if self._is_uncontested():
            self._join(0, 0)
            return
        rows, columns, common, costs = self._candidates(appearances)
        is_strong = columns < self._strong
        for chosen in (is_strong, ~is_strong):
            if chosen.any():
                own = rows[chosen].tolist(), columns[chosen].tolist()
                self._pair(*own, costs[chosen].tolist())
                self._join_the_rest(*own, common[chosen].tolist())

    def _is_uncontested(self) -> bool:
        """Whether there is one track and one blob, which plainly match. That needs no costs."""
        if not len(self._tracks) == len(self._boxes) == 1:
            return False
        left, top, right, bottom = self._boxes[0].tolist()
        own_left, own_top, own_right, own_bottom = self.expected[0].tolist()
        is_alike = 1 / UNLIKE < (right - left) * (bottom - top) / self.areas[0] < UNLIKE
        meet = max(left, own_left) < min(right, own_right)
        return bool(is_alike and meet and max(top, own_top) < min(bottom, own_bottom))

    def _pair(self, rows: list[int], columns: list[int], costs: list[float]) -> None:
        pairs = zip(rows, columns, costs, strict=True)
        for row, column in assign([pair for pair in pairs if pair[0] not in self.pieces]).items():
            self._join(row, column)

    def _join_the_rest(self, rows: list[int], columns: list[int], common: list[float]) -> None:
        """Join a leftover track to an outline that holds it, and a leftover blob to its track."""
        for pair in sorted(zip(rows, columns, common, strict=True), key=lambda pair: -pair[2]):
            if self._belongs(*pair):
                self._join(*pair[:2])

    def _belongs(self, row: int, column: int, common: float) -> bool:
        """Whether a blob goes with a track, whose expected box shares a `common` area with it."""
        if row not in self.pieces:
            is_mostly_inside = 2 * common > self.areas[row]
            return column in self.owners and bool(is_mostly_inside)
        own = self.pieces[row]
        shares_outline = len(self.owners[own[0]]) > 1
        if column in self.owners or shares_outline:
            return False
        is_same_kind = (column < self._strong) == (own[0] < self._strong)
        held = bbox.around(self._boxes, own)
        return is_same_kind and self._is_piece(row, held, self._boxes[column], common)

    def _join(self, row: int, column: int) -> None:
        self.owners[column].append(row)
        self.pieces[row].append(column)

    def _candidates(self, appearances: Appearances) -> tuple[np.ndarray, ...]:
        """The tracks and detections near each other, their common area, and each pair's cost."""
        is_new = self._tracks.sightings == 1
        areas = self.areas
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

        is_emerging = ~self.is_established[rows] & (growth > 0)  # as it comes into the picture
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
        waited = self._time - self._tracks.seen
        drift = SEARCH_SIZES * waited / np.where(is_new, 1, KNOWN_SPEED_GAIN)
        reaches = sizes * np.minimum(LEAST_SIZES + drift, SEARCH_SIZES)
        if is_new.any():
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
        if contested.size:
            rows = rows[contested]
            blobs = columns[contested].tolist()
            drawn = {column: at for at, column in enumerate(set(blobs))}
            seen = appearances.portraits(self._boxes[list(drawn)])[[drawn[one] for one in blobs]]
            apart = unlikeness(self._tracks.portrait[rows], seen)
            costs[contested] = np.where(self._tracks.portraits[rows], apart, 1)
        return costs

    def _is_piece(self, row: int, held: np.ndarray, part: np.ndarray, common: float) -> bool:
        """Whether a part belongs with the box that a track has `held` in this frame."""
        tracks = self._tracks
        size = tracks.size[row]
        joined = np.maximum(held[2:], part[2:]) - np.minimum(held[:2], part[:2])
        fits_width, fits_height = (joined <= GROWTH * size + GROWTH_PIXELS).tolist()
        if stacked(held, part) and (fits_height or not self.is_established[row]):
            return True
        is_mostly_inside = 2 * common > bbox.areas(part)
        if not (fits_width and fits_height and is_mostly_inside):
            return False
        lower_height = min(held[3] - held[1], part[3] - part[1])
        if lower_height < TALL * size[1]:
            return True
        # Two tall pieces: the gap that a post makes stays put, and that between walkers does not.
        left = min(held[2], part[2])
        right = max(held[0], part[0])
        middle = (left + right) / 2
        if self._time - tracks.gap_at[row] > HIDDEN_SECONDS:
            tracks.gap[row] = middle
            tracks.gap_at[row] = self._time
        return bool(abs(middle - tracks.gap[row]) <= GAP_PIXELS + abs(right - left) / 2)


def assign(pairs: list[tuple[int, int, float]]) -> dict[int, int]:
    """The one-to-one choice that costs least, as a column for each row.

    Each pair is a row, a column and their cost. A row that gets no column costs `UNPAIRED_COST`.
    """
    allowed = [pair for pair in pairs if pair[2] < UNPAIRED_COST]
    dearest_first = sorted(allowed, key=lambda pair: -pair[2])
    cheapest = {row: column for row, column, _ in dearest_first}
    if len(set(cheapest.values())) == len(cheapest):
        return cheapest
    # A row whose cheapest column no other row could take is out of the contest.
    wanted = Counter(column for _, column, _ in allowed)
    chosen = {row: column for row, column in cheapest.items() if wanted[column] == 1}
    contest = [pair for pair in dearest_first if pair[0] not in chosen]
    takers = {column: row for row, column, _ in contest}
    if len(set(takers.values())) == len(takers):  # as when two objects meet in one blob
        chosen |= {row: column for column, row in takers.items()}
    else:
        chosen |= _by_matching(contest)
    return dict(sorted(chosen.items()))


def _by_matching(contest: list[tuple[int, int, float]]) -> dict[int, int]:
    # SciPy takes a tenth of a short run to load, so it waits for the first real contest.
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    # Each row also gets a spare column of its own, which stands for leaving it out.
    rivals = sorted({row for row, _, _ in contest})
    width = 1 + max(column for _, column, _ in contest)
    edges = [(bisect_left(rivals, row), column, cost) for row, column, cost in contest]
    edges += [(row, width + row, UNPAIRED_COST) for row in range(len(rivals))]
    rows, columns, costs = np.array(edges).T
    graph = csr_matrix((1 + costs, (rows.astype(np.int32), columns.astype(np.int32))))  # 0 is none
    matched = zip(*min_weight_full_bipartite_matching(graph), strict=True)
    return {rivals[row]: int(column) for row, column in matched if column < width}


def _edge_distances(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances of paired boxes, by the nearer of opposite edges and by the further."""
    apart = abs(first - second)
    left_and_top = apart[:, :2]
    right_and_bottom = apart[:, 2:]
    nearer = np.minimum(left_and_top, right_and_bottom)
    further = np.maximum(left_and_top, right_and_bottom)
    return bbox.lengths(nearer), bbox.lengths(further)


def figures(part: Blob) -> list[Blob]:
    """Cut an outline where it narrows between upright figures."""
    height, width = part.pixels.shape
    could_be_several = height / 2 < width < 3 * height
    if height < SMALLEST_FIGURE or not could_be_several:
        return [part]
    columns = cv2.reduce(part.pixels, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32F)[0] / 255
    tallest_before = np.maximum.accumulate(columns)
    tallest_after = np.maximum.accumulate(columns[::-1])[::-1]
    peaks = np.minimum(tallest_before, tallest_after)
    depth = np.where(peaks > TALL * height, columns / peaks, 1)
    cut = int(depth.argmin())
    if depth[cut] > NECK:
        return [part]
    pieces = figures(Blob.cropped(part.left, part.top, part.pixels[:, :cut]))
    pieces += figures(Blob.cropped(part.left + cut, part.top, part.pixels[:, cut:]))
    upright = all(one.pixels.shape[0] > UPRIGHT * one.pixels.shape[1] for one in pieces)
    return pieces if upright else [part]


def stacked(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two boxes share their columns, with a small gap at most, as a head and a body do."""
    left, top, right, bottom = first.tolist()
    other_left, other_top, other_right, other_bottom = second.tolist()
    shared_width = min(right, other_right) - max(left, other_left)
    share_columns = 2 * shared_width > min(right - left, other_right - other_left)
    gap = max(top, other_top) - min(bottom, other_bottom)
    return bool(share_columns and gap < STACK_GAP * max(bottom - top, other_bottom - other_top))


def gathered(boxes: np.ndarray, chosen: list[int]) -> list[list[int]]:
    """The chosen boxes in groups, each of which is `stacked`."""
    groups = {at: [at] for at in chosen}
    if len(chosen) > 1:
        near = bbox.grown(boxes[chosen], STACK_GAP * bbox.sides(boxes[chosen])[:, 1])
        for row, column in zip(*bbox.touching(near, boxes[chosen]), strict=True):
            ours = groups[chosen[row]]
            theirs = groups[chosen[column]]
            if ours is not theirs and stacked(boxes[chosen[row]], boxes[chosen[column]]):
                ours += theirs
                groups.update(dict.fromkeys(theirs, ours))
    return list({id(group): group for group in groups.values()}.values())


def fitted_into(boxes: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Shift boxes so that each lies inside an outline's box, and together they reach its edges."""
    sides = np.minimum(bbox.sides(boxes), bbox.sides(outline))
    low = np.minimum(np.maximum(bbox.centres(boxes) - sides / 2, outline[:2]), outline[2:] - sides)
    for axis in (0, 1):
        first = boxes[:, axis].argmin()
        last = boxes[:, axis + 2].argmax()
        if first != last:
            low[first, axis] = outline[axis]
            low[last, axis] = outline[axis + 2] - sides[last, axis]
    return np.concatenate([low, low + sides], axis=1)
