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


def cast_shadows(reading: Reading) -> np.ndarray:
    """1 where the frame is plainly darker than the background, but of the same hue."""
    frame, background, tone = reading.frame, reading.background, reading.lighting.tone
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
    gain, where = cv2.GaussianBlur(seen - known, (3, 3), 0), inside > 0
    outline = quantile(steepness(gain)[where], 0.95)
    return quantile(np.abs(gain[where]), 0.9) > SOFTEST_OUTLINE * outline
