"""The one solver loop, ADMM (equation 26), and the paper's two algorithms as `Rule`s for it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.singular import Blocks, SingularStep, row_blocks

FEWEST_LINES = 10  # that can show a low rank by themselves
OVERFIT_SHARE = 0.9  # of the entries: with so many free numbers, any matrix could be fitted
TALL = 40  # rows to a column, from which a sample of the rows shows the spectrum

MU_GROWTH_LIMIT = 1e7  # the paper's mu-bar over mu_0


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
    def overfits(self) -> bool:
        """Whether L and S take about as many numbers as M has, so that they explain nothing."""
        lines, entries = self._information
        return self.rank * (lines - self.rank) + self.outliers > OVERFIT_SHARE * entries

    @cached_property
    def _information(self) -> tuple[int, int]:
        """How many rows and columns vary, and how many entries are known in them."""
        rows, columns = varying_lines(self.matrix, self.missing)
        gaps = 0 if self.missing is None else self.missing[np.ix_(rows, columns)].sum()
        return int(rows.sum() + columns.sum()), int(rows.sum() * columns.sum() - gaps)


def varying_lines(matrix: np.ndarray, missing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Which rows and which columns are not constant; all of them, if hardly any would be left."""
    gappy = matrix if missing is None else np.where(missing, np.nan, matrix)
    rows = np.fmax.reduce(gappy, axis=1) != np.fmin.reduce(gappy, axis=1)
    columns = np.fmax.reduce(gappy, axis=0) != np.fmin.reduce(gappy, axis=0)
    if min(rows.sum(), columns.sum()) < FEWEST_LINES:
        rows[:] = True
        columns[:] = True
    return rows, columns


class Rule(ABC):
    """What tells one algorithm from another."""

    singular: Prox  # tau is 1 / mu
    entry: Prox  # tau is lambda / mu
    entrywise = True  # whether `sparse_step` can be given a part of T
    may_approximate = False  # whether a partial SVD may stand in for the whole

    def first_sparse(self, matrix: np.ndarray) -> np.ndarray:
        """The S to start from, which the solver overwrites. The paper's is 0."""
        return np.zeros_like(matrix)

    def singular_step(self, target: Blocks, last: np.ndarray | None) -> SingularStep:
        """G for M - S + Y / mu (equation 17). `last` is as in `SingularStep.of`."""
        return SingularStep.of(target, self.singular, last)

    def sparse_step(self, target: np.ndarray, sparse: np.ndarray) -> None:
        """Set S from T = M - L + Y / mu (equation 25)."""
        for rows in row_blocks(target.shape):
            self.entry(target[rows], out=sparse[rows])

    @abstractmethod
    def advance(self, state: State) -> float | None:
        """Set the next thresholds. Return mu_k / mu_(k+1), 0 to drop Y, or None when converged."""


def solve(
    matrix: np.ndarray,
    rule: Rule,
    max_iter: int,
    *,
    missing: np.ndarray | None = None,
    report: Callable[[Iteration], object] = lambda iteration: None,
) -> tuple[State, bool]:
    """Split a tall matrix by a rule, and return the last iterate and whether it converged.

        L = G(M - S + Y / mu),   S = D(M - L + Y / mu),   Y = Y + mu (M - L - S)

    Besides M it holds three matrices: L, S, and Y / mu. S takes up missing entries at no cost,
    which leaves L free there.
    """
    blocks = row_blocks(matrix.shape)
    state = State(
        matrix,
        missing,
        low_rank=np.zeros_like(matrix),
        sparse=rule.first_sparse(matrix),
        vectors=np.empty((matrix.shape[1], 0)),
        matrix_norm=math.sqrt(sum(_energy(matrix[rows]) for rows in blocks)),
    )
    multiplier = np.zeros_like(matrix)
    carry: float | None = 0.0
    for _ in range(max_iter):
        _iterate(state, multiplier, rule, blocks)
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


