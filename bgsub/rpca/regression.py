"""Fit each row of a matrix to known vectors, past its outliers and missing entries (NaN)."""

from collections.abc import Callable

import numpy as np

from bgsub.rpca.penalty import fraction_weight
from bgsub.rpca.singular import row_blocks

MAD_TO_SIGMA = 1.4826
FLAT_DEVIATIONS = 2.0  # a residual within this many has its full weight, as in least squares
# Gaussian residuals' median is 2.1 times their lower quartile. The quartile rules where it is
# clearly smaller, as in a row that someone covers for half the time.
QUARTILE_TO_MEDIAN = 2.6
SIMPLER_FIT = 3  # times as noisy as a fit with all vectors, one along the first is still the start
SINGLE_PRECISION = 1e-4  # suffices where the noise is this share of the largest entry, or more
RESTRAINT = 1.5  # a Student's t prior with few degrees of freedom
MOST_HIDDEN = 0.8  # of the residuals, so that some are left to measure the noise by
GAINING = 0.8  # of its noise, which a round must get under for a row to be refitted again
ROUNDS = 12  # at most; exact rows need about 6, and noisy ones 3


def normal_equations(
    values: np.ndarray, weights: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both sides, as (rank, rank, rows) and (rank, ..., rows). They add up over columns.

    `values` is (columns, ..., rows), `weights` (columns, rows) and `vectors` (columns, rank).
    """
    pairs = vectors[:, :, None] * vectors[:, None, :]
    weighted = values * weights.reshape(len(weights), *[1] * (values.ndim - 2), -1)
    return np.tensordot(pairs, weights, (0, 0)), np.tensordot(vectors, weighted, (0, 0))


def solve_all(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Jordan on all rows at once, in place; LAPACK would be called once for each."""
    if len(normal) > 8 and right.ndim == 2:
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
    """For residuals in deviations: the fraction function's weight, flat near 0. NaN gets none."""
    return np.fmax(fraction_weight(np.maximum(sizes - FLAT_DEVIATIONS, 0), 1), 0)


def usual_sizes(coefficients: np.ndarray) -> np.ndarray:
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
    terms = np.arange(vectors.shape[1])
    step = max(1, (1 << 21) // max(len(terms) ** 2, residual.shape[1]))
    for rows in (slice(top, top + step) for top in range(0, len(residual), step)):
        values = residual[rows]
        values = np.where(values == values, values, 0) if np.isnan(values.sum()) else values
        normal, right = normal_equations(values.T, weights[rows].T, vectors.astype(found.dtype))
        normal[terms, terms] = (
            normal[terms, terms] * (1 + 1e-6)
            + 1e-9 * np.square(vectors).sum(axis=0)[:, None]
            + 1e-30
        )
        if pull is not None and present is not None:
            normal[terms, terms] += pull[rows].T
            right -= (pull[rows] * present[rows]).T
        found[rows] = solve_all(normal, right).T
    return found


def row_quantiles(values: np.ndarray, *shares: np.ndarray | float) -> list[np.ndarray]:
    """Of each row's entries that are not NaN; 0 if there is none."""
    ordered = np.sort(values, axis=1)
    counts = (
        values.shape[1] - np.isnan(ordered).sum(axis=1)
        if np.isnan(ordered[:, -1]).any()
        else values.shape[1]
    )
    places = (np.rint(share * (np.maximum(counts, 1) - 1)).astype(int) for share in shares)
    return [np.nan_to_num(ordered[np.arange(len(values)), at]) for at in places]


def row_medians(values: np.ndarray) -> np.ndarray:
    return row_quantiles(values, 0.5)[0]


def deviations(sizes: np.ndarray, hidden: np.ndarray | float) -> np.ndarray:
    """Each row's noise, from the sizes of its residuals, of which a fit has a share `hidden`."""
    hidden = np.minimum(hidden, MOST_HIDDEN)
    half, quarter = row_quantiles(sizes, hidden + (1 - hidden) / 2, hidden + (1 - hidden) / 4)
    return MAD_TO_SIGMA * np.minimum(half, QUARTILE_TO_MEDIAN * quarter)


def fit_rows(
    matrix: np.ndarray,
    vectors: np.ndarray,
    floor: float,
    scales: np.ndarray | float = 1.0,
    start: np.ndarray | None = None,
    usual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's coefficients, and its noise: at least `floor`, times each column's `scales`."""
    coefficients, noise = (
        np.zeros((len(matrix), vectors.shape[1]), matrix.dtype),
        np.empty(len(matrix), matrix.dtype),
    )
    kind = (
        np.float32
        if floor
        > SINGLE_PRECISION * np.nan_to_num(np.abs(matrix[:: 1 + len(matrix) // 1000])).max()
        else matrix.dtype
    )
    scaled = (vectors / np.reshape(scales, (-1, 1))).astype(kind)
    for rows in row_blocks(matrix.shape):
        values, first = (
            np.divide(matrix[rows], scales, dtype=kind),
            None if start is None else start[rows].astype(kind),
        )
        coefficients[rows], noise[rows] = _fit_block(values, scaled, floor, first, usual)
    return coefficients, noise


def _fit_block(
    values: np.ndarray,
    vectors: np.ndarray,
    floor: float,
    start: np.ndarray | None,
    usual: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    hidden = vectors.shape[1] / len(vectors)

    def measured(rows: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sizes = np.abs(residual := rows - found @ vectors.T)
        return residual, sizes, np.maximum(deviations(sizes, hidden), floor)

    found = (
        regress(values, (values == values).astype(values.dtype), vectors)
        if start is None
        else start
    )
    noise = measured(values, found)[2]
    from_median = np.zeros(len(values), bool)
    # Least squares is pulled towards whoever lingers. A median along the first vector is not.
    if start is None and vectors.size and abs(vectors[:, 0].mean()) > vectors[:, 0].std():
        median = np.zeros_like(found)
        median[:, 0] = row_medians(values / np.where(vectors[:, 0], vectors[:, 0], np.nan))
        from_median = measured(values, median)[2] < SIMPLER_FIT * noise
        found[from_median] = median[from_median]
    active = np.arange(len(values))
    for step in range(ROUNDS if vectors.size else 0):
        residual, sizes, level = measured(values[active], found[active])
        pull = (
            None
            if usual is None
            else np.minimum(restraint(found[active], usual) * np.square(level)[:, None], 1e6)
        )
        change = regress(
            residual, robust_weights(sizes / level[:, None]), vectors, pull, found[active]
        )
        found[active] += change
        goes_on = np.sqrt(np.square(change) @ np.square(vectors).mean(axis=0)) > level / 10
        if usual is not None and step:
            # A median starts near the answer. Once that gains no more, it only drifts to outliers.
            goes_on &= ~from_median[active] | (level < GAINING * noise[active])
        noise[active] = level
        if not len(active := active[goes_on]):
            break
    if usual is not None:  # now that the outliers are known, they need not inflate the noise
        _, sizes, level = measured(values, found)
        inliers = np.where(sizes < 2 * FLAT_DEVIATIONS * level[:, None], sizes, np.nan)
        noise = np.maximum(deviations(inliers, hidden), floor)
    return found, noise


def split_rows(
    matrix: np.ndarray,
    missing: np.ndarray | None,
    vectors: np.ndarray,
    floor: float,
    scales: np.ndarray | float,
    limits: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray | None = None,
    usual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L, S and each row's noise. `limits` turns that noise into the sizes from which S begins."""
    sparse = matrix.copy()
    if missing is not None:
        sparse[missing] = np.nan
    coefficients, noise = fit_rows(sparse, vectors, floor, scales, start, usual)
    low_rank, least = coefficients @ vectors.T.astype(matrix.dtype), limits(noise)
    for rows in row_blocks(matrix.shape):
        residual = sparse[rows] - low_rank[rows]
        sparse[rows] = np.where(np.abs(residual) > least[rows, None] * scales, residual, 0)
    return low_rank, sparse, noise
