"""Set aside constant rows and columns, as of dead sensors, which would pass for a lack of noise."""

import numpy as np

from bgsub.rpca.problem import Problem, Split
from bgsub.rpca.solver import varying_lines

DEAD_SHARE = 0.1  # of the rows or columns; fewer constant ones do not mislead a median


class VaryingPart:
    """`problem` is the part that varies."""

    def __init__(self, whole: Problem):
        self._whole = whole
        self._lines = varying_lines(whole.matrix, whole.missing)
        has_dead = min(lines.mean() for lines in self._lines) < 1 - DEAD_SHARE
        self.problem = whole.part(np.ix_(*self._lines)) if has_dead else whole

    def widened(self, split: Split) -> Split:
        """The part's split as one of the whole matrix. What is constant belongs to L."""
        if self.problem is self._whole:
            return split
        rows, columns = self._lines
        place = np.ix_(*self._lines)
        gappy = self._whole.with_gaps()
        low_rank = np.zeros_like(gappy)
        sparse = np.zeros_like(gappy)
        low_rank[place] = split.low_rank
        sparse[place] = split.sparse
        low_rank[~rows] = np.nan_to_num(np.fmax.reduce(gappy[~rows], axis=1))[:, None]
        low_rank[:, ~columns] = np.nan_to_num(np.fmax.reduce(gappy[:, ~columns]))

        vectors = np.zeros((len(columns), split.vectors.shape[1]))
        vectors[columns] = split.vectors
        # L's rows need a further vector for the constant rows, and one for the constant columns.
        if low_rank[~rows].any():
            vectors = np.column_stack([vectors, columns])
        constant_columns = np.where(columns, 0, low_rank[0])
        if constant_columns.any():
            vectors = np.column_stack([vectors, constant_columns])
        return split._replace(
            low_rank=low_rank,
            sparse=sparse,
            vectors=vectors,
            row_noise=_filled(split.row_noise, rows),
            column_noise=_filled(split.column_noise, columns),
        )


def _filled(noise: np.ndarray | None, lines: np.ndarray) -> np.ndarray | None:
    if noise is None:
        return None
    whole = np.full(len(lines), np.median(noise))
    whole[lines] = noise
    return whole
