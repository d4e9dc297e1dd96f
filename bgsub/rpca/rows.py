"""Fit each row of a matrix to known vectors, past its outliers and missing entries (NaN)."""

import math
from collections.abc import Callable

import numpy as np

from bgsub.rpca.regression import (
    FLAT_DEVIATIONS,
    deviations,
    regress,
    restraint,
    robust_weights,
    row_medians,
)
from bgsub.rpca.singular import row_blocks

SIMPLER_FIT = 3  # a fit along the first vector is the start, unless it is this many times as noisy
SINGLE_PRECISION = 1e-4  # suffices where the noise is this share of the largest entry, or more
NEGLIGIBLE = 0.1  # of a row's noise: a smaller change or misfit is not worth another round
GAINING = 0.8  # a round has gained if it brings a row's noise below this share of what it was
SHORT_ROW = 40  # entries; in a longer row, chance seldom gathers so many outliers that a fit sticks
STUCK = 3  # times the typical noise of a row
TRIMMINGS = 4  # with a tenth of outliers, these save a round of the fit; more do not
TRIMMED_DEVIATIONS = 2.5
ROUNDS = 12  # at most; most rows need 2 or 3
SCALE_ROWS = 1000  # are enough to find the size of the largest entries
MOST_PULL = 1e6  # which already holds a coefficient at 0; more could overflow

# Given a matrix, its vectors and its columns' scales, it changes some rows' coefficients and noise.
Mending = Callable[[np.ndarray, np.ndarray, np.ndarray | float, np.ndarray, np.ndarray], None]

TRIALS = 500  # enough to draw a clean subset at rank 10 with a third of a row corrupted


