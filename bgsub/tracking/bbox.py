"""Bounding boxes, as rows of left, top, right and bottom."""

import numpy as np

FEW_PAIRS = 300  # up to this many pairs of boxes are simply all compared
_OUTWARDS = np.array([-1.0, -1.0, 1.0, 1.0])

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
    """The boxes' areas. Each is at least 1."""
    extent = sides(boxes)
    return np.maximum(extent[..., 0] * extent[..., 1], 1)


def common_areas(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The area that each box in `first` shares with the box in the same row of `second`."""
    common = np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])
    np.maximum(common, 0, out=common)
    return common[:, 0] * common[:, 1]


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def displacements(steps: np.ndarray) -> np.ndarray:
    """How far boxes move as a whole by these steps of their edges. Growing is no movement."""
    low = steps[..., :2]
    high = steps[..., 2:]
    # The lesser shift of two opposite edges, or 0 if they went opposite ways.
    return lengths(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), 0)))


def gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distance between each box in `first` and each in `second`, across or down.

    It is 0 if they meet.
    """
    apart = np.maximum(first[:, None, :2] - second[:, 2:], second[:, :2] - first[:, None, 2:])
    return apart.max(axis=2).clip(0)


def around(boxes: np.ndarray, chosen: list[int]) -> np.ndarray:
    """The one box that holds all the chosen ones."""
    if len(chosen) == 1:
        return boxes[chosen[0]]
    some = boxes[chosen]
    return np.concatenate([some[:, :2].min(axis=0), some[:, 2:].max(axis=0)])


def grown(boxes: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Each box with its own margin on all sides."""
    return boxes + margins[:, None] * _OUTWARDS


def touching(first: np.ndarray, second: np.ndarray) -> Pairs:
    """All pairs of boxes that overlap, by a sweep from left to right."""
    if len(first) * len(second) <= FEW_PAIRS:
        meet = (first[:, None, :2] < second[:, 2:]) & (second[:, :2] < first[:, None, 2:])
        rows, columns = np.nonzero(meet[..., 0] & meet[..., 1])
        return rows, columns
    # Of two boxes that share columns, one starts within the other. Ties count only once.
    outer_rows, inner_columns = _starting_within(first, second, with_ties=True)
    outer_columns, inner_rows = _starting_within(second, first, with_ties=False)
    rows = np.concatenate([outer_rows, inner_rows])
    columns = np.concatenate([inner_columns, outer_columns])
    meet = (first[rows, 1] < second[columns, 3]) & (second[columns, 1] < first[rows, 3])
    return rows[meet], columns[meet]


def _starting_within(boxes: np.ndarray, others: np.ndarray, with_ties: bool) -> Pairs:
    """Each box with each of the others whose left edge lies between its left and right edges."""
    order = np.argsort(others[:, 0], kind="stable")
    lefts = others[order, 0]
    first = np.searchsorted(lefts, boxes[:, 0], "left" if with_ties else "right")
    counts = np.maximum(np.searchsorted(lefts, boxes[:, 2]) - first, 0)
    rows = np.repeat(np.arange(len(boxes)), counts)
    pairs_before = np.cumsum(counts) - counts
    rank_in_row = np.arange(len(rows)) - pairs_before[rows]
    return rows, order[first[rows] + rank_in_row]
