"""The automatic mode's search for an exact M = L + S: its rule, its tries, and last touches."""

import math
from typing import NamedTuple

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.problem import SPARE_ENTRIES, Problem, Split
from bgsub.rpca.rows import agreeing_entries, split_rows
from bgsub.rpca.singular import row_blocks, spectral_norm
from bgsub.rpca.solver import Rule, State, solve

RETRY_ENTRIES = 1_000_000  # larger matrices fail from noise, not from bad luck, and cost more
ROWS_PER_COLUMN = 5  # in a sample
LONE_LEVERAGE = 0.999  # the leverage of a column on which no other has a say
MOST_OUTLIERS = 0.7  # of the entries; no split past about 0.6 has been seen to be true
RESERVE = 600  # iterations that a retry must leave, for itself and for a noisy split
UNFITTED_SHARE = 0.002  # of the rows; more mean that the sample missed a component

# Singular values are cut nearly hard, so that L is unbiased; entries nearly softly, so that an
# entry taken for an outlier too early can come back. Found on a grid of problems near the limit.
SINGULAR_HARDNESS = 1.0
ENTRY_HARDNESS = 0.1
FASTEST_FALL = 3.0  # of the thresholds per iteration, once L stands still
SLOWEST_FALL = 1.02
PLATEAU_FALL = 5.0  # a rank that holds while the thresholds fall this far is no accident

DUST = 50  # entries of S under this many tolerances of L's typical entry are L's own error
MOST_STUCK_SHARE = 0.05  # more than this is a failed decomposition, not a few unlucky rows


def exact_split(problem: Problem, gives_up: bool, most_rank: float = math.inf) -> Split | None:
    """Seek an exact M = L + S.

    If it `gives_up`, None stands for a split that explains nothing or passes `most_rank`.
    """
    budget = problem.budget
    sample = problem.sample(ROWS_PER_COLUMN)
    if sample is not problem:
        state, done, failed = _solved(sample, gives_up, most_rank, may_retry=False)
        # With no iterations left, what has been found is the best there will be.
        is_refuted = failed and budget.left > 0
        if is_refuted and gives_up:
            return None
        if not is_refuted and (whole := _extended(problem, state, done)):
            return whole
        if most_rank < math.inf:
            return None
    may_retry = problem.matrix.size <= RETRY_ENTRIES
    state, done, failed = _solved(problem, gives_up, most_rank, may_retry)
    if failed and gives_up and budget.left:
        return None
    if done and not failed:
        polish(state, problem.tol)
    return Split.of(state, done and not (failed and gives_up))


def _solved(
    problem: Problem, gives_up: bool, most_rank: float, may_retry: bool
) -> tuple[State, bool, bool]:
    """The last iterate, whether it converged, and whether it has failed."""
    matrix, missing, tol, budget = problem
    top = spectral_norm(matrix) or 1.0
    paces = list(PACES if may_retry else PACES[:1])
    while True:
        rule = Exact(matrix.shape, top, paces.pop(0), tol, gives_up, most_rank)
        state, done = solve(matrix, rule, budget.left, missing=missing, report=budget.spend)
        is_hollow = gives_up and done and _is_hollow(state)
        failed = rule.has_failed or is_hollow
        # A plateau shows that it was noise that spoilt the split, and not the pace.
        is_noisy = gives_up and rule.had_plateau
        can_retry = paces and budget.left > (RESERVE if gives_up else 0)
        if is_noisy or not (failed and can_retry):
            return state, done, failed
        del state  # the next attempt needs the room


def _is_hollow(state: State) -> bool:
    """Whether S holds most entries, or most of L's rank goes on columns that it only copies."""
    if state.outliers > MOST_OUTLIERS * state.matrix.size:
        return True
    leverages = np.square(state.vectors).sum(axis=1)
    copied = int(np.count_nonzero(leverages > LONE_LEVERAGE))
    return state.rank > 1 and 2 * copied > state.rank


def _extended(problem: Problem, sample: State, done: bool) -> Split | None:
    """The split of all rows, unless too many do not fit."""
    matrix, missing, tol, budget = problem
    dust = dust_level(sample, tol)
    low_rank, sparse, _ = split_rows(
        matrix,
        missing,
        sample.vectors,
        floor=max(dust / 20, 1e-30),
        scales=1.0,
        limits=lambda noise: np.full_like(noise, dust),
    )
    size = float(np.linalg.norm(low_rank))
    state = State(matrix, missing, low_rank, sparse, sample.vectors, 0.0, low_rank_norm=size)
    unfitted = polish(state, tol) if done else 0
    if unfitted > UNFITTED_SHARE * len(matrix) and budget.left:
        return None
    return Split.of(state, done)


