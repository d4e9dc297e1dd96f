"""A first picture of the empty scene. The problem is not convex, so the start decides it."""

import math

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.geometry import size_of
from bgsub.scene.judge.ghosts import GHOST_CONTRAST, Regions
from bgsub.scene.judge.network import PATCH
from bgsub.scene.learn.lowrank import LEAST_SEEN, NOISE_FLOOR, VISIT_CHANGES
from bgsub.scene.learn.samples import Pictures
from bgsub.scene.planes import (
    PLAIN_STEP,
    as_mask,
    contrast,
    disc,
    mean_filter,
    objects_within,
    quantile,
    reduced,
    steepness,
)

GHOST_TRIALS = 16  # samples that are tried, since a scene may be empty only in brief gaps
MEDIAN_SAMPLES = 25  # each must be unpacked, and a start need only be rough
BRIEF_SHARE = 0.2  # of the clip; a look that spans less of it is no better than a passer-by's
SHARP_SHARE = 0.8  # a sample blurred by a jolt or lost focus has no outlines anywhere
STILL_SHARE = 0.06  # of the clip: to replace the steadiest look, one must be there that much later
# A bag put on a shelf and one taken off it look much alike. In doubt, the opening look wins.
OPENING_SHARE = 0.25  # of the samples, which count as the opening
OPENING_CONTRAST = 0.8  # stands in for `GHOST_CONTRAST` there
TEXTURE_MERIT = 0.5  # flat things look alike by chance, so texture that recurs counts for more
NEIGHBOUR_BLOCKS = 1.5  # how far a block's choice of sample sways its neighbours'

NEIGHBOUR_WEIGHT = 2  # of their support, against 1 for the block's own
REFRESH_PARTS = 30  # samples this share of the clip apart have had their noise refreshed by a codec
NOISE_SPREAD = 3  # times the noise's mean square: two blocks that differ by less look the same
SHARPNESS_GRID = (8, 8)  # parts of the picture in which sharpness is compared
SPECK_LEFT = 0.25  # of a speck's contrast, at most, once it has gone
GHOST_MARGIN = 7  # pixels across: gaps in a ghost that are closed, and the rim that goes with it


def steadiest_picture(samples: Pictures, seen: np.ndarray | None = None) -> np.ndarray:
    """For each block, the mean of the look that recurs most, longest and most calmly.

    A median would take whoever lingers. But people sway and leaves never repeat, while the
    background comes back exactly, early and late, and in neighbouring blocks at once. Where no
    look lasts or returns, as on water, the median is the best there is. Where a sample is not
    `seen`, it holds a stand-in, which counts only if no sample shows the block.
    """
    if len(samples) < 3:
        return samples[0].copy()
    texture, distances = _compare_blocks(samples)
    usable = np.ones(texture.shape, bool)
    if seen is not None:
        usable = _blocks_shown(seen)
        distances[~(usable[..., None] & usable[..., None, :])] = np.inf
    spread = _noise_spread(samples, distances)
    likeness = distances  # in place: it grows with the square of the count
    for row in likeness:
        row[...] = 1 / np.square(1 + row / spread)

    times = np.linspace(0, 1, len(samples), dtype=np.float32)
    support = _support(likeness, texture + spread, times)
    best = np.where(usable, support, -np.inf).argmax(axis=2)
    like_the_best = np.take_along_axis(likeness, best[..., None, None], axis=2)[:, :, 0]
    weights = np.square(like_the_best)
    weights /= weights.sum(axis=2, keepdims=True)
    picture = _blended(samples, weights)

    # Times that are spread evenly over a span have a variance of a twelfth of its square.
    time_variance = weights @ times**2 - (weights @ times) ** 2
    is_brief = time_variance < BRIEF_SHARE**2 / 12
    if seen is None and is_brief.any():
        blocks = is_brief.view(np.uint8)
        where = cv2.resize(blocks, size_of(picture), interpolation=cv2.INTER_NEAREST) > 0
        picture[:, where] = _median(samples, where)
    return picture


def _blocks_shown(seen: np.ndarray) -> np.ndarray:
    """For each block, the samples that show all of it; or all samples, if none does."""
    small = (reduced(as_mask(plane), structure.PIXELS) for plane in seen)
    shown = np.stack([structure.blocks(plane[None]).all(axis=2) for plane in small], axis=2)
    return shown | ~shown.any(axis=2, keepdims=True)


