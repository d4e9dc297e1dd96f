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


def see_through(frame: np.ndarray, background: np.ndarray, unlit: float) -> np.ndarray:
    """True on the pixels where the frame is the background under more or less light."""
    seen, known = (positive_part(one[0] - unlit) + ROUNDING for one in (frame, background))
    seen_mean = mean_filter(seen, WINDOW)
    known_mean = mean_filter(known, WINDOW)
    ratio = seen / known
    gain = seen_mean / known_mean
    tint = np.abs(frame[1:] - ratio * background[1:])
    plausible = tint[0] + tint[1] < SAME_GAIN / 2 * known_mean + ROUNDING
    texture = gain * (known - known_mean)
    excess = np.square(seen - seen_mean - texture) - MISFIT_SHARE * np.square(texture)
    proven = (plausible & (mean_filter(excess, WINDOW) < 0)).view(np.uint8)
    proven = cv2.morphologyEx(proven, cv2.MORPH_OPEN, square(5))  # less can match by chance
    if not proven.any():
        return proven.view(bool)
    # The window blurs a patch's rim, so pixels within its reach that have a like gain join it.
    lightest = cv2.dilate(gain * proven, square(2 * WINDOW + 1))
    darkest = cv2.dilate(proven / gain, square(2 * WINDOW + 1))  # as one over the gain
    return (
        plausible
        & (lightest > 0)
        & (ratio * np.maximum(darkest, 1) > 1 - SAME_GAIN)
        & (ratio < np.maximum(lightest, 1) * (1 + SAME_GAIN))
    )


def cast_shadows(reading: Reading) -> np.ndarray:
    """1 where the frame is plainly darker than the background, but of the same hue."""
    frame = reading.frame
    background = reading.background
    tone = reading.lighting.tone
    seen, known = (
        mean_filter(positive_part(one[0] - tone.unlit), 3) + ROUNDING for one in (frame, background)
    )
    tint = np.abs(frame[1:] - seen / known * background[1:]).sum(axis=0)
    precision = reading.in_frame(reading.lighting.precision[0])
    significant = (known - seen) * precision > SUSPECT_DEVIATIONS
    slack = SAME_GAIN * known
    shadow = significant & (seen < known - slack) & (mean_filter(tint, 3) < slack)
    return cv2.morphologyEx(shadow.view(np.uint8), cv2.MORPH_OPEN, square(3))


def is_light(frame: np.ndarray, background: np.ndarray, inside: np.ndarray, tone: Tone) -> bool:
    """Whether a whole region, given with a margin, is only more or less light on the background.

    Either the background's texture stays put in it, or it has no outline of its own.
    """
    core = cv2.erode(inside, square(PATCH)) > 0
    seen, known = (
        cv2.log(positive_part(one[0] - tone.unlit) + tone.contrast / 4)
        for one in (frame, background)
    )
    if np.count_nonzero(core) >= PATCH**2:
        new, old = (np.array([slope[core] for slope in gradients(one)]) for one in (seen, known))
        if np.count_nonzero(np.hypot(*new) - 2 * np.hypot(*old) > OWN_SLOPE) >= PATCH**2:
            return False  # someone stands in it
        if np.vdot(new, old) > SAME_SURFACE * np.sqrt(np.vdot(new, new) * np.vdot(old, old)):
            return True
    gain = cv2.GaussianBlur(seen - known, (3, 3), 0)
    where = inside > 0
    outline = quantile(steepness(gain)[where], 0.95)
    return quantile(np.abs(gain[where]), 0.9) > SOFTEST_OUTLINE * outline
