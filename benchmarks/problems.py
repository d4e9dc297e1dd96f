"""Matrices whose L and S are known."""

import numpy as np


def _scattered(random: np.random.Generator, shape: tuple[int, int], share: float) -> np.ndarray:
    size = shape[0] * shape[1]
    return random.permutation(size).reshape(shape) < round(share * size)


def gaussian_problem(
    rows: int, columns: int, rank: int, share: float, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian factors, and outliers uniform up to L's largest entry."""
    random = np.random.default_rng(seed)
    low_rank = random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))
    outliers = random.uniform(-1, 1, low_rank.shape) * np.abs(low_rank).max()
    return low_rank, outliers * _scattered(random, (rows, columns), share)


def paper_problem(m: int, rank: int, share: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The paper's: L = rand(m, r) rand(r, m) / m, and outliers of plus or minus 1."""
    random = np.random.default_rng(seed)
    low_rank = random.random((m, rank)) @ random.random((rank, m)) / m
    return low_rank, random.choice([-1.0, 1.0], (m, m)) * _scattered(random, (m, m), share)


def relative_error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))
