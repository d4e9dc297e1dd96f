"""Rules that need no parameters: thresholds that fall together, as fast as L can follow."""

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
# Under noise, S keeps its entries whole: shrunken ones would leave a false signal for L.
UNBIASED_HARDNESS = 20.0
NOISE_EDGE_MARGIN = 1.15  # over sigma (sqrt m + sqrt n), the largest singular value of pure noise
NOISE_SETTLED = 1e-3  # L's change per entry, in standard deviations, that counts as none
MAD_TO_SIGMA = 1.4826
ESTIMATE_ENTRIES = 1_000_000  # more would not sharpen a median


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


def overfits(state: State) -> bool:
    """Whether L and S take about as many numbers as M has, so that they explain nothing."""
    return state.unknowns > 0.9 * state.observed


class Exact(Rule):
    """For M = L + S exactly. Stops when the residual is under `tol` times the norm of L."""

    may_approximate = True

    def __init__(self, shape: tuple[int, ...], top: float, pace: Pace, tol: float):
        self._edge = math.sqrt(shape[0]) + math.sqrt(shape[1])
        self._pace, self._tol = pace, tol
        self._set(0.99 * top)

    def _set(self, threshold: float) -> None:
        self.singular = Prox.at(threshold, SINGULAR_HARDNESS)
        self.entry = Prox.at(self._pace.balance * threshold / self._edge, ENTRY_HARDNESS)

    def advance(self, state: State) -> float | None:
        rounding = 2 * float(np.finfo(state.matrix.dtype).eps) * state.matrix_norm
        if state.residual <= self._tol * state.low_rank_norm + rounding:
            return None
        moved = state.change / math.sqrt(state.matrix.size) / self.entry.threshold
        fall = min(max(1 + self._pace.patience / max(moved, 1e-12), SLOWEST_FALL), FASTEST_FALL)
        self._set(self.singular.threshold / fall)
        return 1 / fall


class Noisy(Exact):
    """For M = L + S + dense noise of standard deviation `noise`, or unknown if that is None.

    It runs as `Exact` until the thresholds near the noise. Then it drops the multiplier, which
    would pull the noise into L and S, and holds both thresholds just above the noise.
    An unknown level is approached from above, once the exact phase has overfitted.
    """

    def __init__(self, shape: tuple[int, ...], top: float, tol: float, noise: float | None):
        super().__init__(shape, top, PACES[0], tol)
        self._given = noise
        self._deviations = math.sqrt(2 * math.log(10 * shape[0] * shape[1]))  # none lies further
        self.noise = 0.0  # the level that the thresholds stand on; 0 in the exact phase

    def advance(self, state: State) -> float | None:
        if not self.noise:
            return self._advance_exact(state)
        level = max(self.noise / 1.5, self._given or self._residual_level(state))
        still = state.change <= NOISE_SETTLED * level * math.sqrt(state.matrix.size)
        if still and abs(level - self.noise) <= 0.01 * level:
            return None
        return self._stand_on(level, state)

    def _advance_exact(self, state: State) -> float | None:
        carry = super().advance(state)
        if self._given:
            reached = self.entry.threshold <= self._deviations * self._given
            return self._stand_on(self._given, state) if reached else carry
        if carry is None and overfits(state):
            # The noise is now shared between S and the lesser singular values of L.
            values = np.linalg.norm(_spread_rows(state.low_rank) @ state.vectors, axis=0)
            full = state.rank > state.matrix.shape[1] / 2
            in_low_rank = np.median(values) / len(_spread_rows(state.low_rank)) ** 0.5 * full
            level = 2 * float(in_low_rank + np.median(_residuals(state)[0]))
            return self._stand_on(level, state)
        return carry

    def _stand_on(self, level: float, state: State) -> float | None:
        if not level > 0:
            return None
        self.noise = level
        self.entry = Prox.at(self._deviations * level, UNBIASED_HARDNESS)
        # Outliers too small for S are noise as far as L can tell.
        sizes = _residuals(state)[0]
        felt = max(level, math.sqrt(np.mean(np.square(sizes) * (sizes <= self.entry.threshold))))
        self.singular = Prox.at(NOISE_EDGE_MARGIN * felt * self._edge, UNBIASED_HARDNESS)
        return 0.0

    def _residual_level(self, state: State) -> float:
        sizes, inlier = _residuals(state)
        if not inlier.any():
            return self.noise
        # A fit with many unknowns hides its share of the noise.
        spare = max(state.observed - state.unknowns, 1) / (state.observed - state.outliers)
        return MAD_TO_SIGMA * float(np.median(sizes[inlier])) / math.sqrt(max(spare, 0.25))


def _spread_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix[:: 1 + matrix.size // ESTIMATE_ENTRIES]


def _residuals(state: State) -> tuple[np.ndarray, np.ndarray]:
    """|M - L| on a sample of the observed entries, and which of those S leaves alone."""
    sizes = np.abs(_spread_rows(state.matrix) - _spread_rows(state.low_rank))
    seen = slice(None) if state.missing is None else ~_spread_rows(state.missing)
    return sizes[seen], (_spread_rows(state.sparse) == 0)[seen]
