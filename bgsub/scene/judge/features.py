"""What the network sees of a frame: planes that do not depend on the picture's contrast.

The weights were learnt on exactly these planes, so a change here calls for `python -m training`.
"""

import cv2
import numpy as np

from bgsub.scene.planes import Tone, mean_filter, positive_part

PLANES = 9
PATCH = 5  # pixels; noise and the flutter of leaves move a patch's mean less than a pixel


def features(
    frame: np.ndarray, background: np.ndarray, precision: np.ndarray, tone: Tone
) -> np.ndarray:
    """The planes, as (PLANES, height, width). `precision` is one over the noise's deviations.

    Four hold the residual over its noise: in luma, in the mean luma of a patch, and in hue. Four
    tell a thing from a change of light: the ratio of frame to background, the texture of each,
    and the frame's brightness. The last is the noise itself, which shows where leaves are near.
    """
    planes = np.empty((PLANES, *frame.shape[1:]), np.float32)
    residual = frame[0] - background[0]
    np.multiply(residual, precision[0], out=planes[0])
    np.multiply(mean_filter(residual, PATCH), precision[2], out=planes[1])

    seen = _light(frame[0], tone)
    expected = _light(background[0], tone)
    # A shadow takes away chroma along with luma, and so leaves no residual in hue.
    np.subtract(frame[1:], cv2.min(seen / expected, 1.0) * background[1:], out=planes[2:4])
    planes[2:4] *= precision[1]

    log_seen = np.log(seen)
    log_expected = np.log(expected)
    np.subtract(log_seen, log_expected, out=planes[4])
    np.subtract(log_seen, mean_filter(log_seen, PATCH), out=planes[5])
    np.subtract(log_expected, mean_filter(log_expected, PATCH), out=planes[6])
    planes[7] = log_seen
    np.log(precision[0] * np.float32(tone.contrast / 20), out=planes[8])
    # Each plane's usual size becomes about 1, and the root keeps extremes from swamping the rest.
    planes *= np.float32([0.5, 0.5, 0.5, 0.5, 8, 25, 25, 1.5, 1.5])[:, None, None]
    size = np.abs(planes)
    size += 1
    planes /= np.sqrt(size, out=size)
    return planes


def _light(luma: np.ndarray, tone: Tone) -> np.ndarray:
    """The light on each pixel, where the picture's mean is about 1. It is never 0."""
    mean = tone.black + tone.contrast - tone.unlit
    return positive_part(luma - tone.unlit) * np.float32(1 / mean) + np.float32(0.1)
