"""How far each pixel is from the background, in units of its noise and the picture's contrast."""

import cv2
import numpy as np

from bgsub.scene.model import CUES
from bgsub.scene.planes import (
    ROUNDING,
    Tone,
    capped,
    gradients,
    mean_filter,
    positive_part,
    size_of,
    square,
)

# The cues are luma, chroma, the slope of luma, and the mean over a 3x3 patch. Noise and the
# flutter of leaves move that mean less than they move single pixels.
CHROMA_WEIGHT = 1.7  # chroma spans about half the range of luma in real scenes
SHADOW_SHARE = 0.35  # a shadow takes away up to this share of the light, and counts for that share

# A cue is significant at this many of its own deviations, plus these shares of the contrast. The
# shares stand for what samples do not show: reflections, glare, ringing around things that pass.
DEVIATIONS = 3.5
FLOORS = (0.25, 0.1, 0.04, 0.12)
# Something faint needs less contrast, since it must also persist and travel.
FAINT_DEVIATIONS, FAINT_FLOOR = 4.0, 0.06
MISREGISTRATION = (0.4, 0.1, 0.2, 0.25)  # for each cue, in units of the slope nearby
RESTLESS_WINDOW = 35  # a branch reaches further in a gust than the samples showed


def energies(difference: np.ndarray, background: np.ndarray, tone: Tone) -> np.ndarray:
    """The squared cues, as (CUES, height, width), for a frame less its background."""
    luma, blue, red = difference
    out = np.empty((CUES, *luma.shape), np.float32)
    shadow = cv2.max(capped(luma, 0), capped(tone.unlit - background[0], 0) * SHADOW_SHARE)
    # Shadows grow with the light, not with the contrast that thresholds follow.
    weight = min(tone.contrast / (tone.contrast + tone.black - tone.unlit), 1)
    _sum_squares(out[2], *gradients(cv2.scaleAdd(shadow, weight - 1, luma)))
    luma = cv2.scaleAdd(shadow, SHADOW_SHARE * weight - 1, luma)
    _sum_squares(out[0], luma)
    _sum_squares(out[1], blue, red)
    out[-1] = patch_energy(luma, blue, red)
    return out


def patch_energy(luma: np.ndarray, blue: np.ndarray, red: np.ndarray) -> np.ndarray:
    """The squared colour difference of each 3x3 patch's mean."""
    energy = np.square(mean_filter(blue, 3))
    cv2.accumulateSquare(mean_filter(red, 3), energy)
    energy *= CHROMA_WEIGHT**2
    return cv2.accumulateSquare(mean_filter(luma, 3), energy)


def _sum_squares(out: np.ndarray, first: np.ndarray, *others: np.ndarray) -> None:
    np.square(first, out=out)
    for other in others:
        cv2.accumulateSquare(other, out)


def pooled_noise(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each cue's variance from its sum over `count` frames, shared among neighbours."""
    seen = mean_filter(count, 5) + 0.3
    noise = np.stack([mean_filter(plane, 5) for plane in total]) / seen
    for plane in noise:
        np.maximum(plane, mean_filter(plane, RESTLESS_WINDOW), out=plane)
    return noise


def with_misregistration(noise: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The noise under a moving camera, where edges are a little out of place and of focus."""
    slope, out = np.empty_like(noise[0]), noise.copy()
    _sum_squares(slope, *gradients(background[0]))
    slope = cv2.dilate(slope, square(3))
    for cue, share in zip(out, MISREGISTRATION, strict=True):
        cv2.scaleAdd(slope, share**2, cue, cue)
    return out


def weights(
    noise: np.ndarray, background: np.ndarray, tone: Tone, sensitivity: float = 1
) -> np.ndarray:
    """One over the energy at which each cue becomes significant."""
    # Glare and ringing grow with the light on a spot. The picture's contrast counts for the other
    # half, so that dark corners are not oversensitive.
    light = positive_part(mean_filter(background[0], 5) - tone.black)
    unit = np.square((light + tone.contrast) / 2)
    out = np.empty_like(noise)
    for plane, variance, floor in zip(out, noise, FLOORS, strict=True):
        np.add(variance * DEVIATIONS**2, unit * floor**2, out=plane)
    return np.divide(np.float32(sensitivity**2), out, out=out)


def faint_weight(
    noise: np.ndarray, background: np.ndarray, tone: Tone, sensitivity: float = 1
) -> np.ndarray:
    """One over the `patch_energy` at which something faint is worth following.

    Faint traffic passes for noise in the samples. But real unrest is either wide, as water is, or
    comes from texture that sways. So a narrow, smooth lane gets the noise of its surroundings.
    """
    measured = noise[-1]
    small = cv2.resize(measured, None, fx=1 / 4, fy=1 / 4) if min(measured.shape) > 4 else measured
    wide = cv2.morphologyEx(small, cv2.MORPH_OPEN, square(RESTLESS_WINDOW // 3))
    explained = cv2.resize(wide, size_of(measured))
    for slope in gradients(background[0]):
        cv2.accumulateSquare(slope, explained)
    floor = (FAINT_FLOOR * tone.contrast) ** 2 + ROUNDING**2
    return np.float32(sensitivity**2) / (
        cv2.min(measured, mean_filter(explained, 3)) * FAINT_DEVIATIONS**2 + floor
    )


def is_new(frame: np.ndarray, background: np.ndarray, slack: float, sway: int = 5) -> np.ndarray:
    """Where a colour is not among the background's within a window, so that no sway explains it."""
    rows = background.reshape(-1, background.shape[2])
    seen = frame.reshape(rows.shape)
    excess = cv2.max(seen - cv2.dilate(rows, square(sway)), cv2.erode(rows, square(sway)) - seen)
    luma, blue, red = excess.reshape(frame.shape)
    return cv2.max(luma, cv2.max(blue, red) * CHROMA_WEIGHT) > slack


def score(energy: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """All cues in one plane, where 1 is just significant."""
    total = energy[0] * weight[0]
    for cue in range(1, CUES):
        cv2.accumulateProduct(energy[cue], weight[cue], total)
    return cv2.sqrt(total)


def distance(energy: np.ndarray) -> np.ndarray:
    """Each pixel's own distance from the background in levels, with no pooling."""
    return cv2.sqrt(cv2.scaleAdd(energy[1], CHROMA_WEIGHT**2, energy[0]))
