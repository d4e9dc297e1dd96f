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
    regress,
    restraint,
    robust_weights,
    usual_sizes,
)
from bgsub.rpca.singular import spectrum

WHITE_MARGIN = 1.15  # a component must pass the largest singular value of white noise by this
GAP = 1.2  # real noise is correlated, so a component must also pass the next one by this
PLAIN_MARGIN = 2.75  # one that passes white noise by this needs no gap
KNOWN_MARGIN = 3.3  # where the noise is given and not measured, and no gap counts
LEAST_SPREAD = 0.04  # a component that lives on a smaller share of the rows or columns belongs in S
QUIETEST = 0.3  # of the typical column's noise
SETTLED = 0.03  # L's change per entry, in deviations of the noise
ROUNDS_TO_GROW = 3  # of refitting, before L may grow again
MOST_ROUNDS = 60

Pooling = Callable[[np.ndarray], np.ndarray]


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
        return cls(
            matrix[:, :0].copy(),
            matrix[:0].T.copy(),
            np.ones_like(matrix[:, 0]),
            np.ones_like(matrix[0]),
        )

    @property
    def rank(self) -> int:
        return self.right.shape[1]

    @property
    def unknowns(self) -> int:
        """How many numbers it takes to state L, and so how many entries it can fit by force."""
        return self.rank * (len(self.left) + len(self.right) - self.rank)


RoundListener = Callable[[Factors, np.ndarray], object]  # with each round's residual


def outlier_deviations(entries: int) -> float:
    """Further than Gaussian noise reaches in so many entries."""
    return math.sqrt(2 * math.log(10 * entries))