def _iterate(state: State, multiplier: np.ndarray, rule: Rule, blocks: list[slice]) -> None:
    """One round. To save memory, S's array holds G's argument for a while, and Y's holds T."""
    for rows in blocks:
        target = np.subtract(state.matrix[rows], state.sparse[rows], out=state.sparse[rows])
        target += multiplier[rows]
    height, width = state.matrix.shape
    has_low_rank = 0 < state.rank < width / 4
    is_partial = rule.may_approximate and has_low_rank and height > TALL * width
    last = state.vectors if is_partial else None
    step = rule.singular_step(lambda: (state.sparse[rows] for rows in blocks), last)
    state.vectors = step.vectors
    state.outliers = 0
    change = 0.0
    size = 0.0
    residual = 0.0
    # Where it can, a block goes through all three steps while it is in the processor's cache.
    groups = [[rows] for rows in blocks] if rule.entrywise else [blocks]
    for group in groups:
        for rows in group:
            low_rank = step.apply(state.sparse[rows])
            change += _energy(low_rank - state.low_rank[rows])
            size += _energy(low_rank)
            state.low_rank[rows] = low_rank
            multiplier[rows] += np.subtract(state.matrix[rows], low_rank, out=low_rank)
            if state.missing is not None:
                multiplier[rows][state.missing[rows]] = 0
        whole = slice(group[0].start, group[-1].stop)
        rule.sparse_step(multiplier[whole], state.sparse[whole])
        residual += sum(_multiplier_step(state, multiplier, rows) for rows in group)
    state.change = math.sqrt(change)
    state.low_rank_norm = math.sqrt(size)
    state.residual = math.sqrt(residual)


def _multiplier_step(state: State, multiplier: np.ndarray, rows: slice) -> float:
    """Turn T into the new Y / mu, which is T - S. Return the energy of M - L - S."""
    sparse = state.sparse[rows]
    state.outliers += int(np.count_nonzero(sparse != 0))
    multiplier[rows] -= sparse
    gap = state.matrix[rows] - state.low_rank[rows]
    if state.missing is not None:
        np.copyto(sparse, gap, where=state.missing[rows])
    gap -= sparse
    return _energy(gap)


def first_mu(spectral_norm: float, a1: float) -> float:
    """Equation 32: min(2 / (0.99 |M|_2 + 1 / (2 a1))^2, a1 / (0.99 |M|_2))."""
    top = 0.99 * spectral_norm
    return min(2 / (top + 0.5 / a1) ** 2, a1 / top)


class GivenLambda(Rule):
    """Algorithm 1.

    mu_(k+1) = min(rho mu_k, 1e7 mu_0), equation 27, so rho = 1 keeps mu fixed. It stops when
    |M - L - S| / max(1, |M|) <= tol, equation 33.
    """

    def __init__(self, lam: float, mu: float, a1: float, a2: float, rho: float, tol: float):
        self.singular = Prox(a1, 1 / mu)
        self.entry = Prox(a2, lam / mu)
        self._mu = mu
        self._mu_limit = mu * MU_GROWTH_LIMIT
        self._rho = rho
        self._tol = tol

    def advance(self, state: State) -> float | None:
        if state.residual <= self._tol * max(1, state.matrix_norm):
            return None
        before = self._mu
        self._mu = min(self._rho * self._mu, self._mu_limit)
        carry = before / self._mu
        self.singular = Prox(self.singular.a, 1 / self._mu)
        self.entry = Prox(self.entry.a, self.entry.tau * carry)
        return carry


class GivenSparsity(GivenLambda):
    """Algorithm 2: each iteration picks the lambda that leaves gamma entries in S.

    With h the entries of |T| in descending order, equation 31 sets lambda / mu to
    h_(gamma+1) / a2 if that is at most 1 / (2 a2^2), and otherwise to
    (1 - epsilon) (2 a2 h_gamma + 1)^2 / (8 a2^2).
    """

    entrywise = False

    def __init__(
        self, gamma: int, epsilon: float, mu: float, a1: float, a2: float, rho: float, tol: float
    ):
        super().__init__(0.0, mu, a1, a2, rho, tol)
        self._gamma = gamma
        self._epsilon = epsilon

    def sparse_step(self, target: np.ndarray, sparse: np.ndarray) -> None:
        sizes = np.abs(target, out=sparse).ravel()  # S is about to be replaced anyway
        cut = sizes.size - self._gamma
        sizes.partition(cut - 1)
        first_out = float(sizes[cut - 1])
        a = self.entry.a
        if self._gamma == 0:
            self.entry = Prox(a, Prox.at(first_out, a * first_out).tau if first_out else 0.0)
        elif first_out <= 0.5 / a:
            self.entry = Prox(a, first_out / a)
        else:
            last_in = float(sizes[cut:].min())
            self.entry = Prox(a, (1 - self._epsilon) * (2 * a * last_in + 1) ** 2 / (8 * a * a))
        # tau a can round to just under h_(gamma+1), which would let one entry too many through.
        self.entry = Prox(a, self.entry.tau * (1 + 4 * float(np.finfo(target.dtype).eps)))
        super().sparse_step(target, sparse)
