"""The one decision: from a frame's residual and its noise to a confidence for each pixel."""

import math

import cv2
import numpy as np

from bgsub.scene.judge.features import features
from bgsub.scene.judge.network import log_odds
from bgsub.scene.judge.windows import changed_windows
from bgsub.scene.model import Verdict
from bgsub.scene.planes import Tone

SENSITIVITY_POWER = 3  # twice the sensitivity makes a thing 8 times as likely


def decide(
    frame: np.ndarray,
    background: np.ndarray,
    precision: np.ndarray,
    tone: Tone,
    sensitivity: float = 1,
) -> Verdict:
    """`precision` is that of `noise.precision`."""
    verdict = Verdict.of_nothing(frame)
    bias = SENSITIVITY_POWER * math.log(sensitivity)
    for window in changed_windows((frame - background) * np.float32(sensitivity), precision):
        part = (..., *window)
        odds = log_odds(features(frame[part], background[part], precision[part], tone))
        odds[0] += bias
        for plane, found in zip(verdict, odds, strict=True):
            chance = cv2.convertScaleAbs(np.tanh(found / 2), alpha=127.5, beta=127.5)
            np.maximum(plane[window], chance, out=plane[window])
    return verdict


def cut(verdict: Verdict) -> np.ndarray:
    """The mask, 0 or 255: where a thing is more likely than not."""
    return cv2.compare(verdict.thing, 127, cv2.CMP_GT)
