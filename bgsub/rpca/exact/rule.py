"""The rule for exact data, which needs no parameters: thresholds that fall as fast as L follows."""

import math
from typing import NamedTuple

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.solver import Rule, State

# Singular values are cut nearly hard, so that L is unbiased; entries nearly softly, so that an
# entry taken for an outlier too early can come back. Found on a grid of problems near the limit.
SINGULAR_HARDNESS = 1.0
ENTRY_HARDNESS = 0.1
FASTEST_FALL = 3.0  # of the thresholds per iteration, once L stands still
SLOWEST_FALL = 1.02
PLATEAU_FALL = 5.0  # a rank that holds while the thresholds fall this far is no accident


class Pace(NamedTuple):
    """`balance` is the entry threshold over (singular threshold / (sqrt m + sqrt n)).

    At 1, a matrix of random signs at the entry threshold just reaches the singular threshold.
    Too low and S swallows L; too high and L swallows S. `patience` is how far L's entries
    may move in an iteration, in entry thresholds, for the thresholds to halve.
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
    """For M = L + S exactly. Stops when the residual is under `tol` times the norm of L.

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
