"""Tell a shadow or a patch of light from a thing: the background's own texture shows through."""

import cv2
import numpy as np

from bgsub.scene.judge.features import PATCH
from bgsub.scene.judge.windows import SUSPECT_DEVIATIONS
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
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
