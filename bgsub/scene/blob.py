"""A connected part of a frame that may be a thing."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from bgsub.scene.planes import as_mask, chosen_parts

Place = tuple[slice, slice]  # the rows and columns of a rectangle, as an index
EVERYWHERE: Place = (slice(0, None), slice(0, None))


def place_of(box: tuple[int, int, int, int], scale: float = 1, margin: int = 0) -> Place:
    """The index of an x, y, width and height in a plane `scale` times as large, with a margin."""
    left, top, width, height = box

    def span(first: int, length: int) -> slice:
        start = int(first * scale) - margin
        last = int((first + length - 1) * scale) + margin
        return slice(max(start, 0), last + 1)

    return span(top, height), span(left, width)


@dataclass(frozen=True, eq=False)
class Blob:
    """A connected part of a frame.

    `pixels` is a mask of 0 and 255, whose corner lies at `left` and `top` in the full frame.
    """

    left: int
    top: int
    pixels: np.ndarray
    confidence: float = 1.0  # that it is a thing, from 0 to 1

    @classmethod
    def cropped(cls, left: int, top: int, pixels: np.ndarray, confidence: float = 1.0) -> "Blob":
        """A blob without the empty margins of `pixels`."""
        x, y, width, height = cv2.boundingRect(pixels)
        return cls(left + x, top + y, pixels[y : y + height, x : x + width], confidence)

    @property
    def box(self) -> tuple[int, int, int, int]:
        """x, y, width and height."""
        return self.left, self.top, self.pixels.shape[1], self.pixels.shape[0]

    @property
    def edges(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom."""
        left, top, width, height = self.box
        return left, top, left + width, top + height

    @property
    def place(self) -> Place:
        return place_of(self.box)

    @cached_property
    def area(self) -> int:
        return cv2.countNonZero(self.pixels)

    def overlaps(self, other: "Blob") -> bool:
        """Whether they share a pixel."""
        left = max(self.left, other.left)
        top = max(self.top, other.top)
        ours = self.pixels[top - self.top :, left - self.left :]
        theirs = other.pixels[top - other.top :, left - other.left :]
        height, width = map(min, ours.shape, theirs.shape)
        return bool((ours[:height, :width] & theirs[:height, :width]).any())


def blobs_of(mask: np.ndarray, within: Place = EVERYWHERE) -> list[Blob]:
    """The connected parts of a mask. A part inside another's hole belongs to that one.

    It is quicker if a place is known `within` which they all lie.
    """
    blobs = []
    corner = (within[1].start, within[0].start)
    outlines, _ = cv2.findContours(
        mask[within], cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=corner
    )
    for outline in outlines:
        left, top, width, height = cv2.boundingRect(outline)
        pixels = mask[top : top + height, left : left + width].copy()
        if len(outlines) > 1:  # another may reach into its box
            own = np.zeros_like(pixels)
            pixels &= cv2.drawContours(own, [outline], 0, 255, cv2.FILLED, offset=(-left, -top))
        blobs.append(Blob(left, top, pixels))
    return blobs


def without_specks(mask: np.ndarray, min_area: float) -> np.ndarray:
    """Drop the objects of fewer than `min_area` pixels."""
    if min_area <= 1 or not cv2.countNonZero(mask):
        return mask
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    is_large = stats[:, cv2.CC_STAT_AREA] >= min_area
    return as_mask(chosen_parts(labels, is_large))
