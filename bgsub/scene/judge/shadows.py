"""Tell a shadow or a patch of light from a thing: the background's own texture shows through."""

import cv2
import numpy as np

from bgsub.scene.judge.features import PATCH
from bgsub.scene.judge.windows import SUSPECT_DEVIATIONS
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
    BLUR,
    ROUNDING,
    SAME_GAIN,
    Tone,
    gradients,
    mean_filter,
    positive_part,
    quantile,
    square,
    steepness,
)

WINDOW = 2 * BLUR + 1  # the least in which texture shows
MISFIT_SHARE = 0.25  # of the texture's energy: what a change of gain may leave unexplained
SAME_SURFACE = 0.7  # the correlation of slopes above which only the light has changed
OWN_SLOPE = 0.08  # of the light, for each pixel: an edge that the background does not explain
SOFTEST_OUTLINE = 4.0  # pixels over which a thing's contrast may build up; light takes more

# These stand for the greatest slope and contrast in a region, without a few stray pixels.
OUTLINE_QUANTILE = 0.95
CONTRAST_QUANTILE = 0.9
FEWEST_PIXELS = PATCH**2  # that say anything about texture or an edge


def _lit(picture: np.ndarray, unlit: float) -> np.ndarray:
    """The luma above the level of no light, which a change of light multiplies."""
    return positive_part(picture[0] - unlit)


def see_through(frame: np.ndarray, background: np.ndarray, unlit: float) -> np.ndarray:
    """True on the pixels where the frame is the background under more or less light."""
    seen = _lit(frame, unlit) + ROUNDING
    known = _lit(background, unlit) + ROUNDING
    seen_mean = mean_filter(seen, WINDOW)
    known_mean = mean_filter(known, WINDOW)
    ratio = seen / known
    gain = seen_mean / known_mean
    tint = np.abs(frame[1:] - ratio * background[1:])
    same_hue = tint[0] + tint[1] < SAME_GAIN / 2 * known_mean + ROUNDING
    texture = gain * (known - known_mean)
    excess = np.square(seen - seen_mean - texture) - MISFIT_SHARE * np.square(texture)
    same_texture = mean_filter(excess, WINDOW) < 0
    proven = (same_hue & same_texture).view(np.uint8)
    proven = cv2.morphologyEx(proven, cv2.MORPH_OPEN, square(5))  # less can match by chance
    if not proven.any():
        return proven.view(bool)
    # The window blurs a patch's rim, so pixels within its reach that have a like gain join it.
    reach = square(2 * WINDOW + 1)
    lightest = cv2.dilate(np.where(proven, gain, 0), reach)
    darkest = cv2.dilate(np.where(proven, 1 / gain, 0), reach)  # as one over the gain
    is_near_proof = lightest > 0
    is_light_enough = ratio * np.maximum(darkest, 1) > 1 - SAME_GAIN
    is_dark_enough = ratio < np.maximum(lightest, 1) * (1 + SAME_GAIN)
    return same_hue & is_near_proof & is_light_enough & is_dark_enough


def cast_shadows(reading: Reading) -> np.ndarray:
    """1 where the frame is plainly darker than the background, but of the same hue."""
    frame = reading.frame
    background = reading.background
    tone = reading.lighting.tone
    seen = mean_filter(_lit(frame, tone.unlit), 3) + ROUNDING
    known = mean_filter(_lit(background, tone.unlit), 3) + ROUNDING
    tint = np.abs(frame[1:] - seen / known * background[1:]).sum(axis=0)
    precision = reading.in_frame(reading.lighting.precision[0])
    significant = (known - seen) * precision > SUSPECT_DEVIATIONS
    slack = SAME_GAIN * known
    is_darker = seen < known - slack
    same_hue = mean_filter(tint, 3) < slack
    shadow = significant & is_darker & same_hue
    return cv2.morphologyEx(shadow.view(np.uint8), cv2.MORPH_OPEN, square(3))


def is_light(frame: np.ndarray, background: np.ndarray, inside: np.ndarray, tone: Tone) -> bool:
    """Whether a whole region, given with a margin, is only more or less light on the background.

    Either the background's texture stays put in it, or it has no outline of its own.
    """
    core = cv2.erode(inside, square(PATCH)) > 0
    dark = tone.contrast / 4  # added before the log, or noise would rule in dark parts
    seen = cv2.log(_lit(frame, tone.unlit) + dark)
    known = cv2.log(_lit(background, tone.unlit) + dark)
    if np.count_nonzero(core) >= FEWEST_PIXELS:
        new = np.array([slope[core] for slope in gradients(seen)])
        old = np.array([slope[core] for slope in gradients(known)])
        is_new_edge = np.hypot(*new) - 2 * np.hypot(*old) > OWN_SLOPE
        if np.count_nonzero(is_new_edge) >= FEWEST_PIXELS:
            return False  # someone stands in it
        strength = np.sqrt(np.vdot(new, new) * np.vdot(old, old))
        if np.vdot(new, old) > SAME_SURFACE * strength:
            return True
    gain = cv2.GaussianBlur(seen - known, (3, 3), 0)
    where = inside > 0
    steepest = quantile(steepness(gain)[where], OUTLINE_QUANTILE)
    strongest = quantile(np.abs(gain[where]), CONTRAST_QUANTILE)
    return strongest > SOFTEST_OUTLINE * steepest
