"""Run the small network that `training` makes, with OpenCV."""

import threading
from importlib import resources

import cv2
import numpy as np

STRIDE = 16  # it halves a picture four times, so its sides must be multiples of this

_threads = threading.local()  # an OpenCV network holds its buffers, and cannot be shared


def padded(planes: np.ndarray) -> np.ndarray:
    """With the last row and column repeated up to whole strides."""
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
