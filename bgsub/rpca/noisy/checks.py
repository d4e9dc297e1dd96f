"""Test what a noisy split leaves over, which should be noise and nothing else."""

import math

import numpy as np

from bgsub.rpca.noisy.factors import Factors, whitened
from bgsub.rpca.regression import MAD_TO_SIGMA
from bgsub.rpca.singular import spectral_norm

STRUCTURED = 1.5  # times the largest singular value of white noise
MISSTATED = 2.0  # times more or less noise than was stated
MOST_ERROR = 0.35  # of L; in trials, the splits of matrices with too many outliers were past it
LEAST_FREE = 0.4  # of the entries must be more than L could fit by force, to put it to the test


def doubt_about(matrix: np.ndarray, factors: Factors, given: float | None, is_steady: bool) -> str:
    """The first check that fails, and what to try; empty if none does."""
    sizes = np.abs(factors.residual(matrix))
    seen = np.count_nonzero(~np.isnan(sizes))
    free = 1 - factors.unknowns / seen
    if free < LEAST_FREE:
        return (
            f"rank {factors.rank} is too high for so few known entries, and L may be wrong; "
            "add rows or columns"
        )
    measured = MAD_TO_SIGMA * float(np.nanmedian(sizes)) / math.sqrt(free)
    if given and not 1 / MISSTATED < measured / given < MISSTATED:
        return f"M - L - S has {measured / given:.2g} times the stated noise; leave out noise"
    error = _likely_error(factors, seen / matrix.size)
    if error > MOST_ERROR:
        return (
            f"L hardly stands out of the noise, and may be off by {error:.0%} or more; "
            "if M has outliers but no noise, give their number as sparsity"
        )
    white = sum(math.sqrt(side * seen / matrix.size) for side in matrix.shape)
    if not is_steady and spectral_norm(whitened(matrix, factors)) > STRUCTURED * white:
        return (
            f"M - L - S still has structure at rank {factors.rank}, so M may not be low-rank plus "
            f"sparse; bring its columns to one scale, or give the number of outliers as sparsity"
        )
    return ""


def _likely_error(factors: Factors, known: float) -> float:
    """Of L, as a share of it: each of its unknowns takes in one entry's worth of noise."""
    left = factors.left / factors.row_noise[:, None]
    right = factors.right / factors.column_noise[:, None]
    size = float(np.linalg.norm(left @ np.linalg.qr(right.astype(float))[1].T))
    return math.sqrt(factors.unknowns / known) / size if size else 0.0
