"""What the automatic mode is given, what it finds, and whether the data bear that out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.rpca.regression import leverages_of
from bgsub.rpca.solver import Iteration, State

LEAST_SAMPLE = 1000  # rows

SPARE_ENTRIES = 2  # any `rank` entries can be fitted, so a row with hardly more has proved nothing
MOST_UNPROVEN = 0.05  # with this share of such rows, L is off by 15%
FEWEST_UNPROVEN = 10  # rows; in a small matrix, fewer are no cause for doubt
DOMINANT_LEVERAGE = 0.99  # the leverage of a column on which the others have next to no say
COMMON_OUTLIERS = 0.05  # of the entries, from which every column is bound to have some
CANCELLED = 1.5  # times M's norm: a larger L fits M only because S cancels it
SAMPLED_ROWS = 2000  # are enough to measure these shares
_ADVICE = "lengthen M's shorter side, or give the number of outliers as sparsity"


class Split(NamedTuple):
    """L and S of a tall matrix. `vectors` span L's rows. The noise is None for an exact split."""

    low_rank: np.ndarray
    sparse: np.ndarray
    vectors: np.ndarray
    converged: bool
    explains_nothing: bool = False
    row_noise: np.ndarray | None = None
    column_noise: np.ndarray | None = None
    doubt: str = ""  # which check it has failed, and what to try
    is_steady: bool = False  # whether the matrix is like a video

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]

    @classmethod
    def of(cls, state: State, converged: bool) -> "Split":
        return cls(state.low_rank, state.sparse, state.vectors, converged, state.overfits)


@dataclass
class Budget:
    """The iterations that are `left`, for all attempts together."""

    left: int
    report: Callable[[Iteration], object]

    def spend(self, iteration: Iteration) -> None:
        self.left -= 1
        self.report(iteration)


class Problem(NamedTuple):
    """What is to be split. `matrix` is tall, with 0 where entries are `missing`."""

    matrix: np.ndarray
    missing: np.ndarray | None
    tol: float
    budget: Budget

    def part(self, place: tuple[np.ndarray, ...] | np.ndarray | slice) -> "Problem":
        missing = None if self.missing is None else self.missing[place]
        return self._replace(matrix=self.matrix[place], missing=missing)

    def sample(self, per_column: int) -> "Problem":
        """A problem of enough rows to show the row space; itself unless it has many more."""
        height, width = self.matrix.shape
        count = max(per_column * width, LEAST_SAMPLE)
        if height < 3 * count:
            return self
        return self.part(np.sort(np.random.default_rng(0).choice(height, count, replace=False)))

    def with_gaps(self) -> np.ndarray:
        """The matrix, with NaN where entries are missing."""
        return self.matrix if self.missing is None else np.where(self.missing, np.nan, self.matrix)


def lack_of_evidence(problem: Problem, split: Split) -> str:
    """What is in doubt, and what to try; empty if nothing is."""
    some = slice(None, None, 1 + len(split.sparse) // SAMPLED_ROWS)
    rank = split.vectors.shape[1]
    matrix = problem.part(some).with_gaps()
    is_outlier = split.sparse[some] != 0
    is_known = ~np.isnan(matrix)
    low_rank_norm = np.linalg.norm(split.low_rank[some][is_known])
    if low_rank_norm > CANCELLED * np.linalg.norm(matrix[is_known]):
        return f"L is far larger than M, and S cancels it; {_ADVICE}"
    if split.row_noise is not None and 2 * is_outlier.sum() > is_known.sum():
        return "S holds most entries, so it is not sparse; if the noise is known, give it as noise"
    unproven = unproven_rows(matrix, split.sparse[some], rank)
    if unproven.mean() > MOST_UNPROVEN and unproven.sum() >= FEWEST_UNPROVEN:
        return (
            f"M has so many outliers for its shorter side that {unproven.mean():.0%} of L is "
            "a guess; lengthen that side"
        )
    leverages = leverages_of(split.vectors)
    share = is_outlier.mean()
    is_copied = (leverages > DOMINANT_LEVERAGE) & (is_outlier.mean(axis=0) < share / 2)
    varies = np.fmax.reduce(matrix) > np.fmin.reduce(matrix)
    if share > COMMON_OUTLIERS and (is_copied & varies).any():
        return f"L copies a row or column of M, with any outliers in it; {_ADVICE}"
    return ""


def unproven_rows(matrix: np.ndarray, sparse: np.ndarray, rank: int) -> np.ndarray:
    """The rows with outliers, and hardly more inliers than any fit would have. NaN is missing."""
    outliers = np.count_nonzero(sparse, axis=1)
    inliers = np.count_nonzero(~np.isnan(matrix), axis=1) - outliers
    return (outliers > 0) & (inliers <= rank + SPARE_ENTRIES)
