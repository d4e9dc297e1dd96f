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
    return low_rank, np.where(_scattered(random, (rows, columns), share), outliers, 0)


def paper_problem(m: int, rank: int, share: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The paper's: L = rand(m, r) rand(r, m) / m, and outliers of plus or minus 1."""
    random = np.random.default_rng(seed)
    low_rank = random.random((m, rank)) @ random.random((rank, m)) / m
    signs = random.choice([-1.0, 1.0], (m, m))
    return low_rank, np.where(_scattered(random, (m, m), share), signs, 0)


def relative_error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def drawn_problem(seed: int, longest: int = 1500) -> tuple[np.ndarray, np.ndarray, str]:
    """M, its L and a description. Shape, rank, spectrum, factors, noise and outliers all vary."""
    random = np.random.default_rng(seed)
    short = round(np.exp(random.uniform(np.log(12), np.log(longest / 8))))
    long = min(round(short * np.exp(random.uniform(0, 4)) + 40), longest)
    rank = max(1, round(random.uniform(0, 0.25) * short))
    decay = random.choice([0, 0.5, 1.2])
    strengths = np.arange(1.0, rank + 1) ** -decay
    kind = random.choice(["signed", "positive", "slow"])
    left, right = (_factor(random, kind, (side, rank)) for side in (long, short))
    low_rank = left * strengths @ right.T
    low_rank /= low_rank.std()

    noise = random.choice([0, 0.003, 0.03, 0.15])
    share = random.uniform(0, 0.12)
    size = random.uniform(2, 12)
    outliers = random.uniform(-size, size, low_rank.shape)
    sparse = np.where(_scattered(random, (long, short), share), outliers, 0)
    matrix = low_rank + sparse + random.normal(0, noise, low_rank.shape)
    words = (
        f"{long}x{short}, rank {rank}, {kind}, decay {decay}, noise {noise}, {share:.0%} outliers"
    )
    return matrix, low_rank, words


def _factor(random: np.random.Generator, kind: str, shape: tuple[int, int]) -> np.ndarray:
    if kind == "positive":
        return random.gamma(2, size=shape)
    if kind == "signed":
        return random.normal(size=shape)
    times = np.linspace(0, np.pi, shape[0])[:, None]
    return np.cos(times * np.arange(1, shape[1] + 1) + random.uniform(0, 2 * np.pi, shape[1]))
