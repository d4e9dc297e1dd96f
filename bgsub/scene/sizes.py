"""Sizes, and the one way that pictures change size, so that all copies of a frame line up."""

import math

import cv2
import numpy as np

Size = tuple[int, int]  # width, height


def size_of(picture: np.ndarray) -> Size:
    """Of one plane, or of a stack of planes."""
    return picture.shape[-1], picture.shape[-2]


def size_within(size: Size, pixels: int) -> Size:
    """`size` divided by the least whole number that leaves about `pixels` or fewer."""
    factor = math.ceil(math.sqrt(size[0] * size[1] / pixels))
    return max(1, round(size[0] / factor)), max(1, round(size[1] / factor))


def fitted(size: Size, width: int, pixel_aspect: float = 1) -> Size:
    """The shape that a player shows, no wider than `width`."""
    scale = min(1, width / (size[0] * pixel_aspect))
    return max(1, round(size[0] * pixel_aspect * scale)), max(1, round(size[1] * scale))


def resample(image: np.ndarray, size: Size) -> np.ndarray:
    """An image of one or more interleaved channels at another size, without aliasing."""
    while image.shape[1] >= 2 * size[0] and image.shape[0] >= 2 * size[1]:
        # Halving linearly is an area average, and far quicker than OpenCV's general one.
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2))
    return image if image.shape[1::-1] == size else cv2.resize(image, size)
