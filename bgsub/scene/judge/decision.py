"""The one decision: from a frame's residual and its noise to a confidence for each pixel."""

import math

import cv2
import numpy as np

from bgsub.scene.judge.features import features
from bgsub.scene.judge.network import log_odds, padded
from bgsub.scene.judge.windows import (
    CONTEXT,
    SUSPECT_DEVIATIONS,
    energy,
    suspects,
    windows_around,
)
from bgsub.scene.planes import Tone, above, mean_filter

SENSITIVITY_POWER = 3  # twice the sensitivity makes a thing 8 times as likely
CUT = 127  # of 255: even odds
DOUBTFUL = 40  # the least confidence that is worth following in time


def decide(
    frame: np.ndarray,
    background: np.ndarray,
    precision: np.ndarray,
    tone: Tone,
    sensitivity: float = 1,
) -> np.ndarray:
    """The confidence, from 0 to 255, that each pixel shows a thing. It is 0 far from any change.

    `precision` is that of `noise.precision`.
    """
    confidence = np.zeros(frame.shape[1:], np.uint8)
    for window in windows_around(suspects(frame - background, precision, tone, sensitivity)):
        part = (..., *window)
        found = judged(frame[part], background[part], precision[part], tone, sensitivity)
        np.maximum(confidence[window], found, out=confidence[window])
    return confidence


def judged(
    frame: np.ndarray, background: np.ndarray, precision: np.ndarray, tone: Tone, sensitivity: float
) -> np.ndarray:
    """The confidence in one window."""
    _, height, width = frame.shape
    planes = features(padded(frame), padded(background), padded(precision), tone)
    odds = log_odds(planes)[:height, :width]
    odds += SENSITIVITY_POWER * math.log(sensitivity)
    confidence = cv2.convertScaleAbs(np.tanh(odds / 2), alpha=127.5, beta=127.5)
    return cv2.max(confidence, _doubt(energy(frame - background, precision) * sensitivity**2))


def _doubt(energies: np.ndarray) -> np.ndarray:
    """A few pixels have no shape to be judged by. If they stand alone, time must judge them."""
    spot = mean_filter(energies, 3)
    side = 2 * CONTEXT + 1
    around = (side**2 * mean_filter(energies, side) - 25 * mean_filter(energies, 5)) / side**2
    ratio = spot / (SUSPECT_DEVIATIONS**2 * np.maximum(2 * around, 1))
    return cv2.convertScaleAbs(np.minimum(ratio * (2 * DOUBTFUL), CUT) * (ratio > 1 / 2))


def cut(confidence: np.ndarray) -> np.ndarray:
    """255 where a thing is more likely than not."""
    return above(confidence, CUT)
