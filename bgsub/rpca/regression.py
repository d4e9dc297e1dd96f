"""Weighted least squares and robust noise levels, for all rows of a matrix at once."""

import math

import numpy as np

from bgsub.rpca.penalty import fraction_weight

MAD_TO_SIGMA = 1.4826  # the deviation of normal noise over its median size
FLAT_DEVIATIONS = 2.0  # a residual within this many has its full weight, as in least squares
# Gaussian residuals' median is 2.1 times their lower quartile. The quartile rules where it is
# clearly smaller, as in a row that someone covers for half the time.
QUARTILE_TO_MEDIAN = 2.6
PEAK_SHARE = 0.25  # of a row's entries
PEAK_WIDTH = 0.15  # of the range of the middle four fifths; normal noise has a quarter
CHANCE = 4.0  # standard errors of that width, since a few entries may crowd by chance
EIGHTH_TO_SIGMA = 6.4  # the deviation of normal noise over the size that an eighth stay under
RESTRAINT = 1.5  # a Student's t prior with few degrees of freedom
MOST_HIDDEN = 0.8  # of the residuals, so that some are left to measure the noise by
MOST_ELIMINATED = 8  # unknowns in a row; with more, LAPACK is quicker even one row at a time
BATCH_ENTRIES = 1 << 21  # of the normal equations, or of the residual, that are held at a time

SAMPLED_ENTRIES = 20_000  # are enough to show whether values repeat
FINEST_ROWS = 0.25  # the quantile of the rows' smallest steps that is taken for the last digit
ROUNDING_ERRORS = 8  # machine epsilons of a typical entry, by which a fit may be off


def normal_equations(
    values: np.ndarray, weights: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both sides of each row's normal equations: (rank, rank, rows) and (rank, ..., rows).

    They add up over columns. `values` is (columns, ..., rows), `weights` (columns, rows) and
    `vectors` (columns, rank).
    """
    pairs = vectors[:, :, None] * vectors[:, None, :]
    weighted = values * weights.reshape(len(weights), *[1] * (values.ndim - 2), -1)
    return np.tensordot(pairs, weights, (0, 0)), np.tensordot(vectors, weighted, (0, 0))


def solve_all(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Jordan on all rows at once, in place; LAPACK would be called once for each."""
    if len(normal) > MOST_ELIMINATED and right.ndim == 2:
        return np.linalg.solve(normal.T, right.T[..., None])[..., 0].T
    for pivot in range(len(normal)):
        right[pivot] /= normal[pivot, pivot]
        normal[pivot] /= normal[pivot, pivot].copy()
        for row in range(len(normal)):
            if row != pivot:
                right[row] -= normal[row, pivot] * right[pivot]
                normal[row] -= normal[row, pivot] * normal[pivot]
    return right


def robust_weights(sizes: np.ndarray) -> np.ndarray:
    """The fraction function's weight for residuals in deviations, which is flat near 0.

    NaN gets none.
    """
    excess = sizes - FLAT_DEVIATIONS
    weights = fraction_weight(np.maximum(excess, 0, out=excess), 1)
    return np.fmax(weights, 0, out=weights)


def leverages_of(vectors: np.ndarray) -> np.ndarray:
    """For each entry of a line, from 0 to 1: how far a fit to these vectors follows it by force."""
    return np.square(np.linalg.qr(vectors)[0]).sum(axis=1)


def usual_sizes(coefficients: np.ndarray) -> np.ndarray:
    """A robust deviation for each column of coefficients."""
    return MAD_TO_SIGMA * np.median(np.abs(coefficients), axis=0)


def restraint(coefficients: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The pull towards 0 on each coefficient: that of its `usual` size, or less if it is larger.

    Where someone lingers, only outliers have a say in a coefficient, and would draw it to them.
    """
    return RESTRAINT / (np.square(usual, dtype=float) + np.square(coefficients) + 1e-300)


def regress(
    residual: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
    pull: np.ndarray | None = None,
    present: np.ndarray | None = None,
) -> np.ndarray:
    """The weighted least squares of each row on the vectors: (rows, rank).

    They are changes to the `present` coefficients, if those feel a `pull` in the weights' units.
    """
    found = np.zeros((len(residual), vectors.shape[1]), residual.dtype)
    rank = vectors.shape[1]
    terms = np.arange(rank)
    step = max(1, BATCH_ENTRIES // max(rank**2, residual.shape[1]))
    ridge = 1e-9 * np.square(vectors).sum(axis=0)[:, None]
    for top in range(0, len(residual), step):
        rows = slice(top, top + step)
        values = residual[rows]
        if np.isnan(values.sum()):
            values = np.where(np.isnan(values), 0, values)
        normal, right = normal_equations(values.T, weights[rows].T, vectors.astype(found.dtype))
        # A slightly larger diagonal keeps the equations solvable where a row has few known entries.
        normal[terms, terms] = normal[terms, terms] * (1 + 1e-6) + ridge + 1e-30
        if pull is not None and present is not None:
            normal[terms, terms] += pull[rows].T
            right -= (pull[rows] * present[rows]).T
        found[rows] = solve_all(normal, right).T
    return found


def row_quantiles(values: np.ndarray, *shares: np.ndarray | float) -> list[np.ndarray]:
    """Quantiles of each row's entries that are not NaN; 0 if there is none."""
    ordered = np.sort(values, axis=1)
    counts: int | np.ndarray = values.shape[1]
    if np.isnan(ordered[:, -1]).any():  # NaN is sorted last
        counts = counts - np.isnan(ordered).sum(axis=1)
    last = np.maximum(counts, 1) - 1
    ranks = (np.rint(share * last).astype(int) for share in shares)
    return [np.nan_to_num(ordered[np.arange(len(values)), rank]) for rank in ranks]


def row_medians(values: np.ndarray) -> np.ndarray:
    return row_quantiles(values, 0.5)[0]


def row_modes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's most usual value, and whether its entries crowd there as noise never would.

    Unlike a median, such a peak needs no majority. A row with too few entries gets its median.
    """
    count = values.shape[1]
    length = math.ceil(PEAK_SHARE * count)
    ordered = np.sort(values, axis=1)
    widths = np.nan_to_num(ordered[:, length - 1 :] - ordered[:, : count - length + 1], nan=np.inf)
    modes = ordered[np.arange(len(values)), widths.argmin(axis=1) + length // 2]
    low, median, high = row_quantiles(ordered, 0.1, 0.5, 0.9)
    is_peaked = widths.min(axis=1) < PEAK_WIDTH * (1 - CHANCE / math.sqrt(count)) * (high - low)
    return np.where(np.isnan(modes), median, modes), is_peaked


def deviations(sizes: np.ndarray, hidden: np.ndarray | float) -> np.ndarray:
    """Each row's noise, from the sizes of its residuals, of which a fit has a share `hidden`."""
    hidden = np.minimum(hidden, MOST_HIDDEN)
    half, quarter = row_quantiles(sizes, hidden + (1 - hidden) / 2, hidden + (1 - hidden) / 4)
    return MAD_TO_SIGMA * np.minimum(half, QUARTILE_TO_MEDIAN * quarter)


def outlier_deviations(entries: int) -> float:
    """A number of deviations beyond what Gaussian noise reaches in so many entries."""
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
