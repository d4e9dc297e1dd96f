"""A first L for a matrix that is like a video: each column is nearly the same picture.

In video, the noise is correlated, so only components that stand far out of it count, and one that
lives on few rows is someone who lingers.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bgsub.rpca.noisy.factors import MOST_ROUNDS, Factors, RoundListener, factorise, whitened
from bgsub.rpca.regression import EIGHTH_TO_SIGMA, regress, row_medians, row_modes, row_quantiles
from bgsub.rpca.singular import bulk_deviation, row_blocks, spectrum

MOST_DEVIATION = 0.12  # of the typical entry: the noise around the one picture
SUSPECT_NOISE = 2.0  # times the typical noise: a noisier row may be one where someone lingers
# Of the measured noise. White noise gives 0.76 and real video about 0.6. Under this, what passed
# for noise is mostly further components.
LEAST_BULK = 0.45
EXPLAINED = 0.15  # of a row's departure from its commonest value: a fit to a lamp leaves less
EDGE = 7.0  # times the typical noise, whose own steps between columns reach about 4
# A row is loud if the components swing it this many times as far as all but a tenth of the rows.
LOUD = 2.0
LOUD_QUANTILE = 0.9
UNEXPLAINED = 1.3  # times the typical noise, which a lamp's rows do not reach


def steady_factors(
    matrix: np.ndarray, floor: float, most_rank: int, most_rounds: int, report: RoundListener
) -> Factors | None:
    """None unless the matrix is one picture, a few broad components, outliers and noise."""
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
    """For each row, from one entry to the next that is not missing."""
    closed_up = np.take_along_axis(rows, np.argsort(np.isnan(rows), axis=1, kind="stable"), axis=1)
    return np.fmax.reduce(np.abs(np.diff(closed_up)), axis=1)


def _commonest(values: np.ndarray) -> np.ndarray:
    """Of each row. Where there is only noise, the median is surer."""
    modes, is_peaked = row_modes(values)
    return np.where(is_peaked, modes, row_medians(values))


def _calm_noise(matrix: np.ndarray, factors: Factors) -> float:
    """Going by the entries that fit best, since most may be outliers."""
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
