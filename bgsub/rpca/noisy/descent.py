"""A first L for any noisy matrix: lower both thresholds together until they lie in the noise.

The noise need not be known, and is never measured from what is still unexplained. These are the
solver's two steps without its multiplier, which would press the noise into L.
"""

import math
from functools import partial

import numpy as np

from bgsub.rpca.exact.rule import ENTRY_HARDNESS, fall_after
from bgsub.rpca.noisy.factors import Factors, RoundListener, measure_noise
from bgsub.rpca.penalty import Prox
from bgsub.rpca.problem import Budget
from bgsub.rpca.singular import bulk_deviation, spectral_norm, spectrum

# The hardest that is continuous. A component of the noise then enters L too weakly to take hold.
SINGULAR_HARDNESS = 0.5
IN_THE_NOISE = 0.5  # of the entries that L cannot fit by force are past the threshold
PATIENCE = 0.06  # as in `Pace`
# The threshold is divided by a factor between these in each round.
SLOWEST_FALL = 1.04
FASTEST_FALL = 2.0
SETTLED = 0.02  # L's change per entry, in entry thresholds
MOST_ROUNDS = 200
# The singular threshold is at least this many times a column whose entries are all at the entry
# threshold, or else L would take in that column whole. Convex PCP has 1.
COLUMN_MARGIN = 1.05
LOUD = 0.9  # the quantile of rows and columns whose noise sets the edge of the spectrum
UNEVEN = 2.0  # times the typical noise, in any row or column


def descended(
    matrix: np.ndarray, floor: float, most_rank: int, budget: Budget, report: RoundListener
) -> Factors:
    """NaN is missing. The noise is at least `floor`."""
    factors = _descend(matrix, floor, most_rank, budget.left, report)
    noise = measure_noise(factors, abs(factors.residual(matrix)), floor)
    rows = factors.row_noise
    columns = factors.column_noise
    if max(one.max() / np.median(one) for one in (rows, columns)) < UNEVEN:
        return factors

    def unscaled(found: Factors) -> Factors:
        return Factors(found.left * rows[:, None], found.right * columns[:, None], rows, columns)

    def report_scaled(found: Factors, residual: np.ndarray) -> None:
        report(unscaled(found), residual * noise)

    # The noisiest rows and columns may have passed for components.
    return unscaled(_descend(matrix / noise, 1, most_rank, budget.left, report_scaled))


def _descend(
    matrix: np.ndarray, floor: float, most_rank: int, most_rounds: int, report: RoundListener
) -> Factors:
    seen = ~np.isnan(matrix)
    missing = np.nonzero(~seen)
    filled = np.nan_to_num(matrix)
    least_ratio = COLUMN_MARGIN * math.sqrt(max(matrix.shape) * seen.mean())
    threshold = (spectral_norm(filled) or 1.0) / least_ratio
    factors = Factors.of_nothing(matrix)
    low_rank = np.zeros_like(matrix)
    before = low_rank
    known = np.count_nonzero(seen)
    streak = 0  # of steps that went the same way
    for _ in range(min(most_rounds, MOST_ROUNDS)):
        ahead = low_rank + streak / (streak + 3) * (low_rank - before)  # Nesterov's momentum
        residual = filled - ahead
        residual[missing] = 0
        sparse = Prox.at(threshold, ENTRY_HARDNESS)(residual)
        inliers = residual - sparse
        target = ahead + inliers
        values, vectors = spectrum(partial(list, [target]), least_ratio * threshold)
        edge = max(least_ratio * threshold, _noise_edge(values, factors.rank, inliers))
        shares = Prox.at(edge, SINGULAR_HARDNESS)(values) / np.maximum(values, edge)
        factors = _shrunk(target, vectors, shares[:most_rank])
        before = low_rank
        low_rank = factors.product()
        change = low_rank - before
        streak = streak + 1 if np.vdot(low_rank - ahead, change) >= 0 else 0
        factors.row_noise[:] = threshold  # which ends near the noise
        report(factors, residual)

        moved = math.sqrt(np.vdot(change, change) / change.size) / threshold
        is_in_noise = np.count_nonzero(sparse) > IN_THE_NOISE * (known - factors.unknowns)
        if not is_in_noise and threshold > floor / 2:
            threshold /= fall_after(moved, PATIENCE, SLOWEST_FALL, FASTEST_FALL)
        elif moved < SETTLED:
            break
    return factors


def _noise_edge(values: np.ndarray, rank: int, inliers: np.ndarray) -> float:
    """The largest singular value that noise may have, going by those past the `rank`.

    Uneven noise reaches further: as far as its strongest rows and columns together.
    """
    height, width = (side - rank for side in inliers.shape)
    squares = np.square(inliers)
    mean_square = squares.mean() or 1
    loud_column = np.quantile(squares.mean(axis=0), LOUD) / mean_square
    loud_row = np.quantile(squares.mean(axis=1), LOUD) / mean_square
    reach = math.sqrt(height * loud_column) + math.sqrt(width * loud_row)
    return bulk_deviation(values[rank : rank + min(height, width)], max(height, width)) * reach


def _shrunk(target: np.ndarray, vectors: np.ndarray, shares: np.ndarray) -> Factors:
    factors = Factors.of_nothing(target)
    rank = np.count_nonzero(shares)
    factors.right = vectors[:, :rank].astype(target.dtype)
    factors.left = target @ factors.right * shares[:rank].astype(target.dtype)
    return factors
