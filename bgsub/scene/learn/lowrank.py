"""Robust PCA on small copies of the samples, and its lift to the working size."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.geometry.sizes import size_of, size_within
from bgsub.rpca.noisy.factors import Factors, factorise
from bgsub.rpca.regression import normal_equations, solve_all
from bgsub.scene.learn.cycles import cycles
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.planes import SUMMARY_PIXELS, contrast, resize, square

MAX_RANK = 3  # besides the plate and the smooth gain; spare rank lets people leak into L
ROUNDS = 4
OUTLIER_DEVIATIONS = 2.5
LEAST_SEEN = 0.1  # every spot shows its background in at least this share of the samples
NOISE_FLOOR = 0.015  # of the contrast; codecs can make a still picture exactly still
LIGHT_ALLOWANCE = 4.0  # how much further light may move a trusted surface than noise does
RIDGE = 0.02  # draws a component to 0 where the samples that would show it are covered
LIFT_PIXELS = 500_000  # of the samples, unpacked at a time


class SolverSummary(NamedTuple):
    samples: int
    rank: int  # the plate counts as 1
    iterations: int
    converged: bool


class SampleSplit(NamedTuple):
    """What the solver found, for n samples."""

    weights: np.ndarray  # (n, rank): how much of each component each sample holds
    covered: np.ndarray  # (n, rows, columns) of 0 or 255: where S is not zero
    summary: SolverSummary


def split(
    samples: Pictures,
    start: np.ndarray,
    trust: np.ndarray,
    known: bool = False,
    seen: np.ndarray | None = None,
    shakes: bool = False,
) -> SampleSplit:
    """Solve for L and S, with the samples' differences from `start` as the columns of M.

    A `known` start does not come from these samples, so none of them need show it. Where a
    sample is not `seen`, it is missing data.
    """
    size = size_within(size_of(start), SUMMARY_PIXELS)
    count = len(samples)
    matrix = np.stack([resize(sample, size).ravel() for sample in samples], axis=1)
    matrix -= resize(start, size).reshape(-1, 1)
    trust = np.square(resize(trust, size)).reshape(count, -1).T

    def sizes(residual: np.ndarray) -> np.ndarray:
        energy = np.square(residual).reshape(3, size[1], size[0], -1).mean(axis=0)
        return np.sqrt(np.maximum(cv2.blur(energy, (3, 3)), 0)).reshape(size[0] * size[1], -1)

    def pool(residual: np.ndarray) -> np.ndarray:
        # Where a sample's edges agree with the start's, a residual is light for L to learn.
        pooled = sizes(residual if hidden is None else np.nan_to_num(residual))
        excess = np.exp((np.log(pooled + 0.1) * trust).sum(axis=0) / (trust.sum(axis=0) + 10))
        return np.tile(pooled / (np.maximum(excess, 1) * (1 + LIGHT_ALLOWANCE * trust)), (3, 1))

    floor = NOISE_FLOOR * contrast(start)
    hidden = None if seen is None else resize(seen * np.uint8(255), size).reshape(count, -1).T < 255
    noise = inlier_scale(np.maximum(sizes(matrix), floor), hidden)
    if known and count > 1 and seen is None:
        # What differs from a known background in every sample is no noise, if it holds still.
        noise = np.minimum(noise, 2 * inlier_scale(np.maximum(sizes(np.diff(matrix)), floor)))
    matrix /= np.tile(noise, 3)[:, None]
    if hidden is not None:
        matrix[np.tile(hidden, (3, 1))] = np.nan
    # Under shake, components would learn each sample's blur, and hide it from the noise.
    most_rank = 0 if shakes else min(MAX_RANK, count // 8)
    first = Factors.of_nothing(matrix)
    if hidden is None:
        first = cycles(matrix, np.tile(sizes(matrix) > 2 * OUTLIER_DEVIATIONS, (3, 1)), most_rank)
    factors = factorise(matrix, first, 1, most_rank, ROUNDS, pool=pool)
    outlying = pool(matrix - factors.left @ factors.right.T)[: len(noise)] > OUTLIER_DEVIATIONS
    covered = outlying.T.reshape(count, size[1], size[0])
    grown = np.stack([cv2.dilate(plane * np.uint8(255), square(3)) for plane in covered])
    weights = (factors.right * count**0.5).astype(np.float32)
    return SampleSplit(
        weights, grown, SolverSummary(count, 1 + factors.rank, factors.rounds, factors.converged)
    )


def inlier_scale(sizes: np.ndarray, hidden: np.ndarray | None = None) -> np.ndarray:
    """For each row, the root mean square of its sizes up to the first gap.

    Leaves in the wind give a continuum, which all counts as noise. A spot that is often hidden
    gives a few small sizes, then a gap.
    """
    ordered = np.sort(sizes if hidden is None else np.where(hidden, np.float32(1e6), sizes), axis=1)
    scale = np.sqrt(np.cumsum(np.square(ordered), axis=1) / np.arange(1, sizes.shape[1] + 1))
    gap = np.ones(sizes.shape, bool)
    gap[:, :-1] = ordered[:, 1:] > OUTLIER_DEVIATIONS * scale[:, :-1]
    shown = sizes.shape[1] - (0 if hidden is None else hidden.sum(axis=1, keepdims=True))
    gap &= np.arange(1, sizes.shape[1] + 1) > LEAST_SEEN * shown
    return scale[np.arange(len(sizes)), gap.argmax(axis=1)].astype(np.float32)


def lift(
    samples: Pictures, start: np.ndarray, weights: np.ndarray, covered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The plate and basis: each pixel's uncovered samples regressed on the solver's weights."""
    count = len(samples)
    size = size_of(start)
    design = np.hstack([np.ones((count, 1), np.float32), weights])
    terms = design.shape[1]
    normal = np.zeros((terms, terms, start[0].size), np.float32)
    right = np.zeros((terms, 3, start[0].size), np.float32)
    step = 1 + LIFT_PIXELS // start[0].size
    for first in range(0, count, step):
        some = range(first, min(first + step, count))
        seen = np.array([resize(covered[i], size).ravel() == 0 for i in some], np.float32)
        values = np.stack([samples[i].reshape(3, -1) for i in some])
        for total, part in zip(
            (normal, right), normal_equations(values, seen, design[some]), strict=True
        ):
            total += part
    right -= normal[0][:, None] * start.reshape(3, -1)
    normal[0, 0] += 0.01  # a pixel that is never seen keeps the start
    for term in range(1, terms):
        normal[term, term] += RIDGE * count
    pictures = solve_all(normal, right).reshape(terms, *start.shape)
    return start + pictures[0], pictures[1:]
