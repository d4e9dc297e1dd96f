"""Random sample consensus, for short rows that by chance hold too many outliers to reweight."""

import numpy as np

TRIALS = 500  # enough to draw a clean subset at rank 10 with a third of a row corrupted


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