def split_rows(
    matrix: np.ndarray,
    missing: np.ndarray | None,
    vectors: np.ndarray,
    floor: float,
    scales: np.ndarray | float,
    limits: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray | None = None,
    usual: np.ndarray | None = None,
    mend: Mending | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L, S and each row's noise. `limits` turns that noise into the sizes from which S begins."""
    sparse = matrix.copy()
    if missing is not None:
        sparse[missing] = np.nan
    coefficients, noise = fit_rows(sparse, vectors, floor, scales, start, usual)
    if mend:
        mend(sparse, vectors, scales, coefficients, noise)
    low_rank = coefficients @ vectors.T.astype(matrix.dtype)
    least = limits(noise)
    for rows in row_blocks(matrix.shape):
        residual = sparse[rows] - low_rank[rows]
        sparse[rows] = np.where(np.abs(residual) > least[rows, None] * scales, residual, 0)
    return low_rank, sparse, noise


def refit_stuck_rows(
    matrix: np.ndarray,
    vectors: np.ndarray,
    scales: np.ndarray | float,
    coefficients: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Mend, in place, the rows that only seem noisy because their fit followed their outliers.

    Such a row has another fit, which most of its entries are close to.
    """
    typical = float(np.median(noise))
    rank = vectors.shape[1]
    stuck = np.flatnonzero(noise > STUCK * typical)
    if not (rank and len(stuck)) or matrix.shape[1] > SHORT_ROW:
        return
    values = matrix[stuck] / scales
    basis = vectors / np.reshape(scales, (-1, 1))
    agrees = agreeing_entries(values, basis, STUCK * typical)
    known = np.count_nonzero(~np.isnan(values), axis=1)
    # The chance that an entry of a truly noisy row is that close to a fit.
    chance = np.minimum(STUCK * typical / noise[stuck] * math.sqrt(2 / math.pi), 1)
    is_better = is_beyond_chance(agrees.sum(axis=1) - rank, known - rank, chance)
    weights = agrees[is_better].astype(values.dtype)
    coefficients[stuck[is_better]] = regress(values[is_better], weights, basis)
    noise[stuck[is_better]] = typical


def fit_rows(
    matrix: np.ndarray,
    vectors: np.ndarray,
    floor: float,
    scales: np.ndarray | float = 1.0,
    start: np.ndarray | None = None,
    usual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's coefficients, and its noise: at least `floor`, times each column's `scales`.

    Noisy rows need the `usual` size of each coefficient, to keep it from following outliers.
    """
    coefficients = np.zeros((len(matrix), vectors.shape[1]), matrix.dtype)
    noise = np.empty(len(matrix), matrix.dtype)
    largest = np.nan_to_num(np.abs(matrix[:: 1 + len(matrix) // SCALE_ROWS])).max()
    kind = np.float32 if floor > SINGLE_PRECISION * largest else matrix.dtype
    fitter = _Fitter((vectors / np.reshape(scales, (-1, 1))).astype(kind), floor, usual)
    for rows in row_blocks(matrix.shape):
        values = np.divide(matrix[rows], scales, dtype=kind)
        first = None if start is None else start[rows].astype(kind)
        coefficients[rows], noise[rows] = fitter.fit(values, first)
    return coefficients, noise


def _keep_within(residual: np.ndarray, sizes: np.ndarray, limit: np.ndarray | float) -> None:
    """Zero the entries from this size on. A product is several times quicker than indexing."""
    residual *= sizes < limit


class _Fitter:
    """Reweighted least squares, on one block of rows at a time."""

    def __init__(self, vectors: np.ndarray, floor: float, usual: np.ndarray | None):
        self._vectors = vectors
        self._floor = floor
        self._usual = usual
        self._inverse = np.linalg.pinv(vectors).T
        self._mean_squares = np.square(vectors).mean(axis=0)
        self._is_exact = usual is None and vectors.dtype == np.float64
        self._hidden = vectors.shape[1] / len(vectors)

    def fit(self, values: np.ndarray, start: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        if start is None:
            found = self._least_squares(values)
            from_median = self._prefer_medians(values, found)
        else:
            found = start
            from_median = np.zeros(len(values), bool)
        noise = self._refine(values, found, from_median)
        if self._usual is not None:
            noise = self._inlier_noise(values, found)
        return found, noise

    def _least_squares(self, values: np.ndarray) -> np.ndarray:
        known = ~np.isnan(values)
        if not known.all():
            return regress(values, known.astype(values.dtype), self._vectors)
        found = values @ self._inverse
        if self._is_exact:
            found += self._trimmed_fit(values - found @ self._vectors.T)
        return found

    def _trimmed_fit(self, values: np.ndarray) -> np.ndarray:
        """Fit each row to its nearest entries.

        Exact rows have many digits to gain. Projections in single precision gain the first.
        """
        unit = max(values.max(), -values.min()) or 1.0
        values = np.ascontiguousarray(values / unit, np.float32)
        vectors = np.ascontiguousarray(self._vectors.T, np.float32)
        inverse = np.ascontiguousarray(self._inverse, np.float32)
        found = np.zeros((len(values), len(vectors)), np.float32)
        limit: float | np.ndarray = np.inf
        for _ in range(TRIMMINGS):
            residual = values - found @ vectors
            sizes = np.abs(residual)
            _keep_within(residual, sizes, limit)
            mean_squares = np.einsum("ij,ij->i", residual, residual) / len(inverse)
            limit = TRIMMED_DEVIATIONS * np.sqrt(mean_squares)[:, None]
            _keep_within(residual, sizes, limit)
            found += residual @ inverse
        return unit * found.astype(float)

    def _prefer_medians(self, values: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Put a median into `found` where it fits nearly as well, and return for which rows.

        Least squares is pulled towards whoever lingers. A median along the first vector is not.
        """
        first = self._vectors[:, :1]
        if not first.size or abs(first.mean()) <= first.std():
            return np.zeros(len(values), bool)
        median = np.zeros_like(found)
        median[:, 0] = row_medians(values / np.where(first.T, first.T, np.nan))
        by_median = self._noise(self._sizes(values, median))
        chosen = by_median < SIMPLER_FIT * self._noise(self._sizes(values, found))
        found[chosen] = median[chosen]
        return chosen

    def _refine(self, values: np.ndarray, found: np.ndarray, from_median: np.ndarray) -> np.ndarray:
        """Improves `found` in place, and returns each row's noise."""
        noise = np.full(len(values), np.inf, values.dtype)
        active = np.arange(len(values))
        for _ in range(ROUNDS):
            residual = values[active]
            residual -= found[active] @ self._vectors.T
            sizes = np.abs(residual)
            misfit = deviations(sizes, self._hidden)
            level = np.maximum(misfit, self._floor)
            gains = level < GAINING * noise[active]
            noise[active] = level
            is_open = misfit > NEGLIGIBLE * self._floor
            if not (found.size and is_open.any()):
                break
            if not is_open.all():
                active = active[is_open]
                residual = residual[is_open]
                sizes = sizes[is_open]
                level = level[is_open]
                gains = gains[is_open]
            sizes /= level[:, None]
            change = self._change(residual, robust_weights(sizes), found[active], level)
            found[active] += change
            goes_on = np.sqrt(np.square(change) @ self._mean_squares) > NEGLIGIBLE * level
            if self._usual is not None:
                # A median starts near the answer. Once that gains no more, it drifts to outliers.
                goes_on &= gains | ~from_median[active]
            active = active[goes_on]
            if not len(active):
                break
        return noise

    def _change(
        self, residual: np.ndarray, weights: np.ndarray, found: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        if self._usual is None:
            return regress(residual, weights, self._vectors)
        pull = np.minimum(restraint(found, self._usual) * np.square(noise)[:, None], MOST_PULL)
        return regress(residual, weights, self._vectors, pull, found)

    def _inlier_noise(self, values: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Each row's noise, without the outliers, which are known by now."""
        sizes = self._sizes(values, found)
        is_inlier = sizes < 2 * FLAT_DEVIATIONS * self._noise(sizes)[:, None]
        return self._noise(np.where(is_inlier, sizes, np.nan))

    def _sizes(self, values: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.abs(values - found @ self._vectors.T)

    def _noise(self, sizes: np.ndarray) -> np.ndarray:
        return np.maximum(deviations(sizes, self._hidden), self._floor)


def agreeing_entries(rows: np.ndarray, vectors: np.ndarray, tolerance: float) -> np.ndarray:
    """For each row, the most entries that one exact fit to a random subset of them comes near."""
    draws = np.random.default_rng(0).random((TRIALS, len(vectors)))
    subsets = draws.argsort(axis=1)[:, : vectors.shape[1]]
    inverses = np.linalg.pinv(vectors[subsets])
    best = np.empty(rows.shape, bool)
    for index, row in enumerate(rows):
        fits = np.einsum("tij,tj->ti", inverses, row[subsets])
        agrees = np.abs(fits @ vectors.T - row) <= tolerance
        best[index] = agrees[agrees.sum(axis=1).argmax()]
    return best


def is_beyond_chance(agreeing: np.ndarray, free: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Whether so many of the `free` entries would seldom agree in any trial, each by `chance`."""
    from scipy.special import bdtrc  # slow to load, and seldom needed

    return TRIALS * bdtrc(agreeing - 1, np.maximum(free, 0), chance) < 1
