"""The automatic mode: an exact split where there is one, and otherwise one that allows for noise.

A tall matrix is solved on a sample of its rows. The others are then fitted to the vectors found.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgsub.rpca import noisy
from bgsub.rpca.automatic import PACES, Exact, overfits
from bgsub.rpca.polish import dust_level, polish
from bgsub.rpca.regression import SINGLE_PRECISION, fit_rows, usual_sizes
from bgsub.rpca.singular import row_blocks, spectral_norm
from bgsub.rpca.solver import Iteration, State, solve

RETRY_ENTRIES = 1_000_000  # larger matrices fail from noise, not from bad luck, and cost more
# Rows for each column, and at least this many in all, that show the row space well enough.
EXACT_SAMPLE, NOISY_SAMPLE, LEAST_SAMPLE = 5, 12, 1000
UNFITTED_SHARE = 0.002  # of the rows; more mean that the sample missed a component


class Split(NamedTuple):
    """Of a tall matrix. `vectors` span L's rows. The noise is 0 for an exact split."""

    low_rank: np.ndarray
    sparse: np.ndarray
    vectors: np.ndarray
    converged: bool
    explains_nothing: bool = False
    row_noise: np.ndarray | None = None
    column_noise: np.ndarray | None = None

    @classmethod
    def of(cls, state: State, converged: bool) -> "Split":
        return cls(state.low_rank, state.sparse, state.vectors, converged, overfits(state))


