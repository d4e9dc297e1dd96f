"""Quick operations on pictures of three 8-bit planes, in the levels that video is stored in."""

import cv2
import numpy as np

from bgsub.scene.geometry import Size
from bgsub.scene.planes import SCALES, ZEROS, as_one_plane


def enlarged(picture: np.ndarray, size: Size) -> np.ndarray:
    """A picture in the form of `scene.planes`, as 8-bit planes of a larger size."""
    out = np.empty((3, size[1], size[0]), np.uint8)
    for plane, small, zero, scale in zip(out, picture, ZEROS, SCALES, strict=True):
        cv2.resize(cv2.convertScaleAbs(small, alpha=1 / scale, beta=zero), size, plane)
    return out


def to_float(picture: np.ndarray) -> np.ndarray:
    """From 8-bit planes to the form of `scene.planes`."""
    zeros = np.array(ZEROS, np.float32)[:, None, None]
    scales = np.array(SCALES, np.float32)[:, None, None]
    return (picture - zeros) * scales


def weighted_sum(
    first: np.ndarray, first_weight: float, second: np.ndarray, second_weight: float, offset: float
) -> np.ndarray:
    """A weighted sum of two stacks of planes, rounded and clipped to 8 bits."""
    total = cv2.addWeighted(
        as_one_plane(first), first_weight, as_one_plane(second), second_weight, offset
    )
    return total.reshape(first.shape)


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pixel, the difference in luma or that in chroma, whichever is greater."""
    luma, blue, red = (cv2.absdiff(*pair) for pair in zip(first, second, strict=True))
    chroma = cv2.add(blue, red, dst=blue)
    return cv2.max(luma, chroma, dst=luma)


def median(pictures: list[np.ndarray]) -> np.ndarray:
    planes = [as_one_plane(picture) for picture in pictures]
    return quantile(planes, 1 / 2).reshape(pictures[0].shape)


def nearest(pictures: list[np.ndarray], level: int) -> np.ndarray:
    """Each pixel from the picture that is nearest to a level around it."""
    flat = np.full_like(pictures[0], level)
    best = pictures[0].copy()
    least = np.full_like(best[0], 255)
    for picture in pictures:
        away = cv2.blur(distance(picture, flat), (5, 5))
        is_nearer = cv2.compare(away, least, cv2.CMP_LT)
        for plane, out in zip(picture, best, strict=True):
            cv2.copyTo(plane, is_nearer, out)
        least = cv2.min(least, away)
    return best


def quantile(planes: list[np.ndarray], share: float) -> np.ndarray:
    """A quantile of several planes, for each pixel.

    A partial bubble sort of whole planes is far quicker than `np.quantile`.
    """
    planes = list(planes)
    rank = int(len(planes) * share)
    for end in reversed(range(rank, len(planes))):
        for at in range(end):
            pair = planes[at : at + 2]
            planes[at] = cv2.min(*pair)
            planes[at + 1] = cv2.max(*pair)
    return planes[rank]


def step(plane: np.ndarray, towards: np.ndarray, free: np.ndarray, *along: np.ndarray) -> None:
    """Move a plane, and others along with it, by one level where `free` is 1."""
    up = cv2.compare(towards, plane, cv2.CMP_GT) & free
    down = cv2.compare(towards, plane, cv2.CMP_LT) & free
    for moved in (plane, *along):
        cv2.subtract(cv2.add(moved, up), down, dst=moved)
