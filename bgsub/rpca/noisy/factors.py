"""Refit L as two factors, under dense noise that may differ by row and by column.

Run to an exact M = L + S, the solver would put the noise into L until it had full rank. Here L
grows a few components at a time, and only by those that stand out of what noise could give.
Between those steps, rows and columns are refitted in turn under the fraction function's weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgsub.rpca.regression import (
    FLAT_DEVIATIONS,
    MOST_HIDDEN,
    deviations,
    evened,
    leverages_of,
    regress,
    restraint,
    robust_weights,
    usual_sizes,
)
from bgsub.rpca.singular import spectrum

WHITE_MARGIN = 1.15  # a component must pass the largest singular value of white noise by this
GAP = 1.2  # real noise is correlated, so a component must also pass the next one by this
PLAIN_MARGIN = 2.75  # one that passes white noise by this needs no gap
LEAST_SPREAD = 0.04  # a component that lives on a smaller share of the rows or columns belongs in S
QUIETEST = 0.3  # of the typical column's noise
SETTLED = 0.03  # L's change per entry, in deviations of the noise
ROUNDS_TO_GROW = 3  # of refitting, before L may grow again
MOST_ROUNDS = 60


@dataclass
class Factors:
    """L = left right', and the noise of an entry is its row's times its column's."""

    left: np.ndarray
    right: np.ndarray
    row_noise: np.ndarray
    column_noise: np.ndarray
    rounds: int = 0
    converged: bool = False

    @classmethod
    def of_nothing(cls, matrix: np.ndarray) -> "Factors":
        """Factors of rank 0, with noise of deviation 1."""
        height, width = matrix.shape
        return cls(
            left=np.empty((height, 0), matrix.dtype),
            right=np.empty((width, 0), matrix.dtype),
            row_noise=np.ones(height, matrix.dtype),
            column_noise=np.ones(width, matrix.dtype),
        )

    def product(self) -> np.ndarray:
        """L."""
        return self.left @ self.right.T

    def residual(self, matrix: np.ndarray) -> np.ndarray:
        return matrix - self.product()

    @property
    def rank(self) -> int:
        return self.right.shape[1]

    @property
    def unknowns(self) -> int:
        """How many numbers it takes to state L, and so how many entries it can fit by force."""
        return self.rank * (len(self.left) + len(self.right) - self.rank)


RoundListener = Callable[[Factors, np.ndarray], object]  # with each round's residual


def factorise(
    matrix: np.ndarray,
    factors: Factors,
    floor: float,
    most_rank: int,
    most_rounds: int = MOST_ROUNDS,
    report: RoundListener = lambda factors, residual: None,
    narrow: bool = False,
) -> Factors:
    """Improve a tall matrix's factors in place. NaN is missing. The noise is at least `floor`.

    Unless they may be `narrow`, components that end up on few rows are left to S.
    """
    since_growth = 0 if factors.rank else ROUNDS_TO_GROW
    moved = math.inf
    residual = factors.residual(matrix)
    while factors.rounds < most_rounds:
        factors.rounds += 1
        noise = measure_noise(factors, np.abs(residual), floor)
        has_settled = moved < SETTLED
        if has_settled or since_growth >= ROUNDS_TO_GROW:
            grew = _grow(factors, residual / noise, most_rank)
            since_growth = 0
            if has_settled and not grew:
                _prune(factors, 0 if narrow else LEAST_SPREAD)
                factors.converged = True
                report(factors, residual)
                break
            residual = factors.residual(matrix)
        before = residual
        _refit(factors, matrix, residual, robust_weights(np.abs(residual) / noise), noise)
        residual = factors.residual(matrix)
        moved = float(np.nanmean(np.minimum(np.abs(residual - before) / noise, 1)))
        since_growth += 1
        report(factors, residual)
    return factors


def _refit(
    factors: Factors, matrix: np.ndarray, residual: np.ndarray, trust: np.ndarray, noise: np.ndarray
) -> None:
    """One step of weighted least squares for the left factor, and one for the right."""
    # Weights are relative to the noisiest entry's, so that none overflows.
    weights = trust / np.square(noise / noise.max())
    variance = float(noise.max()) ** 2
    pull = np.minimum(restraint(factors.left, usual_sizes(factors.left)), 1e20 / variance)
    pull *= variance
    factors.left += regress(residual, weights, factors.right, pull, factors.left)
    factors.right += regress(factors.residual(matrix).T, weights.T, factors.left)
    _orthogonalise(factors)


def whitened(matrix: np.ndarray, factors: Factors) -> np.ndarray:
    """M - L in deviations of the noise, with outliers and missing entries near 0."""
    scaled = factors.residual(matrix)
    scaled /= np.outer(factors.row_noise, factors.column_noise)
    return np.nan_to_num(scaled) * robust_weights(np.abs(scaled))


