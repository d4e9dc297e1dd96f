"""The noise-tolerant rule that video needs.

Run to an exact M = L + S, the solver would put sensor noise into L until it had full rank.
So mu stops before the singular-value threshold reaches the noise, and there is no multiplier.
"""

import math
from collections.abc import Callable

import numpy as np

from bgsub.rpca.penalty import Prox
from bgsub.rpca.solver import Rule, State

HARDNESS = 2.0  # lighting passes into L almost whole
# A video's noise is correlated between neighbours, so it reaches well past the edge of white noise.
NOISE_EDGE_MARGIN = 3.0
SETTLED = 0.05  # L's change per entry, in deviations of the noise


class Tolerant(Rule):
    """Alternates the two fraction thresholds on a matrix whose noise has deviation 1.

    `pool` turns residuals into a size for each entry that takes its neighbours into account.
    S takes the share of each residual that the prox leaves of its pooled size.
    """

    entrywise = False

    def __init__(
        self,
        shape: tuple[int, ...],
        pool: Callable[[np.ndarray], np.ndarray],
        deviations: float,
        max_rank: int,
    ):
        edge = math.sqrt(shape[0]) + math.sqrt(shape[1])
        self.singular = Prox.at(NOISE_EDGE_MARGIN * edge, HARDNESS)
        self.entry = Prox.at(deviations, HARDNESS)
        self.max_rank = max_rank
        self._pool = pool

    def outliers(self, residual: np.ndarray) -> np.ndarray:
        """S for a residual whose rows are whole repeats of the pooled sizes' rows."""
        size = self._pool(residual)
        share = self.entry(size) / np.maximum(size, 1e-6)
        return (residual.reshape(-1, *share.shape) * share).reshape(residual.shape)

    def sparse_step(self, target: np.ndarray, sparse: np.ndarray) -> None:
        sparse[...] = self.outliers(target)

    def advance(self, state: State) -> float | None:
        return None if state.change <= SETTLED * math.sqrt(state.matrix.size) else 0.0
