"""The one decision: from a frame's residual and its noise to a confidence for each pixel."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from bgsub.scene.blob import Blob, blobs_of
from bgsub.scene.geometry import size_of
from bgsub.scene.judge.network import PATCH, features, log_odds, padded
from bgsub.scene.judge.windows import (
    CONTEXT,
    SUSPECT_DEVIATIONS,
    energy,
    suspects,
    windows_around,
)
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
    SURROUND,
    Tone,
    above,
    capped,
    local_range,
    mean_filter,
    positive_part,
    square,
)

SENSITIVITY_POWER = 3  # twice the sensitivity makes a thing 8 times as likely
EVEN_ODDS = 0.5  # the confidence above which a pixel is in the mask
CUT = int(255 * EVEN_ODDS)
DOUBTFUL = 40  # the least confidence that is worth following in time
SHAKE_ERROR = np.float32(0.5)  # of the range around a pixel, by which a moved background is off

DISTINCT_AREA = 45  # pixels that differ by the whole contrast, or more that differ by less


def decide(
    frame: np.ndarray,
    background: np.ndarray,
    precision: np.ndarray,
    tone: Tone,
    sensitivity: float = 1,
    is_shaken: bool = False,
) -> np.ndarray:
    """The confidence, from 0 to 255, that each pixel shows a thing. It is 0 far from any change.

    `precision` is that of `noise.precision`. If the background was moved to a frame that
    `is_shaken`, its edges and specks are a little out of place, which alone is no change.
    """
    confidence = np.zeros(frame.shape[1:], np.uint8)
    residual = frame - background
    if is_shaken:
        allowance = SHAKE_ERROR * local_range(background[0])
        residual[0] = positive_part(np.abs(residual[0]) - allowance)
    for window in windows_around(suspects(residual, precision, tone, sensitivity)):
        # Copies, since NumPy is slow on the short rows of a view.
        seen, expected, own_precision = (
            picture[..., *window].copy() for picture in (frame, background, precision)
        )
        found = judged(seen, expected, own_precision, tone, sensitivity)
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
    # The logistic function, from 0 to 255.
    confidence = cv2.convertScaleAbs(np.tanh(odds / 2), alpha=127.5, beta=127.5)
    return cv2.max(confidence, _doubt(energy(frame - background, precision), sensitivity))


def _doubt(energies: np.ndarray, sensitivity: float) -> np.ndarray:
    """A confidence short of `CUT` for specks that stand out from their surroundings, else 0.

    A few pixels have no shape for the network to go by. As candidates, they can still prove to be
    things by travelling.
    """
    side = 2 * CONTEXT + 1
    own_part = (PATCH / side) ** 2 * mean_filter(energies, PATCH)
    around = mean_filter(energies, side) - own_part
    usual = np.maximum(around, 1 / (2 * sensitivity))
    scale = sensitivity * DOUBTFUL / SUSPECT_DEVIATIONS**2
    doubt = cv2.divide(mean_filter(energies, 3), usual, scale=scale, dtype=cv2.CV_8U)
    return capped(doubt, CUT) & above(doubt, DOUBTFUL)


def cut(confidence: np.ndarray) -> np.ndarray:
    """255 where a thing is more likely than not."""
    return above(confidence, CUT)


def with_doubts(mask: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """The mask, with the doubtful pixels near it.

    A model must not learn those either, or it would eat into a slow thing at its unsure parts.
    """
    near = cv2.dilate(mask, square(SURROUND))
    return mask | (above(confidence, DOUBTFUL) & near)


# What may be a thing, but is too doubtful or too small for the mask. A candidate counts only once
# it has persisted and travelled, which the tracker decides.


def distinct(reading: Reading, scale: float) -> np.ndarray:
    """The mask without what is very small or faint, in a frame `scale` times the working size.

    A codec's blotch or a leaf looks just like such a thing, so those are left as candidates.
    """
    mask = reading.mask.copy()
    lighting = reading.lighting
    # A codec's blotches have a fixed size in the full frame, so they shrink with `scale`.
    least = DISTINCT_AREA * lighting.tone.contrast / (lighting.sensitivity * scale)
    for blob in blobs_of(mask):
        if not _differs_by(least, blob, reading):
            mask[blob.place] &= ~blob.pixels
    return mask


def _differs_by(least: float, blob: Blob, reading: Reading) -> bool:
    """Whether the sizes of the blob's residuals add up to this much."""
    total = 0.0
    for seen, expected in zip(reading.frame, reading.background, strict=True):
        total += cv2.norm(seen[blob.place], expected[blob.place], cv2.NORM_L1, blob.pixels)
        if total >= least:  # luma alone mostly settles it
            return True
    return False


def candidates(
    confidence: np.ndarray, taken: np.ndarray, scale: tuple[float, float]
) -> Iterator[Blob]:
    """The parts of a plane of confidence that touch nothing `taken`, at `scale` times the size."""
    for blob in blobs_of(above(confidence, DOUBTFUL)):
        if cv2.countNonZero(taken[blob.place] & blob.pixels):
            continue
        own = confidence[blob.place] & blob.pixels
        peak = int(own.max())
        start = np.array([blob.left, blob.top])
        first = np.rint(start * scale).astype(int)
        last = np.rint((start + size_of(own)) * scale).astype(int)
        enlarged = cv2.resize(own, (last - first).tolist())
        pixels = above(enlarged, min(peak / 2, CUT))
        if cv2.countNonZero(pixels):
            left, top = first.tolist()
            yield Blob.cropped(left, top, pixels, peak / 255)