def inlier_noise(matrix: np.ndarray, factors: Factors, floor: float) -> np.ndarray:
    """Each row's noise, which the outliers need not inflate now that they are known."""
    scaled = factors.residual(matrix) / factors.column_noise
    inliers = np.abs(scaled) < 2 * FLAT_DEVIATIONS * factors.row_noise[:, None]
    free = max(1 - factors.unknowns / max(inliers.sum(), 1), 1 - MOST_HIDDEN)
    energy = np.square(scaled, where=inliers, out=np.zeros_like(scaled)).sum(axis=1)
    return np.maximum(np.sqrt(energy / (free * inliers.sum(axis=1).clip(1))), floor)


def measure_noise(factors: Factors, sizes: np.ndarray, floor: float) -> np.ndarray:
    """Set the factors' noise from the sizes of the residuals, and return each entry's."""
    height, width = sizes.shape
    known = np.count_nonzero(~np.isnan(sizes)) / sizes.size
    by_row = leverages_of(factors.left / factors.row_noise[:, None]) / known
    by_column = leverages_of(factors.right / factors.column_noise[:, None]) / known
    rows = np.maximum(_line_noise(sizes / factors.column_noise, by_row, by_column), floor)
    factors.row_noise = evened(rows, width - factors.rank)
    columns = _line_noise(np.maximum(sizes, floor / 2).T / factors.row_noise, by_column, by_row)
    columns = evened(np.where(columns > 0, columns, 1), height - factors.rank)
    # A row must not be fitted to its few quietest entries alone.
    factors.column_noise = np.maximum(columns / np.median(columns), QUIETEST)
    return np.outer(factors.row_noise, factors.column_noise)


def _line_noise(sizes: np.ndarray, own: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The noise of each row, given the leverages of the rows and those of the columns."""
    noise = deviations(sizes, hidden=own + across.mean() * np.maximum(1 - own, 0))
    # A line that L all but copies shows no noise, and most likely has a component for its noise.
    return np.where(own > MOST_HIDDEN, noise.max(), noise)


def _grow(factors: Factors, scaled: np.ndarray, most_rank: int) -> bool:
    """Add the components that stand out of a residual whose noise has deviation 1."""
    kept = np.nan_to_num(scaled) * robust_weights(np.abs(scaled))
    values, vectors = spectrum(lambda: [kept])
    room = min(most_rank - factors.rank, scaled.shape[1] - 1)
    if room <= 0 or not values[0]:
        return False
    stands_out = _stand_out(values, room, scaled.shape, factors.rank)
    count = 1 + int(np.flatnonzero(stands_out).max(initial=-1))
    right = vectors[:, :count].astype(kept.dtype)
    left = kept @ right
    spread = np.minimum(_spread(left), _spread(right)) > LEAST_SPREAD
    factors.left = np.hstack([factors.left, left[:, spread] * factors.row_noise[:, None]])
    factors.right = np.hstack([factors.right, right[:, spread] * factors.column_noise[:, None]])
    return bool(spread.any())


def _stand_out(values: np.ndarray, count: int, shape: tuple[int, ...], rank: int) -> np.ndarray:
    """Whether each of the first `count` singular values is more than the noise after it gives.

    That noise is measured anew for each, since the components not yet taken inflate it.
    """
    height, width = shape
    spare_columns = np.maximum(width - rank - np.arange(1, count + 1), 1)
    energy_from = np.cumsum(np.square(values[::-1]))[::-1]
    deviation = np.sqrt(energy_from[1 : count + 1] / (spare_columns * (height - rank)))
    edge = np.maximum(deviation, 1 / 2) * (math.sqrt(height) + np.sqrt(spare_columns))
    top = values[:count]
    has_gap = top > GAP * values[1 : count + 1]
    return (has_gap & (top > WHITE_MARGIN * edge)) | (top > PLAIN_MARGIN * edge)


def _prune(factors: Factors, least_spread: float) -> None:
    """Drop components that are only noise, or that refitting has narrowed to a few rows."""
    left = factors.left / factors.row_noise[:, None]
    right = factors.right / factors.column_noise[:, None]
    strength = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
    white_edge = len(left) ** 0.5 + len(right) ** 0.5
    keep = strength > WHITE_MARGIN * white_edge
    keep &= _spread(left) >= least_spread  # such as someone who lingers
    factors.left = factors.left[:, keep]
    factors.right = factors.right[:, keep]


def _spread(vectors: np.ndarray) -> np.ndarray:
    """For each column, about the share of its entries that carry it."""
    squares = np.square(vectors, dtype=float)
    return np.square(squares.mean(axis=0)) / (np.square(squares).mean(axis=0) + 1e-300)


def _orthogonalise(factors: Factors) -> None:
    """The same L, with orthonormal vectors on the right, the strongest first."""
    if factors.rank:
        basis, triangle = np.linalg.qr(factors.right)
        left = factors.left @ triangle.T
        turn = spectrum(lambda: [left])[1].astype(left.dtype)
        factors.left = left @ turn
        factors.right = basis @ turn
