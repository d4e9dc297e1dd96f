"""What can be said of a matrix's noise without a fit."""

import math

import numpy as np

SAMPLED_ENTRIES = 20_000  # are enough to show whether values repeat
FINEST_ROWS = 0.25  # the quantile of the rows' smallest steps that is taken for the last digit
ROUNDING_ERRORS = 8  # machine epsilons of a typical entry, by which a fit may be off


def outlier_deviations(entries: int) -> float:
    """Further than Gaussian noise reaches in so many entries."""
    return math.sqrt(2 * math.log(10 * entries))


def repeats_values(matrix: np.ndarray) -> bool:
    """Whether most values occur more than once, as in rounded, counted and compressed data."""
    some = _some_sorted_rows(matrix)
    values = some[~np.isnan(some)]
    return 2 * len(np.unique(values)) < len(values)


def noise_floor(matrix: np.ndarray) -> float:
    """The least noise to assume. Values that repeat exactly are no surer than their last digit."""
    some = _some_sorted_rows(matrix)
    steps = np.diff(some, axis=1)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=1)
    smallest = smallest[smallest < np.inf]
    digit = 0.0
    if len(smallest) and repeats_values(matrix):
        digit = float(np.quantile(smallest, FINEST_ROWS))
    typical = np.nan_to_num(np.abs(some)).mean()
    rounding = ROUNDING_ERRORS * float(np.finfo(matrix.dtype).eps * typical)
    return max(digit / 2, rounding, 1e-30)


def evened(levels: np.ndarray, count: int) -> np.ndarray:
    """Noise levels, each from `count` entries, drawn together as far as chance would part them."""
    logs = np.log(levels)
    doubt = 2 / math.sqrt(max(count, 1))
    return np.exp(logs - np.clip(logs - np.median(logs), -doubt, doubt))


def _some_sorted_rows(matrix: np.ndarray) -> np.ndarray:
    return np.sort(matrix[:: 1 + matrix.size // SAMPLED_ENTRIES], axis=1)
