"""Robust PCA on small copies of the samples, and its lift to the working size."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.rpca.grouped import split_in_groups
from bgsub.rpca.regression import normal_equations, row_quantiles, solve_all
from bgsub.rpca.singular import spectrum
from bgsub.rpca.solver import State
from bgsub.scene.geometry import Size, size_of, size_within
from bgsub.scene.judge.ghosts import shows_a_thing, shows_only_light
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.light import LEAST_SHARE, Subspace, is_switch
from bgsub.scene.planes import SUMMARY_PIXELS, as_mask, contrast, resize, square

SAMPLES_PER_RANK = 8  # with fewer, a component could explain single samples
OUTLIER_DEVIATIONS = 2.5  # a residual beyond this, pooled over a patch, belongs to S
LEAST_SEEN = 0.1  # every spot shows its background in at least this share of the samples
NOISE_FLOOR = 0.015  # of the contrast; codecs can make a still picture exactly still
LIGHT_ALLOWANCE = 4.0  # how much further light may move a trusted surface than noise does
PLATE_RIDGE = 0.1  # samples that the start counts as, which matters where all the rest are covered
RIDGE = 0.02  # draws a component to 0 where the samples that would show it are covered
LIFT_PIXELS = 500_000  # of the samples, unpacked at a time

VISIT_CHANGES = 2  # it comes, and goes; what changes more often recurs
FEWEST_HOLDS = 3  # steps between samples; a passer-by's plain coat lasts for fewer
EXPLAINED = 0.9  # of a pixel's samples, and of their spread
LEAST_DUTY = 0.25  # of the samples, in which a pixel differs from the plate

MOST_PATTERNS = 3  # with more, G would explain passers-by too
MOST_ROWS = 600  # are enough to find the patterns in time that all rows share
NOISE_ALLOWANCE = 2  # deviations by which noise alone may miss a pattern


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


# The solver's first L: what is switched on and off, such as a lamp's cone, a sign or a screen. It
# is far too strong for the solver to take for anything but foreground. But no person returns to the
# very same pixels time after time, so it belongs in L, unless it is plainly a thing. What is
# switched only once belongs there if it is plainly light, or comes with a jump in the brightness.


def cycles(
    matrix: np.ndarray,
    outlying: np.ndarray,
    samples: Pictures,
    start: np.ndarray,
    gains: Sequence[float],
    most_rank: int,
) -> np.ndarray:
    """A first L. `matrix` holds the samples less `start`, made small, with noise of deviation 1.

    `gains` are those that were divided out of the samples, if they are known.
    """
    if not most_rank:
        return np.zeros_like(matrix)
    low_rank = _switched_with_the_light(matrix, gains)
    size = size_within(size_of(start), SUMMARY_PIXELS)
    for place, patterns in _places_that_cycle(matrix, outlying, size, most_rank):
        rows = np.tile(place.ravel(), 3)
        fitted = _split(matrix[rows], patterns).low_rank
        plainest = int((np.abs(fitted) - np.abs(matrix[rows] - fitted)).sum(axis=0).argmax())
        if not shows_a_thing(samples[plainest], start, place):
            low_rank[rows] = fitted
    for place, plainest, shown in _places_that_hold(matrix - low_rank, size):
        if shows_only_light(samples[plainest], start, shown):
            rows = np.tile(place.ravel(), 3)
            low_rank[rows] = _split(matrix[rows], _patterns_in_time(matrix[rows], 1)).low_rank
    return low_rank


def _switched_with_the_light(matrix: np.ndarray, gains: Sequence[float]) -> np.ndarray:
    """What came as the whole picture's brightness jumped, and held until it jumped again."""
    low_rank = np.zeros_like(matrix)
    jumps = [index for index, pair in enumerate(pairwise(gains), 1) if is_switch(*pair)]
    spells = [slice(*ends) for ends in pairwise([0, *jumps, len(gains)])]
    spells = [spell for spell in spells if spell.stop - spell.start > FEWEST_HOLDS]
    for early, late in pairwise(spells):
        for spell, across in (early, late.start), (late, early.stop - 1):
            usual = np.median(matrix[:, spell], axis=1)
            slack = NOISE_ALLOWANCE + np.abs(usual) / 4
            holds = _size_at(matrix[:, spell] - usual[:, None], 1 - LEAST_DUTY) < slack
            is_new = np.abs(matrix[:, across]) < NOISE_ALLOWANCE + np.abs(usual) / 2
            low_rank[holds & is_new, spell] = usual[holds & is_new, None]
    return low_rank