def _some_rows(matrix: np.ndarray) -> np.ndarray:
    return np.sort(matrix[:: 1 + matrix.size // 20_000], axis=1)


def repeats_values(matrix: np.ndarray) -> bool:
    """As rounded, counted and compressed data do."""
    values = (some := _some_rows(matrix))[some == some]
    return 2 * len(np.unique(values)) < len(values)


def noise_floor(matrix: np.ndarray) -> float:
    """Values that repeat exactly are still no surer than their last digit."""
    steps = np.diff(some := _some_rows(matrix), axis=1)
    least = np.where(steps > 0, steps, np.inf).min(axis=1)
    digit = (
        float(np.quantile(least[least < np.inf], 0.25))
        if repeats_values(matrix) and least.min() < np.inf
        else 0.0
    )
    return max(
        digit / 2, 8 * float(np.finfo(matrix.dtype).eps * np.nan_to_num(np.abs(some)).mean()), 1e-30
    )


def evened(levels: np.ndarray, count: int) -> np.ndarray:
    """Noise levels, each from `count` entries, drawn together as far as chance would part them."""
    typical = np.median(logs := np.log(levels))
    doubt = 2 / math.sqrt(max(count, 1))
    return np.exp(logs - np.clip(logs - typical, -doubt, doubt))


def factorise(
    matrix: np.ndarray,
    factors: Factors,
    floor: float,
    most_rank: int,
    most_rounds: int = MOST_ROUNDS,
    report: RoundListener = lambda factors, residual: None,
    pool: Pooling | None = None,
    narrow: bool = False,
) -> Factors:
    """Improve a tall matrix's factors in place. NaN is missing. The noise is at least `floor`.

    A `pool` turns residuals into sizes that take their neighbours into account. The matrix must
    then have noise of deviation 1 already. Unless they may be `narrow`, components that end up on
    few rows are left to S.
    """

    def weigh(scaled: np.ndarray) -> np.ndarray:
        if pool is None:
            return robust_weights(np.abs(scaled))
        return np.where(np.isnan(scaled), 0, np.square(robust_weights(pool(scaled))))

    since_growth = int(factors.rank == 0) * ROUNDS_TO_GROW
    moved = math.inf
    residual = matrix - factors.left @ factors.right.T
    while factors.rounds < most_rounds:
        factors.rounds += 1
        noise = (
            np.ones_like(residual[:1]) if pool else measure_noise(factors, np.abs(residual), floor)
        )
        if since_growth >= ROUNDS_TO_GROW or moved < SETTLED:
            grew = _grow(
                factors, residual / noise, weigh(residual / noise), most_rank, pool is not None
            )
            since_growth = 0
            if not grew and moved < SETTLED:
                _prune(factors, 0 if pool or narrow else LEAST_SPREAD)
                factors.converged = True
                report(factors, residual)
                break
            residual = matrix - factors.left @ factors.right.T
        before = residual
        weights = weigh(residual / noise) / np.square(noise / noise.max())
        variance = float(noise.max()) ** 2
        pull = np.minimum(restraint(factors.left, usual_sizes(factors.left)), 1e20 / variance)
        pull *= variance
        factors.left += regress(residual, weights, factors.right, pull, factors.left)
        factors.right += regress(
            (matrix - factors.left @ factors.right.T).T, weights.T, factors.left
        )
        _orthogonalise(factors)
        residual = matrix - factors.left @ factors.right.T
        moved = float(np.nanmean(np.minimum(np.abs(residual - before) / noise, 1)))
        since_growth = since_growth + 1
        report(factors, residual)
    return factors


def whitened(matrix: np.ndarray, factors: Factors) -> np.ndarray:
    """M - L in deviations of the noise, with outliers and missing entries near 0."""
    scaled = matrix - factors.left @ factors.right.T
    scaled /= np.outer(factors.row_noise, factors.column_noise)
    return np.nan_to_num(scaled) * robust_weights(np.abs(scaled))


def inlier_noise(matrix: np.ndarray, factors: Factors, floor: float) -> np.ndarray:
    """Each row's noise, which the outliers need not inflate now that they are known."""
    scaled = (matrix - factors.left @ factors.right.T) / factors.column_noise
    inliers = np.abs(scaled) < 2 * FLAT_DEVIATIONS * factors.row_noise[:, None]
    free = max(1 - factors.unknowns / max(inliers.sum(), 1), 1 - MOST_HIDDEN)
    energy = np.square(scaled, where=inliers, out=np.zeros_like(scaled)).sum(axis=1)
    return np.maximum(np.sqrt(energy / (free * inliers.sum(axis=1).clip(1))), floor)


def measure_noise(factors: Factors, sizes: np.ndarray, floor: float) -> np.ndarray:
    """Set the factors' noise from the sizes of the residuals, and return each entry's."""
    height, width = sizes.shape
    known = np.count_nonzero(sizes == sizes) / sizes.size
    by_row = _leverages(factors.left / factors.row_noise[:, None]) / known
    by_column = _leverages(factors.right / factors.column_noise[:, None]) / known
    rows = np.maximum(_line_noise(sizes / factors.column_noise, by_row, by_column), floor)
    factors.row_noise = evened(rows, width - factors.rank)
    columns = _line_noise(np.maximum(sizes, floor / 2).T / factors.row_noise, by_column, by_row)
    columns = evened(np.where(columns > 0, columns, 1), height - factors.rank)
    # A row must not be fitted to its few quietest entries alone.
    factors.column_noise = np.maximum(columns / np.median(columns), QUIETEST)
    return np.outer(factors.row_noise, factors.column_noise)


def _line_noise(sizes: np.ndarray, own: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Of each row, given the leverages of the rows and those of the columns."""
    noise = deviations(sizes, hidden=own + across.mean() * np.maximum(1 - own, 0))
    # A line that L all but copies shows no noise, and most likely has a component for its noise.
    return np.where(own > MOST_HIDDEN, noise.max(), noise)


def _leverages(vectors: np.ndarray) -> np.ndarray:
    """How far a fit follows each line by force. One that seems quiet would draw it ever closer."""
    return np.square(np.linalg.qr(vectors)[0]).sum(axis=1)


def _grow(
    factors: Factors, scaled: np.ndarray, weights: np.ndarray, most_rank: int, is_known: bool
) -> bool:
    """Add the components that stand out of a residual whose noise has deviation 1."""
    height, width = scaled.shape
    kept = np.nan_to_num(scaled) * weights
    values, vectors = spectrum(lambda: [kept])
    room = min(most_rank - factors.rank, width - 1)
    if room <= 0 or not values[0]:
        return False
    # The noise that would be left after each component, since those not yet taken inflate it.
    spare = np.maximum(width - factors.rank - np.arange(1, room + 1), 1)
    rest = np.sqrt(
        np.cumsum(np.square(values[::-1]))[::-1][1 : room + 1] / (spare * (height - factors.rank))
    )
    edge = np.maximum(rest, 1 / 2) * (math.sqrt(height) + np.sqrt(spare))
    top = values[:room]
    has_gap = top > GAP * values[1 : room + 1]
    stands_out = (has_gap & (top > WHITE_MARGIN * edge)) | (top > PLAIN_MARGIN * edge)
    if is_known:
        stands_out = top > KNOWN_MARGIN * (math.sqrt(height) + math.sqrt(width))
    count = 1 + int(np.flatnonzero(stands_out).max(initial=-1))
    right = vectors[:, :count].astype(kept.dtype)
    left = kept @ right
    spread = np.minimum(_spread(left), _spread(right)) > LEAST_SPREAD
    factors.left = np.hstack([factors.left, left[:, spread] * factors.row_noise[:, None]])
    factors.right = np.hstack([factors.right, right[:, spread] * factors.column_noise[:, None]])
    return bool(spread.any())


def _prune(factors: Factors, least_spread: float) -> None:
    """Drop components that are only noise, or that refitting has narrowed to a few rows."""
    left = factors.left / factors.row_noise[:, None]
    right = factors.right / factors.column_noise[:, None]
    keep = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0) > WHITE_MARGIN * (
        len(left) ** 0.5 + len(right) ** 0.5
    )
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
