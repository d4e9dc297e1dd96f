"""How far each pixel strays from the background when nothing is there."""

import cv2
import numpy as np

from bgsub.scene.judge.features import PATCH
from bgsub.scene.planes import Tone, gradients, mean_filter, square

# Codecs can make a still picture exactly still, so no deviation counts as less than these levels
# plus this share of the contrast.
LEAST_LEVELS = 0.4
LEAST_SHARE = 0.008
MISREGISTRATION = (0.4, 0.1, 0.15)  # pixels by which a moving camera's edges seem to be off


def energies(residual: np.ndarray) -> np.ndarray:
    """The squares of a residual in luma, in chroma, and in the mean luma of a patch."""
    luma, blue, red = residual
    return np.stack([luma * luma, blue * blue + red * red, np.square(mean_filter(luma, PATCH))])


def pooled(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Variances from the `energies` summed over `count` frames, shared among neighbours."""
    seen = mean_filter(count, PATCH) + np.float32(0.3)
    return np.stack([mean_filter(plane, PATCH) for plane in total]) / seen


def with_misregistration(noise: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The noise under a moving camera, where edges are a little out of place and of focus."""
    across, down = gradients(background[0])
    slope = cv2.dilate(across * across + down * down, square(3))
    return noise + np.square(np.float32(MISREGISTRATION))[:, None, None] * slope


def precision(noise: np.ndarray, tone: Tone) -> np.ndarray:
    """One over the deviation, for each of these variances."""
    least = LEAST_LEVELS + LEAST_SHARE * tone.contrast
    return 1 / np.sqrt(noise + np.float32(least**2))