class Pace(NamedTuple):
    """How the thresholds of one try fall.

    `balance` is the entry threshold over (singular threshold / (sqrt m + sqrt n)). At 1, a matrix
    of random signs at the entry threshold just reaches the singular threshold. Too low and S
    swallows L; too high and L swallows S. `patience` is how far L's entries may move in an
    iteration, in entry thresholds, for the thresholds to halve.
    """

    balance: float
    patience: float


# The first serves nearly always. The others lean to high rank, and to many outliers.
PACES = (Pace(1.2, 0.01), Pace(1.45, 0.008), Pace(1.0, 0.005))


def fall_after(moved: float, patience: float, slowest: float, fastest: float) -> float:
    """The factor by which thresholds fall, after L has `moved` by so many entry thresholds."""
    fall = 1 + patience / max(moved, 1e-12)
    return min(max(fall, slowest), fastest)


class Exact(Rule):
    """The rule for M = L + S exactly. Stops when the residual is under `tol` times the norm of L.

    With `gives_up`, it also stops once it overfits or passes `most_rank`. On noisy data it has
    `had_plateau` by then: the rank stands still until the thresholds reach the noise.
    """

    may_approximate = True

    def __init__(
        self,
        shape: tuple[int, ...],
        top: float,
        pace: Pace,
        tol: float,
        gives_up: bool,
        most_rank: float = math.inf,
    ):
        self._edge = math.sqrt(shape[0]) + math.sqrt(shape[1])
        self.pace = pace
        self._tol = tol
        self._gives_up = gives_up
        self._most_rank = most_rank
        self.has_failed = False
        self.had_plateau = False
        self._rank = 0
        self._level_since = top
        self._set(0.99 * top)  # just under the largest singular value, as in the paper

    def _set(self, threshold: float) -> None:
        self.singular = Prox.at(threshold, SINGULAR_HARDNESS)
        self.entry = Prox.at(self.pace.balance * threshold / self._edge, ENTRY_HARDNESS)

    def advance(self, state: State) -> float | None:
        self.has_failed = state.overfits or state.rank > self._most_rank
        if self._gives_up and self.has_failed:
            return None
        rounding = 2 * float(np.finfo(state.matrix.dtype).eps) * state.matrix_norm
        if state.residual <= self._tol * state.low_rank_norm + rounding:
            return None
        if state.rank != self._rank:
            self._rank = state.rank
            self._level_since = self.singular.threshold
        elif state.rank > 1 and self._level_since > PLATEAU_FALL * self.singular.threshold:
            self.had_plateau = True
        moved = state.change / math.sqrt(state.matrix.size) / self.entry.threshold
        fall = fall_after(moved, self.pace.patience, SLOWEST_FALL, FASTEST_FALL)
        self._set(self.singular.threshold / fall)
        return 1 / fall


def dust_level(state: State, tol: float) -> float:
    precision = max(tol, float(np.finfo(state.matrix.dtype).eps))
    return float(DUST * precision * state.low_rank_norm / np.sqrt(state.matrix.size))


def polish(state: State, tol: float) -> int:
    """Clear rounding dust out of S, and refit the rows that ended in a local minimum.

    Returns how many rows still have too few exact entries to prove their fit.
    """
    dust = dust_level(state, tol)
    exact = np.empty(len(state.matrix), int)  # for each row, the entries that L fits exactly
    for rows in row_blocks(state.matrix.shape):
        block = state.sparse[rows]
        block[np.abs(block) <= dust] = 0
        exact[rows] = _seen(state, rows).sum(axis=1) - np.count_nonzero(block, axis=1)
    proof = state.rank + SPARE_ENTRIES
    stuck = np.flatnonzero(exact <= 2 * proof)
    if state.rank and 0 < len(stuck) <= MOST_STUCK_SHARE * len(exact):
        for row in stuck.tolist():
            exact[row] = _refit(state, row, dust, to_beat=max(proof, exact[row])) or exact[row]
    state.outliers = int(np.count_nonzero(state.sparse))
    return int(np.count_nonzero((exact <= proof) & state.sparse.any(axis=1)))


def _seen(state: State, rows: slice | int) -> np.ndarray:
    if state.missing is None:
        return np.ones(state.matrix[rows].shape, bool)
    return ~state.missing[rows]


def _refit(state: State, row: int, dust: float, to_beat: int) -> int:
    """Replace a row's fit by one with more exact entries. Returns their count, or else 0."""
    seen = _seen(state, row)
    basis = state.vectors[seen]
    values = state.matrix[row, seen]
    if len(values) <= to_beat:
        return 0
    [best] = agreeing_entries(values[None], basis, dust)
    if best.sum() <= to_beat:
        return 0
    state.low_rank[row] = state.vectors @ np.linalg.lstsq(basis[best], values[best], None)[0]
    state.sparse[row, seen] = np.where(best, 0, values - state.low_rank[row, seen])
    return int(best.sum())