def _places_that_hold(
    residual: np.ndarray, size: Size
) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
    """Wide places that stand out and stay so, each with its plainest sample and what that shows.

    Most of a place must do so at once, which the path of a shadow does not.
    """
    luma = residual.reshape(3, size[1], size[0], -1)[0]
    excess = np.abs(luma[..., :-1]) - 2 * NOISE_ALLOWANCE
    holds = np.abs(np.diff(luma)) < (1 - EXPLAINED) * excess
    held = (holds.sum(axis=2) >= FEWEST_HOLDS).view(np.uint8)
    for place in _whole_places(cv2.morphologyEx(held, cv2.MORPH_OPEN, square(3))):
        counts = holds[place].sum(axis=0)
        plainest = int(counts.argmax())
        if counts[plainest] > max(LEAST_SHARE * place.size, place.sum() / 2):
            yield place, plainest, place & holds[..., plainest]


def _whole_places(pixels: np.ndarray) -> Iterator[np.ndarray]:
    """The connected places of a mask, with their gaps closed.

    A pixel that was left out would stay in S, and with it the groups around it.
    """
    whole = cv2.morphologyEx(pixels, cv2.MORPH_CLOSE, square(5))
    count, places = cv2.connectedComponents(cv2.dilate(whole, square(3)))
    return (places == label for label in range(1, count))


def _places_that_cycle(
    matrix: np.ndarray, outlying: np.ndarray, size: Size, most_rank: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each as a mask of this `size`, with the patterns in time, of which G chooses the number."""
    candidates = np.flatnonzero(outlying.mean(axis=1) > LEAST_DUTY)
    fewest_rows = LEAST_SHARE * len(matrix)
    if len(candidates) < fewest_rows:
        return
    rows = matrix[candidates]
    some = _thinned(rows)
    trial = _split(some, _patterns_in_time(some, min(most_rank, MOST_PATTERNS)))
    if _recur(some, trial.low_rank).mean() * len(candidates) < fewest_rows:
        return

    patterns = trial.vectors.astype(matrix.dtype)
    recurs = np.zeros((3, size[1], size[0]), bool)
    recurs.flat[candidates] = _recur(rows, _split(rows, patterns).low_rank)
    if recurs.sum() < fewest_rows:
        return
    for place in _whole_places(recurs.view(np.uint8).max(axis=0)):
        yield place, patterns


def _split(rows: np.ndarray, patterns: np.ndarray) -> State:
    """G and D on these rows, from their projection on some `patterns` in time.

    D's threshold halves, from half their swing down to the noise, as when the paper's mu grows.
    """
    most_rank = patterns.shape[1]
    low_rank = rows @ patterns @ patterns.T
    threshold = float(np.abs(low_rank).max()) / 2
    while threshold > 2 * NOISE_ALLOWANCE:
        low_rank = split_in_groups(rows, low_rank, np.abs, threshold, most_rank)[0].low_rank
        threshold /= 2
    return split_in_groups(rows, low_rank, np.abs, 2 * NOISE_ALLOWANCE, most_rank)[0]


def _patterns_in_time(rows: np.ndarray, count: int) -> np.ndarray:
    """The leading right singular vectors, with each row given the same weight."""
    some = _thinned(rows)
    unit_rows = some / (np.linalg.norm(some, axis=1, keepdims=True) + 1e-6)
    _, vectors = spectrum(lambda: [unit_rows])
    return vectors[:, :count].astype(rows.dtype)


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: math.ceil(len(rows) / MOST_ROWS)]


def _recur(rows: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For each row, whether it follows its fit, and that goes back and forth between two levels."""
    misfit = _size_at(rows - fitted, 1 - LEAST_DUTY)
    spread = _size_at(fitted, 1 - LEAST_DUTY)
    follows_fit = misfit < NOISE_ALLOWANCE + (1 - EXPLAINED) * spread
    least = fitted.min(axis=1)
    most = fitted.max(axis=1)
    has_two_levels = most - least > spread / 2
    is_high = fitted > (least + most)[:, None] / 2
    # Something that stays, or leaves only for moments, is a visitor.
    dwells_at_both = np.abs(is_high.mean(axis=1) - 0.5) < 0.5 - LEAST_DUTY
    changes_often = np.diff(is_high, axis=1).sum(axis=1) > VISIT_CHANGES
    return follows_fit & has_two_levels & dwells_at_both & changes_often


def _size_at(rows: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each row's absolute values."""
    return row_quantiles(np.abs(rows), share)[0]
