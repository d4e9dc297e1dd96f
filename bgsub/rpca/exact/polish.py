"""Last touches to an exact decomposition, once its row space is known."""

import numpy as np

from bgsub.rpca.consensus import agreeing_entries
from bgsub.rpca.evidence import SPARE_ENTRIES
from bgsub.rpca.singular import row_blocks
from bgsub.rpca.solver import State

DUST = 50  # entries of S under this many tolerances of L's typical entry are L's own error
MOST_STUCK_SHARE = 0.05  # more than this is a failed decomposition, not a few unlucky rows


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
