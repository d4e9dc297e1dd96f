"""The small network that `training` makes, and the planes that it sees of a frame."""

import threading
from importlib import resources

import cv2
import numpy as np

from bgsub.scene.planes import Tone, mean_filter, positive_part, square

STRIDE = 16  # it halves a picture four times, so its sides must be multiples of this

_threads = threading.local()  # an OpenCV network holds its buffers, and cannot be shared

PLANES = 13
PATCH = 5  # pixels; noise and the flutter of leaves move a patch's mean less than a pixel
# These bring the usual size of the first nine planes to about 1.
_SCALES = np.array([0.5] * 5 + [8] + [25] * 3, np.float32)[:, None, None]
_USUAL_CLARITY = 20  # contrast over noise, at which the last two planes are 0
_LEAST_LIGHT = np.float32(0.1)  # keeps the log of black finite


def padded(planes: np.ndarray) -> np.ndarray:
    """The planes with the last row and column repeated up to whole strides."""
    _, height, width = planes.shape
    if not (height % STRIDE or width % STRIDE):
        return planes
    return np.pad(planes, ((0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "edge")


def log_odds(planes: np.ndarray) -> np.ndarray:
    """From `features` of whole strides: the log odds that each pixel shows a thing."""
    network = _network()
    network.setInput(planes[None])
    # It answers at half size, with a channel for each of a cell's four pixels.
    cells = network.forward().reshape(2, 2, planes.shape[1] // 2, planes.shape[2] // 2)
    odds = np.empty(planes.shape[1:], np.float32)
    for row, column in np.ndindex(2, 2):
        odds[row::2, column::2] = cells[row, column]
    return odds


def _network() -> cv2.dnn.Net:
    if not hasattr(_threads, "network"):
        weights = resources.files("bgsub.scene.judge").joinpath("weights.onnx").read_bytes()
        _threads.network = cv2.dnn.readNetFromONNX(np.frombuffer(weights, np.uint8))
    return _threads.network


# What the network sees of a frame: planes that do not depend on the picture's contrast. The weights
# were learnt on exactly these planes, so a change here calls for `python -m training`.


def features(
    frame: np.ndarray, background: np.ndarray, precision: np.ndarray, tone: Tone
) -> np.ndarray:
    """The planes, as (PLANES, height, width). `precision` is that of `noise.precision`.

    Most are absolute values: so small a network would spend half its channels on taking them.
    """
    planes = np.empty((PLANES, *frame.shape[1:]), np.float32)
    seen = _light(frame[0], tone)
    expected = _light(background[0], tone)
    luma = frame[0] - background[0]
    # A shadow takes away chroma along with luma, and so leaves no residual in hue.
    dimming = cv2.min(seen / expected, 1.0)
    hue = cv2.absdiff(frame[1], dimming * background[1])
    hue += cv2.absdiff(frame[2], dimming * background[2])

    # The residual over its noise: in luma, in the mean luma of a patch, in hue, and in all.
    np.multiply(luma, precision[0], out=planes[0])
    np.multiply(mean_filter(luma, PATCH), precision[2], out=planes[1])
    np.multiply(hue, precision[1], out=planes[2])
    np.add(np.abs(planes[0]), planes[2], out=planes[3])

    # What is left of it if the background may have swayed by a patch.
    unswayed = _beyond_sway(frame[0], background[0], 2 * PATCH + 1)
    np.multiply(unswayed, precision[3], out=planes[4])

    # What tells a thing from a change of light: the gain, and whether texture is kept.
    log_seen = np.log(seen)
    log_expected = np.log(expected)
    np.subtract(log_seen, log_expected, out=planes[5])
    new_texture = log_seen - mean_filter(log_seen, PATCH)
    old_texture = log_expected - mean_filter(log_expected, PATCH)
    np.abs(new_texture, out=planes[6])
    np.abs(old_texture, out=planes[7])
    cv2.absdiff(new_texture, old_texture, planes[8])

    # A root keeps extremes from swamping the rest.
    unbounded = planes[: len(_SCALES)]
    unbounded *= _SCALES
    size = np.abs(unbounded)
    size += 1
    unbounded /= np.sqrt(size, out=size)

    # The residual as a share of the largest near it. An outline lies where that is a half.
    step = np.abs(luma) + hue
    largest = cv2.dilate(step, square(PATCH)) + 2 / precision[0]  # the noise keeps it from 0
    np.divide(2 * step, largest, out=planes[9])

    # The brightness, and the noise here and all around, which shows where leaves are near.
    planes[10] = log_seen
    here_and_around = precision[::3]
    np.log(here_and_around * np.float32(tone.contrast / _USUAL_CLARITY), out=planes[11:])
    return planes


def _beyond_sway(plane: np.ndarray, background: np.ndarray, side: int) -> np.ndarray:
    """How far each pixel lies outside the range of the background in a square around it."""
    lighter = plane - cv2.dilate(background, square(side))
    darker = cv2.erode(background, square(side)) - plane
    return positive_part(cv2.max(lighter, darker))


def _light(luma: np.ndarray, tone: Tone) -> np.ndarray:
    """The light on each pixel, where the picture's mean is about 1. It is never 0."""
    mean = tone.black + tone.contrast - tone.unlit
    return positive_part(luma - tone.unlit) * np.float32(1 / mean) + _LEAST_LIGHT