class Automatic:
    """`matrix` is tall, with 0 where entries are `missing`."""

    def __init__(
        self,
        matrix: np.ndarray,
        missing: np.ndarray | None,
        tol: float,
        max_iter: int,
        report: Callable[[Iteration], object],
    ):
        self._matrix, self._missing, self._tol = matrix, missing, tol
        self._left, self._report_to = max_iter, report  # iterations
        self._plateau: np.ndarray | None = None

    def split(self, noise: float | None) -> Split:
        """`noise` is None if it is not known."""
        if noise:
            self._exactly(self._sample(EXACT_SAMPLE), gives_up=True)  # only for its plateau
            return self._with_noise(noise)
        if noise == 0:
            return self._exact_split(gives_up=False) or self._with_noise(None)
        if not noisy.repeats_values(self._with_gaps(self._sample(EXACT_SAMPLE))):
            return self._exact_split(gives_up=True) or self._with_noise(None)
        # Such data can split exactly by accident, at a high rank: a codec repeats whole blocks.
        factors, floor = self._factors(None)
        return self._exact_split(gives_up=True, most_rank=factors.rank + 1) or self._noisy_split(
            factors, floor, None
        )

    def _exact_split(self, gives_up: bool, most_rank: float = math.inf) -> Split | None:
        if not isinstance(rows := self._sample(EXACT_SAMPLE), slice):
            sample, done, failed = self._exactly(rows, gives_up, most_rank)
            if failed and gives_up and self._left:
                return None
            if not (failed and self._left) and (whole := self._extended(sample, done)):
                return whole
            if most_rank < math.inf:
                return None
        state, done, failed = self._exactly(slice(None), gives_up, most_rank)
        if failed and gives_up and self._left:
            return None
        if done and not failed:
            polish(state, self._tol)
        return Split.of(state, done and not (failed and gives_up))

    def _with_noise(self, given: float | None) -> Split:
        return self._noisy_split(*self._factors(given), given)

    def _report(self, iteration: Iteration) -> None:
        self._left -= 1
        self._report_to(iteration)

    def _sample(self, per_column: int) -> np.ndarray | slice:
        height, width = self._matrix.shape
        count = max(per_column * width, LEAST_SAMPLE)
        return (
            slice(None)
            if height < 3 * count
            else np.sort(np.random.default_rng(0).choice(height, count, replace=False))
        )

    def _with_gaps(self, rows: np.ndarray | slice) -> np.ndarray:
        part = self._matrix[rows]
        return part if self._missing is None else np.where(self._missing[rows], np.nan, part)

    def _exactly(
        self, rows: np.ndarray | slice, gives_up: bool, most_rank: float = math.inf
    ) -> tuple[State, bool, bool]:
        """The last iterate on these rows, whether it converged, and whether it explains nothing."""
        matrix, missing = self._matrix[rows], None if self._missing is None else self._missing[rows]
        top = spectral_norm(matrix) or 1.0
        paces = iter(
            PACES if isinstance(rows, slice) and matrix.size <= RETRY_ENTRIES else PACES[:1]
        )
        pace = next(paces)
        while True:
            rule = Exact(matrix.shape, top, pace, self._tol, gives_up, most_rank)
            state, done = solve(matrix, rule, self._left, missing=missing, report=self._report)
            self._plateau = rule.plateau if self._plateau is None else self._plateau
            # A plateau shows that it was noise that spoilt the split, and not the pace.
            may_retry = (
                rule.has_failed and self._left and not (gives_up and rule.plateau is not None)
            )
            if not (may_retry and (pace := next(paces, pace)) is not rule.pace):
                return state, done, rule.has_failed
            del state

    def _extended(self, sample: State, done: bool) -> Split | None:
        """The split of all rows, unless too many do not fit."""
        dust = dust_level(sample, self._tol)
        low_rank, sparse, noise = split_rows(
            self._matrix,
            self._missing,
            sample.vectors,
            max(dust / 20, 1e-30),
            1.0,
            lambda noise: np.full_like(noise, dust),
        )
        state = State(
            self._matrix,
            self._missing,
            low_rank,
            sparse,
            sample.vectors,
            0.0,
            float(np.linalg.norm(low_rank)),
        )
        unfitted = polish(state, self._tol) if done else 0
        return (
            Split.of(state, done)
            if unfitted <= UNFITTED_SHARE * len(noise) or not self._left
            else None
        )

    def _factors(self, given: float | None) -> tuple[noisy.Factors, float]:
        """Of a sample of the rows, and the least noise."""
        sample, (height, width) = self._with_gaps(self._sample(NOISY_SAMPLE)), self._matrix.shape
        floor, cut = given or noisy.noise_floor(sample), noisy.outlier_deviations(height * width)
        if floor > SINGLE_PRECISION * np.nanmax(np.abs(sample)):
            sample = sample.astype(np.float32)
        factors = noisy.median_start(sample)
        if self._plateau is not None:
            factors.right = self._plateau.astype(sample.dtype)
            factors.left = fit_rows(sample, factors.right, floor)[0]
        norm = math.sqrt(np.nansum(np.square(sample))) or 1.0

        def report(factors: noisy.Factors, residual: np.ndarray) -> None:
            outlying = np.abs(residual) > cut * np.outer(factors.row_noise, factors.column_noise)
            rest = math.sqrt(np.nansum(np.square(residual) * ~outlying))
            self._report(
                Iteration(
                    rest / norm, factors.rank, int(outlying.sum()) * height // len(sample), 0.0, 0.0
                )
            )

        noisy.factorise(
            sample,
            factors,
            floor,
            max(1, (width - 1) // 2),
            min(self._left, noisy.MOST_ROUNDS),
            report,
        )
        return factors, floor

    def _noisy_split(self, factors: noisy.Factors, floor: float, given: float | None) -> Split:
        (height, width), cut = self._matrix.shape, noisy.outlier_deviations(self._matrix.size)
        columns = np.ones_like(factors.column_noise) if given else factors.column_noise

        def settled(noise: np.ndarray) -> np.ndarray:
            return (
                np.full_like(noise, given) if given else noisy.evened(noise, width - factors.rank)
            )

        start = factors.left if len(factors.left) == height else None
        low_rank, sparse, noise = split_rows(
            self._matrix,
            self._missing,
            factors.right,
            floor,
            columns,
            lambda noise: cut * settled(noise),
            start,
            usual_sizes(factors.left),
        )
        # It may go on creeping by less than the noise, which does no harm.
        return Split(
            low_rank,
            sparse,
            factors.right,
            factors.converged or self._left > 0,
            False,
            settled(noise),
            columns,
        )


def split_rows(
    matrix: np.ndarray,
    missing: np.ndarray | None,
    vectors: np.ndarray,
    floor: float,
    scales: np.ndarray | float,
    limits: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray | None = None,
    usual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L, S and each row's noise. `limits` turns that noise into the sizes from which S begins."""
    sparse = matrix.copy()
    if missing is not None:
        sparse[missing] = np.nan
    coefficients, noise = fit_rows(sparse, vectors, floor, scales, start, usual)
    low_rank, least = coefficients @ vectors.T.astype(matrix.dtype), limits(noise)
    for rows in row_blocks(matrix.shape):
        residual = sparse[rows] - low_rank[rows]
        sparse[rows] = np.where(np.abs(residual) > least[rows, None] * scales, residual, 0)
    return low_rank, sparse, noise
