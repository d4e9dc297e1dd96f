"""The one decision: from a frame's residual and its noise to a confidence for each pixel."""

import math

import cv2
import numpy as np

from bgsub.scene.blob import place_of
from bgsub.scene.judge.features import features
from bgsub.scene.judge.network import log_odds
from bgsub.scene.judge.shadows import WINDOW, see_through
from bgsub.scene.judge.windows import CONTEXT, SUSPECT_DEVIATIONS, energy, suspects, windows_around
from bgsub.scene.planes import Tone, mean_filter, square

SENSITIVITY_POWER = 3  # twice the sensitivity makes a thing 8 times as likely
CUT = 110  # of 255; a little under a half, since real outlines are softer than generated ones
DOUBTFUL = 20  # the least confidence that is worth following in time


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
    odds = log_odds(features(frame, background, precision, tone))
    odds += SENSITIVITY_POWER * math.log(sensitivity)
    confidence = cv2.convertScaleAbs(np.tanh(odds / 2), alpha=127.5, beta=127.5)
    if cv2.countNonZero(sure := cut(confidence)) > WINDOW**2:
        place = place_of(cv2.boundingRect(sure), margin=WINDOW)
        light = see_through(frame[:, *place], background[:, *place], tone.unlit).view(np.uint8)
        confidence[place][cv2.morphologyEx(light, cv2.MORPH_CLOSE, square(3)) > 0] = 0
    return cv2.max(confidence, _doubt(energy(frame - background, precision) * sensitivity**2))


def _doubt(energies: np.ndarray) -> np.ndarray:
    """A few pixels have no shape to be judged by. If they stand alone, time must judge them."""
    spot = mean_filter(energies, 3)
    side = 2 * CONTEXT + 1
    around = (side**2 * mean_filter(energies, side) - 25 * mean_filter(energies, 5)) / side**2
    ratio = spot / (SUSPECT_DEVIATIONS**2 * np.maximum(2 * around, 1))
    return cv2.convertScaleAbs(np.minimum(ratio * (2 * DOUBTFUL), CUT) * (ratio > 1 / 2))


def cut(confidence: np.ndarray) -> np.ndarray:
    """The mask, of 0 and 255."""
    return cv2.compare(confidence, CUT, cv2.CMP_GT)
