"""What the automatic mode is given, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.rpca.solver import Iteration, State

LEAST_SAMPLE = 1000  # rows


class Split(NamedTuple):
    """Of a tall matrix. `vectors` span L's rows. The noise is None for an exact split."""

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
    """`matrix` is tall, with 0 where entries are `missing`."""

    matrix: np.ndarray
    missing: np.ndarray | None
    tol: float
    budget: Budget

    def part(self, place: tuple[np.ndarray, ...] | np.ndarray | slice) -> "Problem":
        missing = None if self.missing is None else self.missing[place]
        return self._replace(matrix=self.matrix[place], missing=missing)

    def sample(self, per_column: int) -> "Problem":
        """Enough rows to show the row space; the problem itself unless it has many more."""
        height, width = self.matrix.shape
        count = max(per_column * width, LEAST_SAMPLE)
        if height < 3 * count:
            return self
        return self.part(np.sort(np.random.default_rng(0).choice(height, count, replace=False)))

    def with_gaps(self) -> np.ndarray:
        """The matrix, with NaN where entries are missing."""
        return self.matrix if self.missing is None else np.where(self.missing, np.nan, self.matrix)
