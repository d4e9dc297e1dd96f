"""Find what comes and goes again and again, exactly alike: a lamp's cone, a sign, a screen.

It is far too strong for the solver to take for anything but foreground. But no person returns to
the very same pixels time after time, so it belongs in L, unless it is plainly a thing.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of, size_within
from bgsub.rpca.noisy.grouped import split_in_groups
from bgsub.rpca.regression import row_quantiles
from bgsub.rpca.singular import spectrum
from bgsub.scene.judge.ghosts import shows_a_thing
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.planes import SUMMARY_PIXELS, square

FEWEST_CHANGES = 3  # of a component's sign: one visit makes two
EXPLAINED = 0.9  # of a pixel's samples, and of their spread
LEAST_DUTY = 0.25  # of the samples, in which a pixel differs from the plate
LEAST_SHARE = 0.01  # of the picture; less is hardly seen in the thumbnail that light is fitted on

MOST_PATTERNS = 3  # with more, they would explain passers-by too
FALLS = 5  # of the threshold, each to about a half
MOST_ROWS = 600  # are enough to find the patterns in time that all rows share
WEAKEST_PATTERN = 1 / 4  # of the strongest one's singular value
NOISE_ALLOWANCE = 2  # deviations by which noise alone may miss a pattern


def cycles(
    matrix: np.ndarray, outlying: np.ndarray, samples: Pictures, start: np.ndarray, most_rank: int
) -> np.ndarray:
    """A first L. `matrix` holds the samples less `start`, made small, with noise of deviation 1."""
    low_rank = np.zeros_like(matrix)
    size = size_within(size_of(start), SUMMARY_PIXELS)
    for place, patterns in _places_that_cycle(matrix, outlying, size, most_rank):
        rows = np.tile(place.ravel(), 3)
        fitted = _fitted(matrix[rows], patterns)
        plainest = (np.abs(fitted) - np.abs(matrix[rows] - fitted)).sum(axis=0).argmax()
        if not shows_a_thing(samples[int(plainest)], start, place):
            low_rank[rows] = fitted
    return low_rank


def _places_that_cycle(
    matrix: np.ndarray, outlying: np.ndarray, size: Size, most_rank: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each as a mask of this `size`, with the patterns in time."""
    candidates = np.flatnonzero(outlying.mean(axis=1) > LEAST_DUTY)
    fewest_rows = LEAST_SHARE * len(matrix)
    if len(candidates) < fewest_rows or not most_rank:
        return
    rows = candidates
    for _ in range(2):  # the second time without the rows that only people passed over
        patterns = _patterns_in_time(matrix[rows], min(most_rank, MOST_PATTERNS))
        rows = rows[_are_explained(matrix[rows], patterns)]
        if len(rows) < fewest_rows:
            return

    recurs = np.zeros((3, size[1], size[0]), bool)
    recurs.flat[candidates] = _recur(matrix[candidates], _fitted(matrix[candidates], patterns))
    if recurs.sum() < fewest_rows:
        return
    # A pixel that was left out would stay in S, and with it the groups around it.
    whole = cv2.morphologyEx(recurs.any(axis=0).view(np.uint8), cv2.MORPH_CLOSE, square(5))
    count, places = cv2.connectedComponents(cv2.dilate(whole, square(3)))
    for place in (places == label for label in range(1, count)):
        yield place, patterns


def _fitted(rows: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """L of these rows. D's threshold falls from half their swing, as when the paper's mu grows."""
    low_rank = rows @ patterns @ patterns.T
    swing = max(float(np.abs(low_rank).max()), 2 * NOISE_ALLOWANCE)
    for threshold in np.geomspace(swing / 2, 2 * NOISE_ALLOWANCE, FALLS).tolist():
        low_rank = split_in_groups(rows, low_rank, np.abs, threshold, patterns.shape[1])[0].low_rank
    return low_rank


def _patterns_in_time(rows: np.ndarray, most: int) -> np.ndarray:
    """The leading right singular vectors, with each row given the same weight."""
    some = rows[:: 1 + len(rows) // MOST_ROWS]
    unit_rows = some / (np.linalg.norm(some, axis=1, keepdims=True) + 1e-6)
    values, vectors = spectrum(lambda: [unit_rows])
    is_strong = values[:most] > WEAKEST_PATTERN * values[0]
    return vectors[:, :most][:, is_strong].astype(rows.dtype)


def _are_explained(rows: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """For each row, whether the patterns leave little of it in most samples."""
    fitted = rows @ patterns @ patterns.T
    misfit = _size_at(rows - fitted, 1 / 2)
    return misfit < (1 - EXPLAINED) * _size_at(rows, EXPLAINED)


def _recur(rows: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For each row, whether it follows its fit, and that goes back and forth between two levels."""
    misfit = _size_at(rows - fitted, 1 - LEAST_DUTY)
    spread = _size_at(fitted, 1 - LEAST_DUTY)
    follows_fit = misfit < NOISE_ALLOWANCE + (1 - EXPLAINED) * spread
    least = fitted.min(axis=1)
    most = fitted.max(axis=1)
    has_two_levels = most - least > spread / 2
    is_high = fitted > (least + most)[:, None] / 2
    # Something that stays, or leaves only for moments, is a visitor.
    dwells_at_both = np.abs(is_high.mean(axis=1) - 0.5) < 0.5 - LEAST_DUTY
    changes_often = np.diff(is_high, axis=1).sum(axis=1) >= FEWEST_CHANGES
    return follows_fit & has_two_levels & dwells_at_both & changes_often


def _size_at(rows: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each row's absolute values."""
    return row_quantiles(np.abs(rows), share)[0]
