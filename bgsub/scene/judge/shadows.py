"""Find where the background's own texture shows through: a shadow or a patch of light."""

import cv2
import numpy as np

from bgsub.scene.planes import mean_filter, square

WINDOW = 7
MISFIT_SHARE = 0.25  # of the texture's energy: what a change of gain may leave unexplained
LEAST_LIGHT = 0.4  # darker than this, the texture is lost in noise
TINT_SHARE = 0.05  # of the brightness: skylight makes shadows a little blue
PROOF = 5  # a narrower patch can match by chance
REACH = 15  # the window blurs a patch's rim, so pixels this near with a like gain join it
GAIN_SLACK = 0.1
BLACK_LEVELS = 2.0  # keeps ratios calm near black


def see_through(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    """True where the frame is the background under more or less light."""
    seen, known = frame[0] + BLACK_LEVELS, background[0] + BLACK_LEVELS
    seen_mean, known_mean = mean_filter(seen, WINDOW), mean_filter(known, WINDOW)
    ratio, gain = seen / known, seen_mean / known_mean
    tint = np.abs(frame[1:] - ratio * background[1:])
    plausible = (ratio > LEAST_LIGHT) & (tint[0] + tint[1] < TINT_SHARE * known_mean + BLACK_LEVELS)
    texture = gain * (known - known_mean)
    excess = np.square(seen - seen_mean - texture) - MISFIT_SHARE * np.square(texture)
    proven = (plausible & (mean_filter(excess, WINDOW) < 0)).view(np.uint8)
    proven = cv2.morphologyEx(proven, cv2.MORPH_OPEN, square(PROOF))
    if not proven.any():
        return proven.view(bool)
    lightest = cv2.dilate(gain * proven, square(REACH))
    darkest = cv2.dilate(proven / gain, square(REACH))  # as one over the gain
    return (
        plausible
        & (lightest > 0)
        & (ratio * cv2.max(darkest, 1) > 1 - GAIN_SLACK)
        & (ratio < cv2.max(lightest, 1) * (1 + GAIN_SLACK))
    )
