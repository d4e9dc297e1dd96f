"""Split a matrix of few columns and many outliers, by weighing each way to read each row.

By chance, some short rows are mostly outliers. A threshold then follows them, and L grows a
component for them or takes them for noise. But the many rows show what is usual. So each entry is
taken as L plus one of two normal errors, small or large, and which one is drawn again and again
(Gibbs sampling). L is the mean over the readings that remain likely, and their spread is its error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.rpca.problem import Problem, Split
from bgsub.rpca.regression import MAD_TO_SIGMA, outlier_deviations

MOST_COLUMNS = 24  # in a longer row, outliers are seldom the majority
ROWS_PER_COLUMN = 5  # at least, to show what is usual
LEARNING_ROUNDS = 60  # enough for the noise to fall to rounding, if there is none
COOLING_ROUNDS = 25  # in which a row's noise falls from the size of L to its own
READINGS = 12  # of each row
BLOCK_ROWS = 1000  # that are learnt from, and that are read at a time
TRIAL_ROWS = 200  # by which ranks are compared
LEAST_GAIN = 0.1  # in a row's log likelihood, for which one more component is taken
FIRST_SHARE = 0.3  # of outliers
SHARES = 0.01, 0.6  # between which that stays
OUTLIER_VARIANCE = 9.0  # times the noise's, at least
LEAST_VARIANCE = 1e-12  # of the typical entry's square
MOST_ERROR = 0.2  # of L, by the spread of the readings


@dataclass
class _Model:
    """A row is `vectors` times standard normal coefficients, plus errors."""

    vectors: np.ndarray
    noise: float  # this and the next are variances
    outliers: float
    share: float

    def weights(self, rows: np.ndarray, is_outlier: np.ndarray) -> np.ndarray:
        """One over each entry's variance, and 0 where it is missing."""
        return np.where(is_outlier, 1 / self.outliers, 1 / self.noise) * ~np.isnan(rows)

    def precisions(self, weights: np.ndarray) -> np.ndarray:
        """The precision of each row's coefficients: (rows, rank, rank)."""
        pairs = self.vectors[:, :, None] * self.vectors[:, None, :]
        return np.tensordot(weights, pairs, 1) + np.eye(pairs.shape[1])

    def drawn_coefficients(
        self, rows: np.ndarray, weights: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        shaken = weights * np.nan_to_num(rows) + np.sqrt(weights) * random.normal(size=rows.shape)
        right = shaken @ self.vectors + random.normal(size=(len(rows), self.vectors.shape[1]))
        return _solved(self.precisions(weights), right)

    def drawn_outliers(self, residual: np.ndarray, random: np.random.Generator) -> np.ndarray:
        log_odds = np.square(residual) * (1 / self.noise - 1 / self.outliers) / 2
        log_odds += math.log(self.share / (1 - self.share) * math.sqrt(self.noise / self.outliers))
        return random.logistic(size=residual.shape) < log_odds


class _Reading(NamedTuple):
    low_rank: np.ndarray
    likelihood: float  # the log of a row's, on average
    spread: float  # the sum of the variances of L's entries


def is_short(matrix: np.ndarray) -> bool:
    height, width = matrix.shape
    return 3 <= width <= min(MOST_COLUMNS, height / ROWS_PER_COLUMN)


def short_split(problem: Problem) -> Split | None:
    """Split a matrix of few columns.

    None if most of the entries are 0, which leaves no typical size.
    """
    matrix = problem.with_gaps()
    unit = MAD_TO_SIGMA * float(np.nanmedian(np.abs(matrix)))
    if not unit:
        return None
    scaled = matrix.astype(float) / unit
    random = np.random.default_rng(0)
    model = _best_model(random.permutation(scaled)[:BLOCK_ROWS], random)
    tops = range(0, len(scaled), BLOCK_ROWS)
    readings = [_read(scaled[top : top + BLOCK_ROWS], model, random) for top in tops]
    low_rank = np.vstack([one.low_rank for one in readings])
    error = math.sqrt(sum(one.spread for one in readings) / (np.vdot(low_rank, low_rank) or 1))
    doubt = ""
    if error > MOST_ERROR:
        doubt = (
            f"M has so many outliers for its shorter side that L may be off by {error:.0%} or "
            "more, by any method; lengthen that side"
        )
    low_rank = (unit * low_rank).astype(matrix.dtype)
    noise = unit * math.sqrt(model.noise)
    residual = matrix - low_rank
    sparse = np.where(np.abs(residual) > outlier_deviations(matrix.size) * noise, residual, 0)
    split = Split(low_rank, sparse, model.vectors, converged=True, doubt=doubt)
    if model.noise <= LEAST_VARIANCE:
        return split
    height, width = matrix.shape
    return split._replace(row_noise=np.full(height, noise), column_noise=np.ones(width))


def _best_model(rows: np.ndarray, random: np.random.Generator) -> _Model:
    """The model of the lowest rank to which another component adds nothing."""
    models: list[_Model] = []
    best = -math.inf
    for rank in range(1, rows.shape[1] // 3 + 1):
        model = _learnt(rows, rank, random)
        likelihood = _read(rows[:TRIAL_ROWS], model, random).likelihood
        if models and likelihood < best + LEAST_GAIN:
            break
        models.append(model)
        best = likelihood
    return models[-1]


def _learnt(rows: np.ndarray, rank: int, random: np.random.Generator) -> _Model:
    """A model of this rank, learnt by stochastic expectation maximisation.

    The typical entry has size 1.
    """
    filled = np.nan_to_num(rows)
    is_outlier = np.abs(filled) > 2
    _, values, vectors = np.linalg.svd(np.clip(filled, -2, 2), full_matrices=False)
    excess = np.maximum(values[:rank] ** 2 - values[rank:].mean() ** 2, values[:rank] ** 2 / 20)
    first_vectors = vectors[:rank].T * np.sqrt(excess / len(rows))
    model = _Model(first_vectors, 1 / 4, max(2 * np.square(filled).mean(), 1), FIRST_SHARE)
    for _ in range(LEARNING_ROUNDS):
        weights = model.weights(rows, is_outlier)
        found = model.drawn_coefficients(rows, weights, random)
        normal = np.tensordot(weights.T, found[:, :, None] * found[:, None, :], 1)
        vectors = _solved(normal + 1e-9 * np.eye(rank), (weights * filled).T @ found)
        residual = rows - found @ vectors.T
        # So that the coefficients stay standard normal.
        model.vectors = vectors @ np.linalg.cholesky(found.T @ found / len(rows))
        is_outlier = model.drawn_outliers(residual, random)
        is_inlier = ~(is_outlier | np.isnan(rows))
        model.share = float(np.clip(is_outlier.sum() / (~np.isnan(rows)).sum(), *SHARES))
        model.noise = max(_mean_square(residual[is_inlier]), LEAST_VARIANCE)
        model.outliers = max(_mean_square(residual[is_outlier]), OUTLIER_VARIANCE * model.noise)
    return model


def _read(rows: np.ndarray, model: _Model, random: np.random.Generator) -> _Reading:
    copies = np.tile(rows, (READINGS, 1))
    is_outlier = random.random(copies.shape) < model.share
    hottest = max(np.square(model.vectors).sum(axis=1).mean(), model.noise)
    for noise in np.geomspace(hottest, model.noise, COOLING_ROUNDS).tolist():
        warm = _Model(model.vectors, noise, max(model.outliers, 4 * noise), model.share)
        found = warm.drawn_coefficients(copies, warm.weights(copies, is_outlier), random)
        is_outlier = warm.drawn_outliers(copies - found @ model.vectors.T, random)
    weights = model.weights(copies, is_outlier)
    precisions = model.precisions(weights)
    found = _solved(precisions, (weights * np.nan_to_num(copies)) @ model.vectors)
    fitted = found @ model.vectors.T
    # Twice the negative log likelihood of each reading, with its coefficients integrated out.
    costs = weights * np.square(copies - fitted) - np.log(np.where(weights, weights, 1))
    costs -= 2 * np.log(np.where(is_outlier, model.share, 1 - model.share))
    cost = np.nansum(costs, axis=1) + np.square(found).sum(axis=1)
    cost = (cost + np.linalg.slogdet(precisions)[1]).reshape(READINGS, -1, 1)
    odds = np.exp((cost.min(axis=0) - cost) / 2)
    odds /= odds.sum(axis=0)
    fitted = fitted.reshape(READINGS, *rows.shape)
    low_rank = (odds * fitted).sum(axis=0)
    between = (odds * np.square(fitted - low_rank)).sum()
    variances = np.einsum("iab,ba->i", np.linalg.inv(precisions), model.vectors.T @ model.vectors)
    within = np.vdot(odds, variances)
    return _Reading(low_rank, -float(cost.min(axis=0).mean()) / 2, float(between + within))


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, sides[..., None])[..., 0]


def _mean_square(values: np.ndarray) -> float:
    return float(np.vdot(values, values)) / max(len(values), 1)
