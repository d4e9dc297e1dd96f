"""What an object looks like, by which it is told from another and found in a shared outline."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bgsub.scene.blob import Place, place_of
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


def place_in(reading: Reading, box: np.ndarray, width: int, margin: int = 0) -> Place:
    """Where a track's box lies at the working size. `width` is the full frame's."""
    left, top, right, bottom = box.tolist()
    scale = reading.mask.shape[1] / width
    return place_of((left, top, max(right - left, 1), max(bottom - top, 1)), scale, margin)


class Appearances:
    """Draws portraits from one frame.

    A portrait is a box resampled to (4, CELLS, CELLS). Its first plane is the share of each cell
    that the object covers, and the others are the colours times that share.
    """

    def __init__(self, reading: Reading, width: int):
        self._reading = reading
        self._scale = reading.mask.shape[1] / width

    def portrait(self, box: np.ndarray, margin: int = 0) -> np.ndarray:
        """Of a full-size box, with a margin of cells around it."""
        reading = self._reading
        side = CELLS + 2 * margin
        cell = bbox.sides(box) * self._scale / CELLS
        x, y = box[:2] * self._scale + cell * (0.5 - margin) - 0.5
        warp = np.array([[cell[0], 0, x], [0, cell[1], y]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        planes = [reading.confidence, *reading.frame]
        cells = [cv2.warpAffine(plane, warp, (side, side), flags=flags) for plane in planes]
        portrait = np.array(cells)
        portrait[0] /= 255
        portrait[1:] *= portrait[0] * COLOUR_WEIGHTS[:, None, None] / reading.lighting.tone.contrast
        return portrait

    def placed(self, boxes: np.ndarray, portraits: list[np.ndarray]) -> np.ndarray:
        """Move the boxes of objects that share an outline to where each looks most like itself.

        The best likeness is taken to be in front, and hides part of the others.
        """
        boxes = boxes.copy()
        likenesses = {
            at: _likeness(self.portrait(box, MOST_SHIFT), portrait)
            for at, (box, portrait) in enumerate(zip(boxes, portraits, strict=True))
        }
        in_front: list[int] = []
        while likenesses:
            fits = {
                at: _fit(likeness, portraits[at][0], _hidden(boxes[at], boxes[in_front]))
                for at, likeness in likenesses.items()
            }
            best = max(fits, key=lambda at: fits[at].max())
            shift = _likeliest(fits[best]) * bbox.sides(boxes[best]) / CELLS
            boxes[best] += np.tile(shift, 2)
            in_front.append(best)
            del likenesses[best]
        return boxes


def unlikeness(first: np.ndarray, second: np.ndarray) -> float:
    """How the colours of two portraits differ. For two people it is about 1."""
    ours, theirs = (_colours(one.reshape(4, BANDS, -1).mean(axis=2)) for one in (first, second))
    return float(abs(ours - theirs).mean())


def _colours(portrait: np.ndarray) -> np.ndarray:
    return portrait[1:] / (portrait[0] + np.float32(1e-3))


def _likeness(wide: np.ndarray, portrait: np.ndarray) -> np.ndarray:
    """From 0 to 1, for each shift within a wider portrait, and each cell."""
    colours = sliding_window_view(_colours(wide), (CELLS, CELLS), (1, 2))
    apart = abs(colours - _colours(portrait)[:, None, None]).sum(axis=0)
    return sliding_window_view(wide[0], (CELLS, CELLS)) * np.exp(-apart / ALIKE)


def _hidden(box: np.ndarray, others: np.ndarray) -> np.ndarray:
    """True on the cells of a wider portrait that lie in the ovals of other boxes."""
    steps = (np.arange(CELLS + 2 * MOST_SHIFT) + 0.5 - MOST_SHIFT) / CELLS
    positions = box[:2] + steps[:, None] * bbox.sides(box)  # x of each column, and y of each row
    radii = bbox.sides(others)[:, None] / 2
    squares = ((positions - bbox.centres(others)[:, None]) / radii) ** 2
    across = squares[:, None, :, 0]
    down = squares[:, :, None, 1]
    return (down + across < 1).any(axis=0)


def _fit(likeness: np.ndarray, cover: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The mean likeness over an object, for each shift."""
    seen = np.where(sliding_window_view(hidden, (CELLS, CELLS)), HIDDEN_LIKENESS, likeness)
    return np.tensordot(seen, cover / (cover.sum() + 1))


def _likeliest(fit: np.ndarray) -> np.ndarray:
    """The mean shift in x and y, by the fit and by nearness."""
    shifts = np.mgrid[-MOST_SHIFT : MOST_SHIFT + 1, -MOST_SHIFT : MOST_SHIFT + 1][::-1]
    remoteness = (shifts**2).sum(axis=0) / (2 * USUAL_SHIFT**2)
    odds = np.exp(SHARPNESS * (fit - fit.max()) - remoteness)
    return np.tensordot(shifts, odds / odds.sum())
