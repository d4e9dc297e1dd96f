"""The singular-value step (Lemma 2) for a tall matrix that is seen a block of rows at a time."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from bgsub.rpca.penalty import Prox

# A block this size and its few temporaries stay in the processor's cache.
BLOCK_ENTRIES = 1 << 16
# Squaring into a Gram matrix in float64 loses singular values under 1e-8 of the largest;
# down to this share of it they keep four digits.
GRAM_RANGE = 1e-6
# One power step is enough when no singular value is near the threshold.
CLEAR_ABOVE = 3.0  # times the threshold: the least of the values that are kept
CLEAR_BELOW = 0.9  # and the largest of the rest
SAMPLE_STRIDE = 11  # between the rows that are checked; a prime falls in step with few layouts
POWER_RANGE = 1e-4  # the least kept value over the largest, for which its square keeps 8 digits

Blocks = Callable[[], Iterable[np.ndarray]]


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Slices that cover the rows of a matrix, none much shorter than it is wide."""
    rows, columns = shape
    step = max(min(columns, 1000), BLOCK_ENTRIES // columns)
    return [slice(top, top + step) for top in range(0, rows, step)]


def spectrum(blocks: Blocks, smallest: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Descending singular values and right singular vectors (columns), exact down to `smallest`.

    They come from the n x n Gram matrix, or from a running QR where that is too coarse.
    """
    wide = (block.astype(np.float64, copy=False) for block in blocks())
    squares, vectors = np.linalg.eigh(sum(block.T @ block for block in wide))
    values = np.sqrt(np.maximum(squares[::-1], 0))
    if smallest >= GRAM_RANGE * values[0]:
        return values, vectors[:, ::-1]
    triangle: Any = np.empty((0, len(values)))
    for block in blocks():
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    _, values, rows = np.linalg.svd(triangle, full_matrices=False)
    return values, rows.T


def spectral_norm(matrix: np.ndarray) -> float:
    """The largest singular value."""
    values, _ = spectrum(lambda: (matrix[rows] for rows in row_blocks(matrix.shape)))
    return float(values[0])


def bulk_deviation(values: np.ndarray, longer_side: int) -> float:
    """The deviation of white noise with the same median singular value, which rank hardly moves."""
    # Within 3% of the median of the Marchenko-Pastur law, for any shape.
    return float(np.median(values)) / (longer_side - len(values) / 3) ** 0.5


def spectrum_near(
    blocks: Blocks, last: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The singular values past `threshold` and their vectors, by one power step from `last`.

    None unless a sample of the rows shows just as many values, well clear of all the others.
    """
    rank = last.shape[1]
    sample = np.vstack([block[::SAMPLE_STRIDE] for block in blocks()], dtype=np.float64)
    sampled = np.sqrt(np.abs(np.linalg.eigvalsh(sample.T @ sample)[::-1]) * SAMPLE_STRIDE)
    least_kept = sampled[rank - 1]
    is_clear = sampled[rank] < CLEAR_BELOW * threshold and least_kept > CLEAR_ABOVE * threshold
    if not is_clear or least_kept < POWER_RANGE * sampled[0]:
        return None
    wide = (block.astype(np.float64, copy=False) for block in blocks())
    image = sum(((block @ last).T @ block for block in wide), np.zeros_like(last.T)).T
    # Nystrom's form: Z'Z is taken as image (last' image)^-1 image'.
    root = np.linalg.solve(np.linalg.cholesky(last.T @ image), image.T)
    _, values, rows = np.linalg.svd(root, full_matrices=False)
    return values, rows.T


class SingularStep(NamedTuple):
    """G(Z) = U diag(h(sigma)) V^T, equation 17, held as Z V diag(h(sigma) / sigma) V^T."""

    vectors: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, prox: Prox, last: np.ndarray | None = None) -> "SingularStep":
        """The step for a matrix that is given in blocks of rows.

        `last`, the vectors of a step on nearly the same matrix, allows a partial SVD.
        """
        near = None if last is None else spectrum_near(blocks, last, prox.threshold)
        values, vectors = near or spectrum(blocks, prox.threshold)
        shrunk = prox(values)
        rank = np.count_nonzero(shrunk)
        return cls(np.ascontiguousarray(vectors[:, :rank]), shrunk[:rank] / values[:rank])

    @property
    def rank(self) -> int:
        return len(self.factors)

    def leading(self, count: int) -> "SingularStep":
        """This step with only its strongest components."""
        return SingularStep(np.ascontiguousarray(self.vectors[:, :count]), self.factors[:count])

    def apply(self, block: np.ndarray) -> np.ndarray:
        """The rows of G(Z) that go with these rows of Z."""
        vectors = self.vectors.astype(block.dtype, copy=False)
        return block @ vectors @ (self.vectors * self.factors).T.astype(block.dtype, order="C")
