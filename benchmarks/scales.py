"""The mask stage's peer: a statistical test at several scales, in place of the network.

At each scale the residual is averaged over a patch, and divided by the deviation that such
averages have in the video's own samples. Water and leaves thus raise their own threshold, at their
own scale. It serves files only.
"""

import cv2
import numpy as np
from scipy.stats import chi2

from bgsub.scene.judge import closeup, noise
from bgsub.scene.model import NOISE_PLANES
from bgsub.scene.planes import Tone, disc, mean_filter

SIDES = (3, 7, 15)  # of the patches
FALSE_ALARMS = 0.05  # for each frame and scale
SHADOW_SHARE = 0.15  # of the light: so much darkening counts for that share
LEAST_SHARE = 0.03  # of the contrast, for reflections and glare that no sample showed
PIXEL_DEVIATIONS = 3.0  # a pixel in a significant patch belongs to the thing beyond these

_energies = noise.energies
_variances = closeup._variances


def energies(residual: np.ndarray) -> np.ndarray:
    """The usual three planes, and then luma and chroma for each scale."""
    patches = ([mean_filter(plane, side) for plane in residual] for side in SIDES)
    scales = [one for luma, blue, red in patches for one in (luma**2, (blue**2 + red**2) / 2)]
    return np.concatenate([_energies(residual), scales])


def close_variances(tolerance: np.ndarray) -> np.ndarray:
    """The closer look knows only each pixel's noise, which a patch is taken to average down."""
    usual = _variances(tolerance)
    return np.concatenate([usual, *(usual[:2] / side for side in SIDES)])


def decide(
    frame: np.ndarray, background: np.ndarray, precision: np.ndarray, tone: Tone, *rest: float
) -> np.ndarray:
    residual = frame - background
    shadow = np.clip(residual[0], -SHADOW_SHARE * (background[0] - tone.unlit).clip(0), 0)
    residual[0] -= (1 - SHADOW_SHARE) * shadow
    weights = 1 / (precision**-2 + (LEAST_SHARE * tone.contrast) ** 2)
    significant = np.zeros(frame.shape[1:], np.uint8)
    for scale, side in enumerate(SIDES):
        patches = np.array([mean_filter(plane, side) for plane in residual])
        statistic = _chi_square(patches, *weights[3 + 2 * scale :][:2])
        threshold = chi2.isf(FALSE_ALARMS * side**2 / statistic.size, 3)
        significant |= cv2.dilate(np.uint8(statistic > threshold), disc(3))
    differs = np.uint8(_chi_square(residual, *weights[:2]) > PIXEL_DEVIATIONS**2)
    mask = cv2.morphologyEx(significant & differs, cv2.MORPH_CLOSE, disc(5))
    return cv2.medianBlur(mask, 3) * np.uint8(255)


def _chi_square(residual: np.ndarray, luma: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    return residual[0] ** 2 * luma + (residual[1] ** 2 + residual[2] ** 2) * chroma


# Names under `bgsub.scene`, with their replacements.
IN_PLACE_OF_THE_NETWORK = {
    "scene.judge.noise.energies": energies,
    "scene.judge.closeup._variances": close_variances,
    "scene.judge.closeup.judged": decide,
    "scene.judge.reader.decide": decide,
    "scene.learn.fitting.decide": decide,
    "scene.learn.fitting.NOISE_PLANES": NOISE_PLANES + 2 * len(SIDES),
}
