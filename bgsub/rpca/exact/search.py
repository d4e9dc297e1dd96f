"""Seek an exact split: on a sample of the rows if there are many, and at several paces if not."""

import math

import numpy as np

from bgsub.rpca.exact.polish import dust_level, polish
from bgsub.rpca.exact.rule import PACES, Exact
from bgsub.rpca.problem import Problem, Split
from bgsub.rpca.rows import split_rows
from bgsub.rpca.singular import spectral_norm
from bgsub.rpca.solver import State, solve

RETRY_ENTRIES = 1_000_000  # larger matrices fail from noise, not from bad luck, and cost more
ROWS_PER_COLUMN = 5  # in a sample
LONE_LEVERAGE = 0.999  # the leverage of a column on which no other has a say
MOST_OUTLIERS = 0.7  # of the entries; no split past about 0.6 has been seen to be true
RESERVE = 600  # iterations that a retry must leave, for itself and for a noisy split
UNFITTED_SHARE = 0.002  # of the rows; more mean that the sample missed a component


def exact_split(problem: Problem, gives_up: bool, most_rank: float = math.inf) -> Split | None:
    """If it `gives_up`, None stands for a split that explains nothing or passes `most_rank`."""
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
