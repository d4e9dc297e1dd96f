"""The solver's first L: what is switched on and off, such as a lamp's cone, a sign or a screen.

It is far too strong for the solver to take for anything but foreground. But no person returns to
the very same pixels time after time, so it belongs in L, unless it is plainly a thing. What is
switched only once belongs there if it is plainly light, or comes with a jump in the brightness.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import cv2
import numpy as np

from bgsub.rpca.noisy.grouped import split_in_groups
from bgsub.rpca.regression import row_quantiles
from bgsub.rpca.singular import spectrum
from bgsub.rpca.solver import State
from bgsub.scene.judge.ghosts import shows_a_thing, shows_only_light
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.light import LEAST_SHARE, is_switch
from bgsub.scene.planes import SUMMARY_PIXELS, square
from bgsub.scene.sizes import Size, size_of, size_within

VISIT_CHANGES = 2  # it comes, and goes; what changes more often recurs
FEWEST_HOLDS = 3  # steps between samples; a passer-by's plain coat lasts for fewer
EXPLAINED = 0.9  # of a pixel's samples, and of their spread
LEAST_DUTY = 0.25  # of the samples, in which a pixel differs from the plate

MOST_PATTERNS = 3  # with more, G would explain passers-by too
MOST_ROWS = 600  # are enough to find the patterns in time that all rows share
NOISE_ALLOWANCE = 2  # deviations by which noise alone may miss a pattern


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
    """A pixel that was left out would stay in S, and with it the groups around it."""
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
