"""The automatic mode: an exact split where there is one, or else one that allows for noise."""

import math

import numpy as np

from bgsub.rpca.exact import exact_split
from bgsub.rpca.noisy.search import NoisySearch
from bgsub.rpca.noisy.short import is_short, short_split
from bgsub.rpca.problem import Problem, Split, lack_of_evidence, unproven_rows
from bgsub.rpca.regression import repeats_values
from bgsub.rpca.solver import varying_lines

# In short rows, either may come of outliers that were not told from the rest.
LOUD_NOISE = 0.2  # of L's deviation
MANY_OUTLIERS = 0.15  # of the entries
NEARLY = 0.85  # a split that has followed outliers seems to save a little more than the true one

DEAD_SHARE = 0.1  # of the rows or columns; fewer constant ones do not mislead a median


def automatic_split(problem: Problem, noise: float | None) -> Split:
    """Split a matrix exactly if that can be done, and else allowing for noise.

    `noise` is None if it is not known.
    """
    split = _best_split(problem, noise)
    lack = lack_of_evidence(problem, split)
    split = split._replace(doubt=split.doubt or lack)
    if noise is None and is_short(problem.matrix) and _may_have_followed_outliers(problem, split):
        other = short_split(problem)
        if other and (lack or _saving(problem, other) > NEARLY * _saving(problem, split)):
            return other
    return split


def _may_have_followed_outliers(problem: Problem, split: Split) -> bool:
    if split.is_steady or not problem.budget.left:
        return False
    if split.doubt or unproven_rows(problem.with_gaps(), split.sparse, split.rank).any():
        return True
    if split.row_noise is None:
        return False
    is_loud = np.median(split.row_noise) > LOUD_NOISE * split.low_rank.std()
    return bool(is_loud or np.count_nonzero(split.sparse) > MANY_OUTLIERS * split.sparse.size)


def _saving(problem: Problem, split: Split) -> float:
    """The nats that are saved by stating M through this split."""
    matrix = problem.matrix
    finest = problem.tol * float(np.abs(matrix).mean())
    noise = np.full((len(matrix), 1), finest)
    if split.row_noise is not None and split.column_noise is not None:
        noise = np.maximum(np.outer(split.row_noise, split.column_noise), finest)
    # Each outlier and each of L's coefficients is as large as an entry, and is stated in full.
    whole = np.count_nonzero(split.sparse, axis=1) + split.rank
    rest = np.count_nonzero(~np.isnan(problem.with_gaps()), axis=1) - whole
    return float(rest.clip(0) @ np.log(matrix.std() / noise).mean(axis=1))


def _best_split(problem: Problem, noise: float | None) -> Split:
    if noise == 0 and (exact := exact_split(problem, gives_up=False)):
        return exact
    is_rounded = repeats_values(problem.sample(1).with_gaps())
    if noise is None and not is_rounded and (exact := exact_split(problem, gives_up=True)):
        return exact
    varying = VaryingPart(problem)
    search = NoisySearch(varying.problem, noise or None)
    if noise is None and is_rounded:
        # A codec repeats whole blocks, so video can split exactly by accident, at a high rank.
        most_rank = search.steady.rank + 1 if search.steady else math.inf
        if exact := exact_split(problem, gives_up=True, most_rank=most_rank):
            return exact
    return varying.widened(search.split())


class VaryingPart:
    """A matrix without its constant rows and columns. `problem` is the part that varies."""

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
