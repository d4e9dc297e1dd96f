"""Pair what is seen in a frame with what was expected there, in near-linear time.

Boxes are rows of left, top, right and bottom.
"""

import itertools
import math

import numpy as np

FEW_CHOICES = 300  # up to this many choices, or pairs of boxes, are simply all tried

Pairs = tuple[np.ndarray, np.ndarray]  # indices into the first and the second set


def corners(boxes: object) -> np.ndarray:
    """Boxes from rows of x, y, width and height."""
    rows = np.array(boxes, float).reshape(-1, 4)
    rows[:, 2:] += rows[:, :2]
    return rows


def centres(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., :2] + boxes[..., 2:]) / 2


def sides(boxes: np.ndarray) -> np.ndarray:
    return boxes[..., 2:] - boxes[..., :2]


def areas(boxes: np.ndarray) -> np.ndarray:
    return np.maximum((boxes[..., 2] - boxes[..., 0]) * (boxes[..., 3] - boxes[..., 1]), 1)


def common_areas(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each box in `first` with the box in the same row of `second`."""
    common = np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])
    return common.clip(0).prod(axis=1)


def displacement(first: np.ndarray, second: np.ndarray) -> float:
    """How far a box has moved as a whole. One that only grows or shrinks has not."""
    left, top, right, bottom = (second - first).tolist()
    across = sorted((left, right, 0))[1]
    down = sorted((top, bottom, 0))[1]
    return math.hypot(across, down)


def gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between each box in `first` and each in `second`, across or down. It is 0 if they meet."""
    apart = np.maximum(first[:, None, :2] - second[:, 2:], second[:, :2] - first[:, None, 2:])
    return apart.max(axis=2).clip(0)


def around(boxes: np.ndarray) -> np.ndarray:
    """The one box that holds them all."""
    if len(boxes) == 1:
        return boxes[0]
    return np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])


def grown(boxes: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Each box with its own margin on all sides."""
    return boxes + margins[:, None] * (-1, -1, 1, 1)


def touching(first: np.ndarray, second: np.ndarray) -> Pairs:
    """All pairs of boxes that overlap, by a sweep from left to right."""
    if len(first) * len(second) <= FEW_CHOICES:
        meet = (first[:, None, :2] < second[:, 2:]) & (second[:, :2] < first[:, None, 2:])
        rows, columns = np.nonzero(meet[..., 0] & meet[..., 1])
        return rows, columns
    ours = _starting_within(first, second, "left")
    theirs = _starting_within(second, first, "right")
    rows = np.concatenate([ours[0], theirs[1]])
    columns = np.concatenate([ours[1], theirs[0]])
    meet = (first[rows, 1] < second[columns, 3]) & (second[columns, 1] < first[rows, 3])
    return rows[meet], columns[meet]


def _starting_within(spans: np.ndarray, others: np.ndarray, ties: str) -> Pairs:
    order = np.argsort(others[:, 0], kind="stable")
    lefts = others[order, 0]
    first = np.searchsorted(lefts, spans[:, 0], "left" if ties == "left" else "right")
    counts = np.maximum(np.searchsorted(lefts, spans[:, 2]) - first, 0)
    rows = np.repeat(np.arange(len(spans)), counts)
    return rows, order[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]


def assign(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    """The one-to-one choice among these pairs that costs least; leaving a row out costs 1."""
    allowed = costs < 1
    rows = rows[allowed]
    columns = columns[allowed]
    costs = costs[allowed]
    order = np.argsort(-costs, kind="stable")
    cheapest = dict(zip(rows[order].tolist(), columns[order].tolist(), strict=True))
    if len(set(cheapest.values())) == len(cheapest):
        return cheapest
    # A row whose cheapest column no other row could take is out of the contest.
    wanted = np.bincount(columns)
    settled = {row: column for row, column in cheapest.items() if wanted[column] == 1}
    is_open = np.array([row not in settled for row in rows.tolist()])
    contest = rows[is_open], columns[is_open], costs[is_open]
    is_small = np.log(np.bincount(contest[0]) + 1).sum() < math.log(FEW_CHOICES)
    chosen = settled | (_by_trial if is_small else _by_matching)(*contest)
    return dict(sorted(chosen.items()))


def _by_matching(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    # SciPy takes a tenth of a short run to load, so it waits for the first large contest.
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    own = np.arange(rows.max() + 1)
    width = columns.max() + 1
    places = np.append(rows, own).astype(np.int32), np.append(columns, width + own).astype(np.int32)
    graph = csr_matrix((1 + np.append(costs, np.ones(len(own))), places))  # 0 would mean no edge
    pairs = zip(*min_weight_full_bipartite_matching(graph), strict=True)
    return {int(row): int(column) for row, column in pairs if column < width}


def _by_trial(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    options: dict[int, list[tuple[float, int]]] = {}
    for row, column, cost in zip(rows.tolist(), columns.tolist(), costs.tolist(), strict=True):
        options.setdefault(row, [(1.0, -1 - row)]).append((cost, column))
    choices = (
        one
        for one in itertools.product(*options.values())
        if len({column for _, column in one}) == len(one)
    )
    best = min(choices, key=lambda one: sum(cost for cost, _ in one))
    return {row: column for row, (_, column) in zip(options, best, strict=True) if column >= 0}
