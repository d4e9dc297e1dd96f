"""What an object looks like, by which it is told from another and found in a shared outline."""

import cv2
import numpy as np

from bgsub.scene.model import Reading
from bgsub.tracking import bbox

CELLS = 12  # along each side of a portrait
BANDS = 4  # two portraits are compared by this many bands, since limbs move from side to side
COLOUR_WEIGHTS = np.array([8, 24, 24], np.float32)  # of luma and chroma, over the contrast
USUAL_SHIFT = 1.5  # cells between an object and where it is expected
MOST_SHIFT = 4  # and the farthest that it is sought
SHARPNESS = 20.0  # how much a better likeness outweighs a longer way
HIDDEN_LIKENESS = 0.4  # of a cell that lies behind another object
ALIKE = 1.5  # cells whose colours differ by this have a likeness of 1/e

_BAND_MEAN = np.full(CELLS**2 // BANDS, BANDS / CELLS**2, np.float32)
_WIDE = CELLS + 2 * MOST_SHIFT  # the side of a portrait that has room for every shift
_SHIFTS = np.mgrid[-MOST_SHIFT : MOST_SHIFT + 1, -MOST_SHIFT : MOST_SHIFT + 1][::-1].reshape(2, -1)
_REMOTENESS = (_SHIFTS**2).sum(axis=0) / (2 * USUAL_SHIFT**2)
_STEPS = (np.arange(_WIDE)[:, None] + 0.5 - MOST_SHIFT) / CELLS  # of its cells, across its box
# With a wide portrait's rows laid end to end, each shift's cells are one run, which is quick.
_RUN = (CELLS - 1) * _WIDE + CELLS


class Appearances:
    """Draws portraits from one frame.

    A portrait is a box resampled to (4, CELLS, CELLS). Its first plane is the share of each cell
    that the object covers, and the others are the colours times that share.
    """

    def __init__(self, reading: Reading, width: int):
        self._reading = reading
        self._scale = reading.mask.shape[1] / width

    def portraits(self, boxes: np.ndarray, margin: int = 0) -> np.ndarray:
        """One for each full-size box, with a margin of cells around it."""
        reading = self._reading
        side = CELLS + 2 * margin
        corners = boxes[:, :2, None] * self._scale
        cells = bbox.sides(boxes)[:, :, None] * (self._scale / CELLS)
        places = corners + cells * (np.arange(side) + (0.5 - margin)) - 0.5  # x and y of the cells
        # OpenCV takes all the boxes at once, each as one row of places.
        grid = np.empty((2, len(boxes), side, side), np.float32)
        grid[0] = places[:, 0, None]
        grid[1] = places[:, 1, :, None]
        across, down = grid.reshape(2, len(boxes), -1)
        portraits = np.empty((len(boxes), 4, side, side), np.float32)
        for at, plane in enumerate((reading.confidence, *reading.frame)):
            portraits[:, at] = cv2.remap(plane, across, down, cv2.INTER_LINEAR).reshape(
                -1, side, side
            )
        cover = portraits[:, :1]
        cover /= 255
        portraits[:, 1:] *= cover * COLOUR_WEIGHTS[:, None, None] / reading.lighting.tone.contrast
        return portraits

    def placed(self, boxes: np.ndarray, portraits: np.ndarray) -> np.ndarray:
        """Move the boxes of objects that share an outline to where each looks most like itself.

        The best likeness is taken to be in front, and hides part of the others.
        """
        boxes = boxes.copy()
        known = np.zeros((len(boxes), 4, CELLS, _WIDE), np.float32)
        known[..., :CELLS] = portraits
        known = known.reshape(len(boxes), 4, -1)[..., :_RUN]
        likeness = _likeness(self.portraits(boxes, MOST_SHIFT), known)
        cover = known[:, 0] / (known[:, 0].sum(axis=1, keepdims=True) + 1)
        behind = list(range(len(boxes)))
        while behind:
            fits = [likeness[at] @ cover[at] for at in behind]
            best = max(range(len(fits)), key=lambda place: fits[place].max())
            front = behind.pop(best)
            shift = _likeliest(fits[best]) * bbox.sides(boxes[front]) / CELLS
            boxes[front] += np.concatenate([shift, shift])
            for at in behind:
                hidden = _runs(_hidden(boxes[at], boxes[front]))
                np.copyto(likeness[at].reshape(hidden.shape), HIDDEN_LIKENESS, where=hidden)
        return boxes


def unlikeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How the colours of paired portraits differ. For two people it is about 1."""
    both = np.concatenate([first, second])
    colours = _colours(both.reshape(len(both), 4, BANDS, -1) @ _BAND_MEAN)
    return abs(colours[: len(first)] - colours[len(first) :]).sum(axis=(1, 2)) / (3 * BANDS)


def _colours(portraits: np.ndarray) -> np.ndarray:
    return portraits[:, 1:] / (portraits[:, :1] + np.float32(1e-3))


def _runs(wide: np.ndarray) -> np.ndarray:
    """A view of wide planes as (..., shift down, shift across, `_RUN` cells)."""
    wide = np.ascontiguousarray(wide)
    shifts = 2 * MOST_SHIFT + 1
    shape = *wide.shape[:-2], shifts, shifts, _RUN
    return np.ndarray(shape, wide.dtype, wide, strides=(*wide.strides, wide.itemsize))


def _likeness(wide: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From 0 to 1: for each object, each shift within its wide portrait, and each cell."""
    apart = _runs(_colours(wide)) - _colours(known)[:, :, None, None]
    likeness = np.abs(apart, out=apart).sum(axis=1)
    likeness *= -1 / ALIKE
    np.exp(likeness, out=likeness)
    likeness *= _runs(wide[:, 0])
    return likeness.reshape(len(wide), -1, _RUN)


def _hidden(box: np.ndarray, other: np.ndarray) -> np.ndarray:
    """True on the cells of a wide portrait that lie in the oval of another box."""
    positions = box[:2] + _STEPS * bbox.sides(box)  # x of each column, and y of each row
    squares = ((positions - bbox.centres(other)) / (bbox.sides(other) / 2)) ** 2
    return squares[:, 1:] + squares[:, 0] < 1


def _likeliest(fit: np.ndarray) -> np.ndarray:
    """The mean shift in x and y, by the fit and by nearness."""
    odds = np.exp(SHARPNESS * (fit - fit.max()) - _REMOTENESS)
    return _SHIFTS @ odds / odds.sum()
