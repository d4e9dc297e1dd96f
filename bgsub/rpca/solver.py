"""The one solver loop: ADMM, equation 26. A `Rule` supplies its thresholds and its end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.singular import SingularStep, row_blocks


class Iteration(NamedTuple):
    """One entry of the history. `residual` is |M - L - S| / |M| in the Frobenius norm."""

    residual: float
    rank: int
    outliers: int
    mu: float
    lam: float


@dataclass
class State:
    """The iterate. Norms are Frobenius norms, not relative to anything."""

    matrix: np.ndarray
    missing: np.ndarray | None
    low_rank: np.ndarray
    sparse: np.ndarray
    vectors: np.ndarray  # right singular vectors of L
    matrix_norm: float
    low_rank_norm: float = 0.0
    change: float = 0.0  # of L, in the last iteration
    residual: float = 0.0
    outliers: int = 0

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]

    @property
    def observed(self) -> int:
        return self.matrix.size - (0 if self.missing is None else int(self.missing.sum()))

    @property
    def unknowns(self) -> int:
        """How many numbers it takes to state this L and S."""
        return self.rank * (sum(self.matrix.shape) - self.rank) + self.outliers


class Rule(ABC):
    """What tells one algorithm from another."""

    singular: Prox  # tau is 1 / mu
    entry: Prox  # tau is lambda / mu
    max_rank: int | None = None

    def sparse_step(self, target: np.ndarray, state: State) -> None:
        """Set S from T = M - L + Y / mu (equation 25)."""
        for rows in row_blocks(target.shape):
            self.entry(target[rows], out=state.sparse[rows])

    @abstractmethod
    def advance(self, state: State) -> float | None:
        """Set the next thresholds. Return mu_k / mu_(k+1), 0 to drop Y, or None when converged."""


def solve(
    matrix: np.ndarray,
    rule: Rule,
    max_iter: int,
    *,
    missing: np.ndarray | None = None,
    sparse: np.ndarray | None = None,
    report: Callable[[Iteration], object] = lambda iteration: None,
) -> tuple[State, bool]:
    """Split a tall matrix, starting from `sparse`; return the last iterate and if it converged.

        L = G(M - S + Y / mu),   S = D(M - L + Y / mu),   Y = Y + mu (M - L - S)

    Besides M it holds three matrices: L, S, and Y / mu. S takes up missing entries at no cost,
    which leaves L free there.
    """
    blocks = row_blocks(matrix.shape)
    state = State(
        matrix,
        missing,
        low_rank=np.zeros_like(matrix),
        sparse=np.zeros_like(matrix) if sparse is None else sparse,
        vectors=np.empty((matrix.shape[1], 0)),
        matrix_norm=math.sqrt(sum(_energy(matrix[rows]) for rows in blocks)),
    )
    multiplier = np.zeros_like(matrix)
    carry: float | None = 0.0
    for _ in range(max_iter):
        _low_rank_step(state, multiplier, rule)
        rule.sparse_step(multiplier, state)
        _multiplier_step(state, multiplier)
        mu = 1 / rule.singular.tau
        relative = state.residual / state.matrix_norm if state.matrix_norm else 0.0
        report(Iteration(relative, state.rank, state.outliers, mu, rule.entry.tau * mu))
        if (carry := rule.advance(state)) is None:
            break
        multiplier *= carry
    if missing is not None:
        state.sparse[missing] = 0
    return state, carry is None


def _energy(block: np.ndarray) -> float:
    return float(np.vdot(block, block))


def _low_rank_step(state: State, multiplier: np.ndarray, rule: Rule) -> None:
    """Update L, and turn `multiplier` into T, with zeros where M is missing."""
    blocks = row_blocks(multiplier.shape)

    def target(rows: slice) -> np.ndarray:
        block = state.matrix[rows] - state.sparse[rows]
        block += multiplier[rows]
        return block

    step = SingularStep.of(lambda: map(target, blocks), rule.singular, rule.max_rank)
    change = size = 0.0
    for rows in blocks:
        low_rank = step.apply(target(rows))
        change += _energy(low_rank - state.low_rank[rows])
        size += _energy(low_rank)
        state.low_rank[rows] = low_rank
        multiplier[rows] += state.matrix[rows] - low_rank
        if state.missing is not None:
            multiplier[rows][state.missing[rows]] = 0
    state.vectors = step.vectors
    state.change, state.low_rank_norm = math.sqrt(change), math.sqrt(size)


def _multiplier_step(state: State, multiplier: np.ndarray) -> None:
    """Turn T into the new Y / mu, which is T - S, and measure the iterate."""
    residual, state.outliers = 0.0, 0
    for rows in row_blocks(multiplier.shape):
        sparse = state.sparse[rows]
        state.outliers += int(np.count_nonzero(sparse != 0))
        multiplier[rows] -= sparse
        gap = state.matrix[rows] - state.low_rank[rows]
        if state.missing is not None:
            np.copyto(sparse, gap, where=state.missing[rows])
        gap -= sparse
        residual += _energy(gap)
    state.residual = math.sqrt(residual)
