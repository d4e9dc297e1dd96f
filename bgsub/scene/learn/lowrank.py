"""Robust PCA on small copies of the samples, and its lift to the working size."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.rpca.noisy.grouped import split_in_groups
from bgsub.rpca.regression import normal_equations, solve_all
from bgsub.scene.learn.cycles import cycles
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.light import Subspace
from bgsub.scene.planes import SUMMARY_PIXELS, as_mask, contrast, resize, square
from bgsub.scene.sizes import Size, size_of, size_within

SAMPLES_PER_RANK = 8  # with fewer, a component could explain single samples
OUTLIER_DEVIATIONS = 2.5  # a residual beyond this, pooled over a patch, belongs to S
LEAST_SEEN = 0.1  # every spot shows its background in at least this share of the samples
NOISE_FLOOR = 0.015  # of the contrast; codecs can make a still picture exactly still
LIGHT_ALLOWANCE = 4.0  # how much further light may move a trusted surface than noise does
PLATE_RIDGE = 0.1  # samples that the start counts as, which matters where all the rest are covered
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
    covered: np.ndarray  # (n, rows, columns)  of 0 or 255: where S is not zero
    summary: SolverSummary


def split(
    samples: Pictures,
    start: np.ndarray,
    trust: np.ndarray,
    known: bool = False,
    seen: np.ndarray | None = None,
    shakes: bool = False,
    gains: Sequence[float] = (),
) -> SampleSplit:
    """Solve for L and S, with the samples' differences from `start` as the columns of M.

    A `known` start does not come from these samples, so none of them need show it. Where a
    sample is not `seen`, it is missing data. `gains` were divided out of the samples.
    """
    size = size_within(size_of(start), SUMMARY_PIXELS)
    count = len(samples)
    matrix = np.stack([resize(sample, size).ravel() for sample in samples], axis=1)
    matrix -= resize(start, size).reshape(-1, 1)
    trust = np.square(resize(trust, size)).reshape(count, -1).T
    hidden = None
    if seen is not None:
        hidden = resize(as_mask(seen), size).reshape(count, -1).T < 255

    floor = NOISE_FLOOR * contrast(start)
    noise = inlier_scale(np.maximum(_patch_sizes(matrix, size), floor), hidden)
    if known and count > 1 and seen is None:
        # What differs from a known background in every sample is no noise, if it holds still.
        steps = _patch_sizes(np.diff(matrix), size)
        noise = np.minimum(noise, 2 * inlier_scale(np.maximum(steps, floor)))
    matrix /= _for_each_plane(noise[:, None])

    # Under shake, components would learn each sample's blur, and hide it from the noise.
    most_rank = 0 if shakes else count // SAMPLES_PER_RANK
    missing = None if hidden is None else _for_each_plane(hidden)
    if missing is None:
        far_out = _patch_sizes(matrix, size) > 2 * OUTLIER_DEVIATIONS
        first = cycles(matrix, _for_each_plane(far_out), samples, start, gains, most_rank)
    else:
        matrix[missing] = 0
        first = np.zeros_like(matrix)

    def strangeness(residual: np.ndarray) -> np.ndarray:
        # Where a sample's edges agree with the start's, a change is likely light, for L to learn.
        return _patch_sizes(residual, size) / (1 + LIGHT_ALLOWANCE * trust)

    state, rounds, has_settled = split_in_groups(
        matrix, first, strangeness, OUTLIER_DEVIATIONS, most_rank, missing
    )
    outlying = np.abs(state.sparse).T.reshape(count, 3, size[1], size[0]).max(axis=1) > 0
    covered = np.stack([cv2.dilate(as_mask(plane), square(3)) for plane in outlying])
    weights = (state.vectors * count**0.5).astype(np.float32)
    return SampleSplit(weights, covered, SolverSummary(count, 1 + state.rank, rounds, has_settled))


def _for_each_plane(values: np.ndarray) -> np.ndarray:
    """From a row for each pixel to M's rows, which are the pixels of three planes."""
    return np.tile(values, (3, 1))


def _patch_sizes(residual: np.ndarray, size: Size) -> np.ndarray:
    """For each pixel and sample, a residual's root mean square over 3 x 3 pixels and all planes."""
    width, height = size
    energy = np.square(residual).reshape(3, height, width, -1).mean(axis=0)
    pooled = np.maximum(cv2.blur(energy, (3, 3)), 0)
    return np.sqrt(pooled).reshape(width * height, -1)


def inlier_scale(sizes: np.ndarray, hidden: np.ndarray | None = None) -> np.ndarray:
    """For each row, the root mean square of its sizes up to the first gap.

    Leaves in the wind give a continuum, which all counts as noise. A spot that is often hidden
    gives a few small sizes, then a gap.
    """
    count = sizes.shape[1]
    shown: int | np.ndarray = count
    if hidden is not None:
        sizes = np.where(hidden, np.float32(1e6), sizes)  # sorted last, and beyond a gap
        shown = count - hidden.sum(axis=1, keepdims=True)
    ordered = np.sort(sizes, axis=1)
    taken = np.arange(1, count + 1)
    scale = np.sqrt(np.cumsum(np.square(ordered), axis=1) / taken)
    gap_follows = np.ones(sizes.shape, bool)
    gap_follows[:, :-1] = ordered[:, 1:] > OUTLIER_DEVIATIONS * scale[:, :-1]
    gap_follows &= taken > LEAST_SEEN * shown
    first_gap = gap_follows.argmax(axis=1)
    return scale[np.arange(len(sizes)), first_gap].astype(np.float32)


def lift(
    samples: Pictures, start: np.ndarray, weights: np.ndarray, covered: np.ndarray
) -> Subspace:
    """The plate and basis: M - S projected on the solver's weights, as G projects it.

    S holds a share of each residual, which is `covered`. The rest is that sample's weight, squared
    so that many samples that are nearly covered cannot outweigh the start.
    """
    count = len(samples)
    design = np.hstack([np.ones((count, 1), np.float32), weights])
    terms = design.shape[1]
    normal = np.zeros((terms, terms, start[0].size), np.float32)
    right = np.zeros((terms, 3, start[0].size), np.float32)
    step = 1 + LIFT_PIXELS // start[0].size
    for first in range(0, count, step):
        some = range(first, min(first + step, count))
        seen = 1 - np.array([covered[i].ravel() for i in some]) * np.float32(1 / 255)
        np.square(seen, out=seen)
        values = np.stack([samples[i].reshape(3, -1) for i in some])
        more_normal, more_right = normal_equations(values, seen, design[some])
        normal += more_normal
        right += more_right
    right -= normal[0][:, None] * start.reshape(3, -1)
    normal[0, 0] += PLATE_RIDGE
    for term in range(1, terms):
        normal[term, term] += RIDGE * count
    pictures = solve_all(normal, right).reshape(terms, *start.shape)
    return Subspace(start + pictures[0], pictures[1:])
