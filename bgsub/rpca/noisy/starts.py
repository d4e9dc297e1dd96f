"""Two ways to a first L under noise: for a matrix that is like a video, and for any other.

In video, the noise is correlated, so only components that stand far out of it count, and one that
lives on few rows is someone who lingers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bgsub.rpca.exact import ENTRY_HARDNESS, fall_after
from bgsub.rpca.noisy.factors import (
    MOST_ROUNDS,
    Factors,
    RoundListener,
    factorise,
    measure_noise,
    whitened,
)
from bgsub.rpca.penalty import Prox
from bgsub.rpca.problem import Budget
from bgsub.rpca.regression import EIGHTH_TO_SIGMA, regress, row_medians, row_modes, row_quantiles
from bgsub.rpca.singular import bulk_deviation, row_blocks, spectral_norm, spectrum

MOST_DEVIATION = 0.12  # of the typical entry: the noise around the one picture
SUSPECT_NOISE = 2.0  # times the typical noise: a noisier row may be one where someone lingers
# Of the measured noise. White noise gives 0.76 and real video about 0.6. Under this, what passed
# for noise is mostly further components.
LEAST_BULK = 0.45
EXPLAINED = 0.15  # of a row's departure from its commonest value: a fit to a lamp leaves less
EDGE = 7.0  # times the typical noise, whose own steps between columns reach about 4
# A row is loud if the components swing it this many times as far as all but a tenth of the rows.
LOUD = 2.0
LOUD_QUANTILE = 0.9  # of rows or columns: those above it are the loud ones
UNEXPLAINED = 1.3  # times the typical noise, which a lamp's rows do not reach

# The hardest that is continuous. A component of the noise then enters L too weakly to take hold.
SINGULAR_HARDNESS = 0.5
IN_THE_NOISE = 0.5  # of the entries that L cannot fit by force are past the threshold
PATIENCE = 0.06  # as in `Pace`
# The threshold is divided by a factor between these in each round.
SLOWEST_FALL = 1.04
FASTEST_FALL = 2.0
SETTLED = 0.02  # L's change per entry, in entry thresholds
MOST_FALLS = 200
# The singular threshold is at least this many times a column whose entries are all at the entry
# threshold, or else L would take in that column whole. Convex PCP has 1.
COLUMN_MARGIN = 1.05

UNEVEN = 2.0  # times the typical noise, in any row or column


def steady_factors(
    matrix: np.ndarray, floor: float, most_rank: int, most_rounds: int, report: RoundListener
) -> Factors | None:
    """A first L for a matrix that is like a video.

    None unless the matrix is one picture, a few broad components, outliers and noise.
    """
    commonest = _one_picture(matrix, _commonest, rounds=2)
    plain = _calm_noise(matrix, commonest)
    if not commonest.rank or plain > MOST_DEVIATION * np.nanmedian(abs(matrix)):
        return None
    # From the commonest values, a lamp that is on for half the time would pass for outliers.
    factors = _one_picture(matrix, row_medians, rounds=1)
    factorise(matrix, factors, floor, most_rank, min(most_rounds, MOST_ROUNDS), report)
    is_rounding = np.median(factors.row_noise) <= 2 * floor
    rest = whitened(matrix, factors)
    values, _ = spectrum(lambda: [rest])
    bulk = bulk_deviation(values[: min(rest.shape)], max(rest.shape))
    if not is_rounding and bulk <= LEAST_BULK:
        return None
    if _calm_noise(matrix, factors) > plain + EIGHTH_TO_SIGMA * floor:
        # The components have only followed outliers, at the cost of the entries that did fit.
        return replace(factors, left=commonest.left, right=commonest.right)
    return factors


def refit_lingering_rows(
    matrix: np.ndarray,
    vectors: np.ndarray,
    scales: np.ndarray | float,
    coefficients: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Give a row its commonest value, in place, if its fit has followed a visitor.

    Such a row is noisy and has one value that keeps recurring, or the components swing it far
    more than other rows. Either way, they do not explain it as closely as they would a lamp.
    A row that no edge ever crosses has had no visitor, and has only drifted with the light.
    """
    typical = float(np.median(noise))
    suspect = SUSPECT_NOISE * typical
    levels = np.abs(coefficients[:, :1]).sum(axis=1)
    bright = levels >= max(np.median(levels), 1e-30)
    if not bright.any():
        return
    usual = np.median(coefficients[bright] / coefficients[bright, :1], axis=0)
    gains = (vectors @ usual).astype(matrix.dtype)  # which a row that only the light moves follows
    swing = np.linalg.norm(coefficients - coefficients[:, :1] * usual, axis=1)
    is_loud = (swing > LOUD * np.quantile(swing, LOUD_QUANTILE)) & (noise > UNEXPLAINED * typical)
    candidates = np.flatnonzero(is_loud | (noise > suspect))
    for block in row_blocks((len(candidates), len(vectors))):
        rows = candidates[block]
        values = matrix[rows]
        modes, is_peaked = row_modes(values / np.where(gains, gains, np.nan))
        from_mode = (values - np.outer(modes, gains)) / scales
        by_mode = np.abs(from_mode)
        by_fit = np.abs(values - coefficients[rows] @ vectors.T) / scales
        plain = regress(values, (~np.isnan(values)).astype(values.dtype), vectors)
        by_plain = np.abs(values - plain @ vectors.T) / scales
        [departure], [misfit] = (row_quantiles(sizes, 3 / 4) for sizes in (by_mode, by_plain))
        is_lit = is_peaked & (misfit <= EXPLAINED * departure) & ~is_loud[rows]
        is_lit |= _largest_steps(from_mode) < EDGE * typical
        chosen = (is_loud[rows] | is_peaked) & ~is_lit
        coefficients[rows[is_lit]] = plain[is_lit]
        coefficients[rows[chosen]] = np.outer(modes[chosen], usual)
        # Real unrest has no such calm eighth, and keeps its noise.
        [eighth] = row_quantiles(np.where(chosen[:, None], by_mode, by_fit), 1 / 8)
        noise[rows] = np.minimum(noise[rows], np.maximum(EIGHTH_TO_SIGMA * eighth, suspect))
        noise[rows[chosen]] = suspect


