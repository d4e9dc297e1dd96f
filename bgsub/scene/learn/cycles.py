"""Find what comes and goes again and again, exactly alike: a lamp's cone, a sign, a screen.

It is far too strong for the solver to take for anything but foreground. But no person returns to
the very same pixels time after time, so it belongs in L.
"""

import numpy as np

from bgsub.rpca.noisy.factors import Factors
from bgsub.rpca.regression import row_quantiles
from bgsub.rpca.rows import fit_rows
from bgsub.rpca.singular import spectrum

FEWEST_CHANGES = 3  # of a component's sign: one visit makes two
EXPLAINED = 0.9  # of a pixel's samples, and of their spread
LEAST_DUTY = 0.25  # of the samples, in which a pixel differs from the plate
LEAST_SHARE = 0.01  # of the picture; less is hardly seen in the thumbnail that light is fitted on


def cycles(matrix: np.ndarray, outlying: np.ndarray, most_rank: int) -> Factors:
    """A start for the solver. `matrix` has noise of deviation 1, and a column for each sample."""
    factors = Factors.of_nothing(matrix)
    rows = candidates = np.flatnonzero(outlying.mean(axis=1) > LEAST_DUTY)
    if len(rows) < LEAST_SHARE * len(matrix) or not most_rank:
        return factors
    for _ in range(2):  # the second time without the rows that only people passed over
        some = matrix[rows[:: 1 + len(rows) // 600]]
        lengths = np.linalg.norm(some, axis=1, keepdims=True) + 1e-6
        values, vectors = spectrum(lambda unit=some / lengths: [unit])  # type: ignore[misc]
        vectors = vectors[:, :most_rank][:, values[:most_rank] > values[0] / 4].astype(matrix.dtype)
        left = matrix[rows] @ vectors
        misfit, spread = (
            row_quantiles(np.abs(one), share)[0]
            for one, share in ((matrix[rows] - left @ vectors.T, 1 / 2), (matrix[rows], EXPLAINED))
        )
        rows = rows[misfit < (1 - EXPLAINED) * spread]
        if len(rows) < LEAST_SHARE * len(matrix):
            return factors
    rows = candidates
    left = fit_rows(matrix[rows], vectors, 1)[0]
    fitted = left @ vectors.T
    misfit, spread = (
        row_quantiles(np.abs(one), 1 - LEAST_DUTY)[0] for one in (matrix[rows] - fitted, fitted)
    )
    least = fitted.min(axis=1)
    most = fitted.max(axis=1)
    above = fitted > (least + most)[:, None] / 2
    # Something that stays, or leaves only for moments, is a visitor.
    alternates = (most - least > spread / 2) & (np.abs(above.mean(axis=1) - 0.5) < 0.5 - LEAST_DUTY)
    recurs = (
        alternates
        & (np.diff(above, axis=1).sum(axis=1) >= FEWEST_CHANGES)
        & (misfit < 2 + (1 - EXPLAINED) * spread)
    )
    if recurs.sum() >= LEAST_SHARE * len(matrix):
        factors.left = np.zeros((len(matrix), vectors.shape[1]), matrix.dtype)
        factors.right = vectors
        factors.left[rows[recurs]] = left[recurs]
    return factors
