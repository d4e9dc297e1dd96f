"""The paper's two operators for data with known noise, whose outliers come in groups.

    minimise |M - L - S|^2 / 2 + tau_1 sum(rho(sigma_i(L))) + tau_2 sum(rho(|S_g|))

The last sum is over groups of entries, such as a patch of pixels, and |S_g| is a group's root mean
square. D then shrinks a group as a whole, as G shrinks a component. Groups overlap, so each entry
is shrunk by the one that is centred on it. The first term replaces the paper's constraint, whose
multiplier would press the noise into L.
"""

import math
from collections.abc import Callable

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.singular import Blocks, SingularStep, spectrum
from bgsub.rpca.solver import Rule, State, solve

HARDNESS = 4.0  # as in `Prox.at`: what passes a threshold is taken almost whole
NOISE_MARGIN = 3.3  # times the largest singular value of white noise; real noise is correlated
GAP = 2.0  # times the first singular value for which the rank has no room
TYPICAL_ROWS = 1000  # give a median to a few percent
SETTLED = 0.02  # L's change per entry, in deviations of the noise
MOST_ROUNDS = 10  # from a careful start; later ones change no mask

GroupSizes = Callable[[np.ndarray], np.ndarray]  # from a residual to the size of each entry's group


def sparse_shares(sizes: np.ndarray, threshold: float) -> np.ndarray:
    """D on groups of these sizes: the share of each that goes to S, from 0 to 1."""
    shares = Prox.at(threshold, HARDNESS)(sizes)
    shares /= np.maximum(sizes, threshold)
    return shares


class _Grouped(Rule):
    entrywise = False

    def __init__(
        self,
        matrix: np.ndarray,
        start: np.ndarray,
        sizes: GroupSizes,
        threshold: float,
        most_rank: int,
    ):
        self.entry = Prox.at(threshold, HARDNESS)
        self._sizes = sizes
        self._most_rank = most_rank
        self._beside_start = np.empty_like(matrix)  # the S that goes with the first L
        self.sparse_step(matrix - start, self._beside_start)
        edge = _noise_edge(matrix - self._beside_start, start, most_rank)
        self.singular = Prox.at(edge, HARDNESS)

    def first_sparse(self, matrix: np.ndarray) -> np.ndarray:
        return self._beside_start

    def singular_step(self, target: Blocks, last: np.ndarray | None) -> SingularStep:
        return super().singular_step(target, last).leading(self._most_rank)

    def sparse_step(self, target: np.ndarray, sparse: np.ndarray) -> None:
        shares = sparse_shares(self._sizes(target), self.entry.threshold)
        # Rows that share their groups, as the planes of a picture do, lie one block after another.
        blocks = (-1, *shares.shape)
        np.multiply(target.reshape(blocks), shares, out=sparse.reshape(blocks))

    def advance(self, state: State) -> float | None:
        return None if state.change < SETTLED * math.sqrt(state.matrix.size) else 0.0


def split_in_groups(
    matrix: np.ndarray,
    start: np.ndarray,
    sizes: GroupSizes,
    threshold: float,
    most_rank: int,
    missing: np.ndarray | None = None,
) -> tuple[State, int, bool]:
    """Split a tall matrix whose noise has deviation 1, from a first L.

    It must be 0 where it is `missing`. Returns the last iterate, the rounds, and if L had settled.
    """
    rule = _Grouped(matrix, start, sizes, threshold, most_rank)
    rounds: list[object] = []
    state, has_settled = solve(matrix, rule, MOST_ROUNDS, missing=missing, report=rounds.append)
    return state, len(rounds), has_settled


def _noise_edge(inliers: np.ndarray, start: np.ndarray, most_rank: int) -> float:
    """G's threshold. Wind in a tree gives many strong components, but none that stands out."""
    some = slice(None, None, 1 + len(inliers) // TYPICAL_ROWS)
    noise = inliers[some] - start[some]
    power = max(1.0, _columns_held(noise) * float(noise.var(axis=1).mean()))
    white = sum(map(math.sqrt, inliers.shape)) * math.sqrt(power)
    values, _ = spectrum(lambda: [inliers])
    return max(NOISE_MARGIN * white, GAP * float(values[min(most_rank, len(values) - 1)]))


def _columns_held(noise: np.ndarray) -> float:
    """For how many columns the noise stays the same, as a codec keeps it between key frames.

    It is 1 if a typical row steps as far in every column, and n if it steps only in every nth.
    """
    steps = np.median(np.square(np.diff(noise), dtype=float), axis=0)
    return float(np.square(steps).mean() / steps.mean() ** 2) if steps.any() else 1.0
