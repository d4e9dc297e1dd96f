"""How far each pixel strays from the background when nothing is there."""

import cv2
import numpy as np

from bgsub.scene.geometry import size_of
from bgsub.scene.judge.network import PATCH
from bgsub.scene.planes import Tone, gradients, mean_filter, resize, square

# Codecs can make a still picture exactly still, so no deviation counts as less than these levels
# plus this share of the contrast.
LEAST_LEVELS = 0.4
LEAST_SHARE = 0.008
SURROUNDINGS = 45  # pixels; about as far as a gust carries a branch, to either side
SPOT = 31  # pixels; a restless area that is wider is water or leaves, and not one slow thing
_PRIOR = np.float32(0.3)  # samples without noise, so that a spot that is never seen has none
MEDIAN_DEVIATIONS = 0.675  # the median size of normal noise
MISREGISTRATION = 0.4  # pixels by which a moving camera's edges seem to be off


def energies(residual: np.ndarray) -> np.ndarray:
    """The squares of a residual in luma, in chroma, and in the mean luma of a patch."""
    luma, blue, red = residual
    return np.stack([luma * luma, blue * blue + red * red, np.square(mean_filter(luma, PATCH))])


def pooled(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Variances from the `energies` summed over `count` frames, shared among neighbours."""
    seen = mean_filter(count, PATCH) + _PRIOR
    return np.stack([mean_filter(plane, PATCH) for plane in total]) / seen


def wide_unrest(variances: np.ndarray, step: int = 2) -> np.ndarray:
    """The most noise that a wide area nearby has all over, as water and trees do.

    Rare gusts are taken to reach as far beyond such an area as it must be wide. It is worked
    out at half size, which is every `step`th pixel of the planes.
    """
    side = SPOT // 2
    calmest = (cv2.erode(plane[::step, ::step], square(side)) for plane in variances)
    widest = np.stack([cv2.dilate(plane, square(3 * side)) for plane in calmest])
    return resize(widest, size_of(variances))


def without_spots(variances: np.ndarray) -> np.ndarray:
    """Lower the variances of narrow restless spots to those around them.

    Such a spot is most likely a slow thing, which would hide in its own noise.
    """
    return np.minimum(variances, 2 * wide_unrest(variances))  # the calmest is half the usual


def with_gusts(variances: np.ndarray, mean_energy: np.ndarray) -> np.ndarray:
    """Near a wide restless area, raise the variances towards the `mean_energy` of all samples.

    A rare gust or breaker that is once taken for a thing would otherwise never be learnt.
    """
    plain = np.stack([mean_filter(plane, 3 * PATCH) for plane in mean_energy])
    return np.maximum(variances, np.minimum(plain, wide_unrest(variances)))


def with_misregistration(noise: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The noise under a moving camera, where edges are a little out of place and of focus."""
    slopes = [gradients(plane) for plane in background]
    across = np.stack([pair[0] for pair in slopes])
    down = np.stack([pair[1] for pair in slopes])
    off_by_a_pixel = [cv2.dilate(plane, square(3)) for plane in energies(across) + energies(down)]
    return noise + MISREGISTRATION**2 * np.stack(off_by_a_pixel)


def least_deviation(tone: Tone) -> float:
    return LEAST_LEVELS + LEAST_SHARE * tone.contrast


def precision(noise: np.ndarray, tone: Tone) -> np.ndarray:
    """One over the deviation: for each of these variances, and then of luma all around."""
    deviations = np.empty((len(noise) + 1, *noise.shape[1:]), np.float32)
    np.sqrt(noise + np.float32(least_deviation(tone) ** 2), out=deviations[:-1])
    deviations[-1] = mean_filter(deviations[0], SURROUNDINGS)
    return np.reciprocal(deviations, out=deviations)
