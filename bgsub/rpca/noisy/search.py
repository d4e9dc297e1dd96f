"""Seek a split that allows for noise: factors from a sample of the rows, then each row's fit."""

import math
from functools import cached_property

import numpy as np

from bgsub.rpca.noisy import factors as refit
from bgsub.rpca.noisy.factors import Factors, whitened
from bgsub.rpca.noisy.starts import descended, refit_lingering_rows, steady_factors
from bgsub.rpca.problem import Problem, Split
from bgsub.rpca.regression import MAD_TO_SIGMA, evened, noise_floor, outlier_deviations, usual_sizes
from bgsub.rpca.rows import SINGLE_PRECISION, refit_stuck_rows, split_rows
from bgsub.rpca.singular import spectral_norm
from bgsub.rpca.solver import Iteration

ROWS_PER_COLUMN = 12  # in a sample

STRUCTURED = 1.5  # times the largest singular value of white noise
MISSTATED = 2.0  # times more or less noise than was stated
MOST_ERROR = 0.35  # of L; in trials, the splits of matrices with too many outliers were past it
LEAST_FREE = 0.4  # of the entries must be more than L could fit by force, to put it to the test


class NoisySearch:
    """Seeks a split that allows for noise. The noise is measured unless it is `given`."""

    def __init__(self, problem: Problem, given: float | None):
        self._problem = problem
        self._given = given
        self._budget = problem.budget
        sample = problem.sample(ROWS_PER_COLUMN).with_gaps()
        self._floor = given or noise_floor(sample)
        if self._floor > SINGLE_PRECISION * np.nanmax(np.abs(sample)):
            sample = sample.astype(np.float32)
        self._sample = sample
        self._norm = math.sqrt(np.nansum(np.square(sample))) or 1.0
        self._cut = outlier_deviations(problem.matrix.size)
        self._most_rank = max(1, (min(sample.shape) - 1) // 2)

    @cached_property
    def steady(self) -> Factors | None:
        """The factors, if the matrix is like a video."""
        return steady_factors(
            self._sample, self._floor, self._most_rank, self._budget.left, self._report
        )

    def split(self) -> Split:
        factors = self.steady or self._descended()
        is_steady = factors is self.steady
        is_whole = len(factors.left) == len(self._problem.matrix)
        columns = np.ones_like(factors.column_noise) if self._given else factors.column_noise
        if is_whole and not is_steady:
            low_rank, sparse, noise = self._as_fitted(factors, columns)
        else:
            low_rank, sparse, noise = split_rows(
                self._problem.matrix,
                self._problem.missing,
                factors.right,
                self._floor,
                columns,
                limits=lambda noise: self._cut * self._settled(noise, factors),
                start=factors.left if is_whole else None,
                usual=usual_sizes(factors.left),
                mend=refit_lingering_rows if is_steady else refit_stuck_rows,
            )
        return Split(
            low_rank,
            sparse,
            factors.right,
            # It may go on creeping by less than the noise, which does no harm.
            converged=factors.converged or self._budget.left > 0,
            row_noise=self._settled(noise, factors),
            column_noise=columns,
            doubt=doubt_about(self._sample, factors, self._given, is_steady),
            is_steady=is_steady,
        )

    def _as_fitted(self, factors: Factors, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        """L, S and each row's noise. At a high rank, fitting the rows again would hide noise."""
        noise = refit.inlier_noise(self._sample, factors, self._floor)
        low_rank = factors.product().astype(self._problem.matrix.dtype)
        residual = self._problem.with_gaps() - low_rank
        limits = self._cut * np.outer(self._settled(noise, factors), columns)
        return low_rank, np.where(np.abs(residual) > limits, residual, 0), noise

    def _settled(self, row_noise: np.ndarray, factors: Factors) -> np.ndarray:
        if self._given:
            return np.full_like(row_noise, self._given)
        return evened(row_noise, len(factors.right) - factors.rank)

    def _descended(self) -> Factors:
        sample = self._sample
        floor = self._floor
        most_rank = self._most_rank
        factors = descended(sample, floor, most_rank, self._budget, self._report)
        rounds = min(self._budget.left, refit.MOST_ROUNDS)
        return refit.factorise(sample, factors, floor, most_rank, rounds, self._report, narrow=True)

    def _report(self, factors: Factors, residual: np.ndarray) -> None:
        outlying = np.abs(residual) > self._cut * np.outer(factors.row_noise, factors.column_noise)
        rest = math.sqrt(np.nansum(np.where(outlying, 0, np.square(residual))))
        outliers = int(outlying.sum()) * len(self._problem.matrix) // len(residual)
        self._budget.spend(Iteration(rest / self._norm, factors.rank, outliers, 0.0, 0.0))


def doubt_about(matrix: np.ndarray, factors: Factors, given: float | None, is_steady: bool) -> str:
    """The first check that fails, and what to try; empty if none does."""
    sizes = np.abs(factors.residual(matrix))
    seen = np.count_nonzero(~np.isnan(sizes))
    free = 1 - factors.unknowns / seen
    if free < LEAST_FREE:
        return (
            f"rank {factors.rank} is too high for so few known entries, and L may be wrong; "
            "add rows or columns"
        )
    measured = MAD_TO_SIGMA * float(np.nanmedian(sizes)) / math.sqrt(free)
    if given and not 1 / MISSTATED < measured / given < MISSTATED:
        return f"M - L - S has {measured / given:.2g} times the stated noise; leave out noise"
    error = _likely_error(factors, seen / matrix.size)
    if error > MOST_ERROR:
        return (
            f"L hardly stands out of the noise, and may be off by {error:.0%} or more; "
            "if M has outliers but no noise, give their number as sparsity"
        )
    white = sum(math.sqrt(side * seen / matrix.size) for side in matrix.shape)
    if not is_steady and spectral_norm(whitened(matrix, factors)) > STRUCTURED * white:
        return (
            f"M - L - S still has structure at rank {factors.rank}, so M may not be low-rank plus "
            f"sparse; bring its columns to one scale, or give the number of outliers as sparsity"
        )
    return ""


def _likely_error(factors: Factors, known: float) -> float:
    """The error of L, as a share of it: each unknown takes in one entry's worth of noise."""
    left = factors.left / factors.row_noise[:, None]
    right = factors.right / factors.column_noise[:, None]
    size = float(np.linalg.norm(left @ np.linalg.qr(right.astype(float))[1].T))
    return math.sqrt(factors.unknowns / known) / size if size else 0.0
