"""Burnt-out highlights do not follow a change of exposure as the rest of the picture does."""

import cv2
import numpy as np

from bgsub.scene.planes import SAME_GAIN, square

BURNT_LEVEL = 232  # short of 255, since a plate is a mean over samples in varied light


def _burnt(picture: np.ndarray) -> np.ndarray:
    """Where red, green or blue is at its limit, near enough in any convention and order."""
    luma, first, second = picture
    # Roughly how far each lies above the luma, in the conversions from YUV to RGB.
    red_or_blue = 1.6 * np.maximum(first, second)
    green = -0.5 * (first + second)
    return luma + np.maximum(red_or_blue, green) > BURNT_LEVEL


def doubtful_area(plate: np.ndarray, background: np.ndarray, gain: np.ndarray) -> np.ndarray | None:
    """Where L cannot be right: a highlight of unknown strength dimmed, or a colour burnt out."""
    dimmed = gain < 1 - SAME_GAIN
    lifted = gain > 1 + SAME_GAIN
    if not (dimmed.any() or lifted.any()):
        return None
    area = (dimmed & _burnt(plate)) | (lifted & _burnt(background))
    return cv2.dilate(area.view(np.uint8), square(3)) if area.any() else None


def restore(unlit: np.ndarray, frame: np.ndarray, reference: np.ndarray) -> None:
    """Copy the reference into `unlit` where the frame burnt out, and so came out too dark."""
    np.copyto(unlit, reference, where=_burnt(frame) & (reference[0] > unlit[0]))


def excused(frame: np.ndarray, background: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The background, with the frame's own pixels where they are what a highlight could be."""
    could_be = (doubtful > 0) & ((frame[0] > background[0]) | _burnt(frame))
    return np.where(could_be, frame, background)