def _largest_steps(rows: np.ndarray) -> np.ndarray:
    """Each row's largest step from one entry to the next that is not missing."""
    closed_up = np.take_along_axis(rows, np.argsort(np.isnan(rows), axis=1, kind="stable"), axis=1)
    return np.fmax.reduce(np.abs(np.diff(closed_up)), axis=1)


def _commonest(values: np.ndarray) -> np.ndarray:
    """The commonest value of each row. Where there is only noise, the median is surer."""
    modes, is_peaked = row_modes(values)
    return np.where(is_peaked, modes, row_medians(values))


def _calm_noise(matrix: np.ndarray, factors: Factors) -> float:
    """The noise's deviation, by the entries that fit best, since most may be outliers."""
    return EIGHTH_TO_SIGMA * float(np.nanquantile(abs(factors.residual(matrix)), 1 / 8))


def _one_picture(
    matrix: np.ndarray, typical: Callable[[np.ndarray], np.ndarray], rounds: int
) -> Factors:
    """Each row's `typical` value, times a gain for each column."""
    right = np.ones_like(matrix[0])
    for _ in range(rounds):  # after the first, with the gains divided out
        left = typical(matrix / np.where(right, right, np.nan))
        large = np.abs(left) >= max(np.median(np.abs(left)), 1e-30)
        if not large.any():
            return Factors.of_nothing(matrix)
        right = typical((matrix[large] / left[large, None]).T)
        if right.mean() <= right.std():
            return Factors.of_nothing(matrix)
    return Factors(left[:, None], right[:, None], np.ones_like(left), np.ones_like(right))


# A first L for any noisy matrix: lower both thresholds together until they lie in the noise. The
# noise need not be known, and is never measured from what is still unexplained. These are the
# solver's two steps without its multiplier, which would press the noise into L.


def descended(
    matrix: np.ndarray, floor: float, most_rank: int, budget: Budget, report: RoundListener
) -> Factors:
    """A first L for any noisy matrix, found by lowering both thresholds together.

    NaN is missing. The noise is at least `floor`.
    """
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
    for _ in range(min(most_rounds, MOST_FALLS)):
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
    loud_column = np.quantile(squares.mean(axis=0), LOUD_QUANTILE) / mean_square
    loud_row = np.quantile(squares.mean(axis=1), LOUD_QUANTILE) / mean_square
    reach = math.sqrt(height * loud_column) + math.sqrt(width * loud_row)
    return bulk_deviation(values[rank : rank + min(height, width)], max(height, width)) * reach


def _shrunk(target: np.ndarray, vectors: np.ndarray, shares: np.ndarray) -> Factors:
    factors = Factors.of_nothing(target)
    rank = np.count_nonzero(shares)
    factors.right = vectors[:, :rank].astype(target.dtype)
    factors.left = target @ factors.right * shares[:rank].astype(target.dtype)
    return factors
