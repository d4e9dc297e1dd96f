"""A first L for a matrix that is like a video: each column is nearly the same picture.

In video, the noise is correlated, so only components that
stand far out of it count, and one that lives on few rows is someone who lingers.
"""

import numpy as np

from bgsub.rpca.noisy.factors import MOST_ROUNDS, Factors, RoundListener, factorise, whitened
from bgsub.rpca.regression import row_medians
from bgsub.rpca.singular import bulk_deviation, spectrum

MOST_DEVIATION = 0.08  # of the typical entry: how far it may be from the one picture
# Of the measured noise. White noise gives 0.76 and real video about 0.6. Under this, what passed
# for noise is mostly further components.
LEAST_BULK = 0.45


def steady_factors(
    matrix: np.ndarray, floor: float, most_rank: int, most_rounds: int, report: RoundListener
) -> Factors | None:
    """None unless the matrix is one picture, a few broad components, outliers and noise."""
    factors = _one_picture(matrix)
    if not factors.rank:
        return None
    deviation = np.nanmedian(abs(factors.residual(matrix)))
    if deviation > MOST_DEVIATION * np.nanmedian(abs(matrix)):
        return None
    factorise(matrix, factors, floor, most_rank, min(most_rounds, MOST_ROUNDS), report)
    is_rounding = np.median(factors.row_noise) <= 2 * floor
    rest = whitened(matrix, factors)
    values, _ = spectrum(lambda: [rest])
    bulk = bulk_deviation(values[: min(rest.shape)], max(rest.shape))
    return factors if is_rounding or bulk > LEAST_BULK else None


def _one_picture(matrix: np.ndarray) -> Factors:
    """Each row's median, times a gain for each column."""
    left = row_medians(matrix)
    large = np.abs(left) >= max(np.median(np.abs(left)), 1e-30)
    if not large.any():
        return Factors.of_nothing(matrix)
    right = row_medians((matrix[large] / left[large, None]).T)
    if right.mean() <= right.std():
        return Factors.of_nothing(matrix)
    return Factors(left[:, None], right[:, None], np.ones_like(left), np.ones_like(right))
