"""Find what comes and goes again and again, exactly alike: a lamp's cone, a sign, a screen.

It is far too strong for the solver to take for anything but foreground. But no person returns to
the very same pixels time after time, so it belongs in L.
"""

import numpy as np

from bgsub.rpca.noisy.factors import Factors
from bgsub.rpca.regression import row_quantiles
from bgsub.rpca.rows import fit_rows
from bgsub.rpca.singular import spectrum

FEWEST_CHANGES = 3  # of a component's sign: one visit makes two
EXPLAINED = 0.9  # of a pixel's samples, and of their spread
LEAST_DUTY = 0.25  # of the samples, in which a pixel differs from the plate
LEAST_SHARE = 0.01  # of the picture; less is hardly seen in the thumbnail that light is fitted on

MOST_ROWS = 600  # are enough to find the patterns in time that all rows share
WEAKEST_PATTERN = 1 / 4  # of the strongest one's singular value
NOISE_ALLOWANCE = 2  # deviations by which noise alone may miss a pattern


def cycles(matrix: np.ndarray, outlying: np.ndarray, most_rank: int) -> Factors:
    """A start for the solver. `matrix` has noise of deviation 1, and a column for each sample."""
    factors = Factors.of_nothing(matrix)
    candidates = np.flatnonzero(outlying.mean(axis=1) > LEAST_DUTY)
    fewest_rows = LEAST_SHARE * len(matrix)
    if len(candidates) < fewest_rows or not most_rank:
        return factors
    rows = candidates
    for _ in range(2):  # the second time without the rows that only people passed over
        patterns = _patterns_in_time(matrix[rows], most_rank)
        rows = rows[_are_explained(matrix[rows], patterns)]
        if len(rows) < fewest_rows:
            return factors
    amounts = fit_rows(matrix[candidates], patterns, 1)[0]
    recurs = _recur(matrix[candidates], amounts @ patterns.T)
    if recurs.sum() >= fewest_rows:
        factors.left = np.zeros((len(matrix), patterns.shape[1]), matrix.dtype)
        factors.left[candidates[recurs]] = amounts[recurs]
        factors.right = patterns
    return factors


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