def _noise_spread(samples: Pictures, distances: np.ndarray) -> float:
    """The mean square by which two samples of an empty block may differ."""
    apart = max(1, len(samples) // REFRESH_PARTS)
    # Noise is read off the calmest samples of the calmest blocks, since the rest may be covered.
    with np.errstate(invalid="ignore"):  # a block that too few samples show has no such quantile
        calm = np.quantile(np.diagonal(distances, apart, 2, 3), LEAST_SEEN, axis=2)
    shown = calm[np.isfinite(calm)]
    noise = np.quantile(shown, LEAST_SEEN) if shown.size else 0
    level = np.mean([contrast(sample) for sample in samples])
    return float(NOISE_SPREAD * noise + (NOISE_FLOOR * level) ** 2 + 1e-3)


def _support(likeness: np.ndarray, texture: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each block and sample, the log of the evidence that it shows the background."""
    count = len(times)
    # Likeness is weighted by the time between two samples, since a look that returns after long
    # is better evidence than one that lingers.
    between = np.abs(times - times[:, None]) / count
    own = np.log(np.einsum("rcij,ij->rci", likeness, between) + 1e-4)
    own += TEXTURE_MERIT * np.log(texture)
    around = [cv2.GaussianBlur(own[..., i], (0, 0), NEIGHBOUR_BLOCKS) for i in range(count)]
    return own + NEIGHBOUR_WEIGHT * np.stack(around, axis=2)


def _blended(samples: Pictures, weights: np.ndarray) -> np.ndarray:
    """The sum of the samples, with a weight for each block of each."""
    picture = np.zeros_like(samples[0])
    for index, sample in enumerate(samples):
        plane = np.ascontiguousarray(weights[..., index])
        picture += sample * cv2.resize(plane, size_of(sample), interpolation=cv2.INTER_NEAREST)
    return picture


def _median(samples: Pictures, where: np.ndarray) -> np.ndarray:
    picks = np.unique(np.linspace(0, len(samples) - 1, MEDIAN_SAMPLES, dtype=int))
    values = np.stack([samples[index][:, where] for index in picks], axis=-1)
    return np.sort(values)[..., len(picks) // 2]


def _compare_blocks(samples: Pictures) -> tuple[np.ndarray, np.ndarray]:
    """For each block: its variance in each sample, and its mean square change between any two."""
    cuts = [structure.blocks(reduced(sample, structure.PIXELS)) for sample in samples]
    texture = np.empty((*cuts[0].shape[:2], len(cuts)), np.float32)
    distances = np.empty((*texture.shape, len(cuts)), np.float32)
    for row in range(len(texture)):
        cut = np.stack([one[row] for one in cuts], axis=1)
        texture[row] = cut[..., : structure.BLOCK**2].var(axis=2)
        cut -= cut.mean(axis=1, keepdims=True)
        products = cut @ cut.swapaxes(1, 2)
        own = np.einsum("cii->ci", products)
        squares = own[..., None] + own[:, None] - 2 * products  # |a - b|² = |a|² + |b|² - 2ab
        distances[row] = np.maximum(squares, 0) / cut.shape[-1]
    return texture, distances


def without_ghosts(
    picture: np.ndarray, samples: Pictures, seen: np.ndarray | None = None
) -> np.ndarray:
    """Replace whatever has an outline in `picture` and none in a look that lasts or returns.

    Time alone cannot expose a thing that stands perfectly still for most of a clip.
    """
    level = PLAIN_STEP * contrast(picture)

    def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return mean_filter(np.abs(first - second).sum(axis=0), 3)

    def is_same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where two pictures agree. In the dark, noise alone is more than a plain step."""
        sizes = difference(first, second)
        noise = quantile(sizes[::4, ::4], LEAST_SEEN)
        return sizes <= max(level, NOISE_SPREAD * noise)

    picture = picture.copy()
    step = math.ceil(len(samples) / GHOST_TRIALS)
    hold = max(1, round(STILL_SHARE * len(samples)))
    for index in range(0, len(samples) - hold, step):
        sample = samples[index]
        if _sharpness(sample, picture) < SHARP_SHARE:
            continue
        limit = OPENING_CONTRAST if index < OPENING_SHARE * len(samples) else GHOST_CONTRAST
        regions = (difference(sample, picture) > level).view(np.uint8)
        regions = cv2.morphologyEx(regions, cv2.MORPH_OPEN, disc(3))
        regions = cv2.morphologyEx(regions, cv2.MORPH_CLOSE, disc(GHOST_MARGIN))
        if seen is not None:
            regions &= seen[index]
        if regions.any():
            later = range(index + hold, len(samples), max(hold, len(samples) // GHOST_TRIALS))
            still = np.any([is_same(sample, samples[other]) for other in later], axis=0)
            judged = Regions(regions > 0, still, sample, picture)
            ghosts = judged.pixels(judged.are_ghosts(limit))
            gone = (ghosts | objects_within(regions > 0, ghosts)).view(np.uint8)
            np.copyto(picture, sample, where=cv2.dilate(gone, disc(GHOST_MARGIN)) > 0)
    return picture


def without_specks(picture: np.ndarray, samples: Pictures) -> np.ndarray:
    """Remove what is too small to have an outline, if some samples show plain ground there."""
    ground = np.stack([cv2.medianBlur(plane, PATCH) for plane in picture])
    height = np.abs(picture[0] - ground[0])
    specks = height > PLAIN_STEP * contrast(picture)
    picks = np.unique(np.linspace(0, len(samples) - 1, MEDIAN_SAMPLES, dtype=int))
    left = np.abs([samples[index][0][specks] for index in picks] - ground[0][specks])
    is_gone = left < SPECK_LEFT * height[specks]
    # What was there first and last has only been hidden. A twig keeps coming and going.
    is_visit = is_gone[0] | is_gone[-1]
    is_visit &= np.diff(left < height[specks] / 2, axis=0).sum(axis=0) <= VISIT_CHANGES
    specks[specks] = is_visit & (is_gone.mean(axis=0) > LEAST_SEEN)
    return np.where(specks, ground, picture)


def _sharpness(sample: np.ndarray, picture: np.ndarray) -> float:
    """The slopes of a sample over those of the picture, in a typical part of it."""
    seen, expected = (
        cv2.resize(steepness(one[0]), SHARPNESS_GRID, interpolation=cv2.INTER_AREA) + 1
        for one in (sample, picture)
    )
    return float(np.median(seen / expected))
