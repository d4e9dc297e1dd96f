"""How far each pixel is from the background, in units of what that pixel usually does."""

import cv2
import numpy as np

from bgsub.scene.model import CUES
from bgsub.scene.planes import capped, gradients, mean_filter

# Four cues: luma, chroma, slope of luma, and the mean over a small patch, which noise and the
# flutter of leaves move less than they move single pixels.
PATCH = 3
CHROMA_WEIGHT = 1.7  # chroma spans about half the range of luma in real scenes
SHADOW_DEPTH = 0.65  # a shadow leaves at least this share of the light
SHADOW_WEIGHT = 0.35  # what darkening counts for, down to that depth

# A cue is significant at this many of its own deviations, plus these shares of the brightness,
# which stand for what samples do not show: reflections, glare, ringing around things that pass.
DEVIATIONS = 3.5
FLOORS = (0.25, 0.1, 0.04, 0.12)
LOCAL_BRIGHTNESS = 0.5  # the rest is the picture's mean, so that dark corners are not touchy
DARKEST = 8.0  # levels; below this, rounding to 8 bits is the noise
NOISE_WINDOW = 5
RESTLESS_WINDOW = 35  # a branch reaches further in a gust than the samples showed


def energies(difference: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The squared cues, as (CUES, height, width), for a frame less its background."""
    luma, blue, red = difference
    out = np.empty((CUES, *luma.shape), np.float32)
    _sum_squares(out[2], *gradients(luma))
    shadow = np.maximum(capped(luma, 0), background[0] * (SHADOW_DEPTH - 1))
    luma = cv2.scaleAdd(shadow, SHADOW_WEIGHT - 1, luma)
    _sum_squares(out[0], luma)
    _sum_squares(out[1], blue, red)
    _sum_squares(out[3], mean_filter(blue, PATCH), mean_filter(red, PATCH))
    out[3] *= CHROMA_WEIGHT**2
    cv2.accumulateSquare(mean_filter(luma, PATCH), out[3])
    return out


def _sum_squares(out: np.ndarray, first: np.ndarray, *others: np.ndarray) -> None:
    np.square(first, out=out)
    for other in others:
        cv2.accumulateSquare(other, out)


def pooled_noise(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each cue's variance from its sum over `count` frames, shared among neighbours."""
    seen = mean_filter(count, NOISE_WINDOW) + 0.3
    noise = np.stack([mean_filter(plane, NOISE_WINDOW) for plane in total]) / seen
    for plane in noise:
        np.maximum(plane, mean_filter(plane, RESTLESS_WINDOW), out=plane)
    return noise


def weights(noise: np.ndarray, background: np.ndarray, sensitivity: float = 1) -> np.ndarray:
    """One over the energy at which each cue becomes significant."""
    shared = (1 - LOCAL_BRIGHTNESS) * max(cv2.mean(background[0])[0], 2 * DARKEST)
    brightness = np.square(mean_filter(background[0], 5) * LOCAL_BRIGHTNESS + shared)
    out = np.empty_like(noise)
    for plane, variance, floor in zip(out, noise, FLOORS, strict=True):
        cv2.addWeighted(variance, DEVIATIONS**2, brightness, floor**2, 0, plane)
    return np.divide(np.float32(sensitivity**2), out, out=out)


def score(energy: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """All cues in one plane, where 1 is just significant."""
    total = energy[0] * weight[0]
    for cue in range(1, CUES):
        cv2.accumulateProduct(energy[cue], weight[cue], total)
    return cv2.sqrt(total)


def contrast(energy: np.ndarray) -> np.ndarray:
    """Each pixel's own distance from the background in levels, blurred by nothing."""
    return cv2.sqrt(cv2.scaleAdd(energy[1], CHROMA_WEIGHT**2, energy[0]))
