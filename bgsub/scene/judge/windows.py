"""S of one frame, and the windows around it in which the network draws outlines."""

import math

import cv2
import numpy as np

from bgsub.rpca.grouped import sparse_shares
from bgsub.scene.blob import Place
from bgsub.scene.judge.network import STRIDE
from bgsub.scene.model import Reading
from bgsub.scene.planes import Tone, as_levels, capped, mean_filter, square

SUSPECT_DEVIATIONS = 4.0  # of the residual in a 3x3 patch; noise alone seldom gets there
SUSPECT_SHARE = 0.08  # of the contrast, since a codec's key frames jolt even a calm picture
CONTEXT = 8  # pixels around what differs, in which the network sees the background
CALL_PIXELS = 2500  # a call costs as much as this many pixels, so near windows are joined

Edges = tuple[int, int, int, int]  # left, top, right, bottom


def energy(residual: np.ndarray, precision: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """The square of a residual over its noise. `precision` is one over the noise's deviations."""
    total = np.square(residual[0] * precision[0])
    for chroma in residual[1:]:
        cv2.accumulateSquare(chroma * precision[1], total)
    return total


def _patch_energies(residual: np.ndarray, precision: np.ndarray, tone: Tone) -> np.ndarray:
    finest = SUSPECT_DEVIATIONS / (SUSPECT_SHARE * tone.contrast)
    bounded = [capped(plane, finest) for plane in precision[:2]]
    return mean_filter(energy(residual, bounded), 3)


def suspects(
    residual: np.ndarray, precision: np.ndarray, tone: Tone, sensitivity: float
) -> np.ndarray:
    """1 where a frame's S is not zero, which is all that the decision needs of `sparse_in`."""
    least = SUSPECT_DEVIATIONS / sensitivity
    return (_patch_energies(residual, precision, tone) > least**2).view(np.uint8)


def sparse_in(reading: Reading) -> np.ndarray:
    """The share of each pixel's M - L that S holds, from 0 to 255: by D, and all of the mask."""
    if not reading.judged:
        return reading.mask
    lighting = reading.lighting
    precision = reading.in_frame(lighting.precision[:2])
    energies = _patch_energies(reading.frame - reading.background, precision, lighting.tone)
    shares = sparse_shares(np.sqrt(np.abs(energies)), SUSPECT_DEVIATIONS / lighting.sensitivity)
    return as_levels(shares) | reading.mask


def windows_around(marks: np.ndarray) -> list[Place]:
    """Windows that hold all that a mask marks, with some background around it."""
    if not cv2.countNonZero(marks):
        return []
    near = cv2.dilate(marks, square(2 * CONTEXT + 1))
    outlines, _ = cv2.findContours(near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    rectangles = map(cv2.boundingRect, outlines)
    boxes = [(x, y, x + width, y + height) for x, y, width, height in rectangles]
    height, width = marks.shape
    return [
        (_whole_strides(top, bottom, height), _whole_strides(left, right, width))
        for left, top, right, bottom in _joined(boxes)
    ]


def _joined(boxes: list[Edges]) -> list[Edges]:
    """The boxes, with two made into one wherever that is less work."""
    apart: list[Edges] = []
    while boxes:
        box = boxes.pop()
        for other in apart:
            left, top = map(min, box[:2], other[:2])
            right, bottom = map(max, box[2:], other[2:])
            both = left, top, right, bottom
            if _cost(both) <= _cost(box) + _cost(other):
                apart.remove(other)
                boxes.append(both)
                break
        else:
            apart.append(box)
    return apart


def _cost(box: Edges) -> int:
    left, top, right, bottom = box
    return (right - left) * (bottom - top) + CALL_PIXELS


def _whole_strides(first: int, last: int, limit: int) -> slice:
    """A span widened evenly to a multiple of the network's stride, as far as there is room."""
    length = min(STRIDE * math.ceil((last - first) / STRIDE), limit)
    centred = (first + last - length) // 2
    start = min(max(centred, 0), limit - length)
    return slice(start, start + length)
