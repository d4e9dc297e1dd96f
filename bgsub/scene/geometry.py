"""Sizes, and warps: 3 x 3 matrices that take places in one picture to the same in another.

Pictures change size in one way only, so that all copies of a frame line up.
"""

import math

import cv2
import numpy as np

Size = tuple[int, int]  # width, height

IDENTITY = np.eye(3)
MOST_ZOOM = 1.22  # between a plate and a frame that it serves; further ones differ in sharpness


def size_of(picture: np.ndarray) -> Size:
    """The width and height of one plane, or of a stack of planes."""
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


def shift(across: float, down: float) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], float)


def scaling(factor: float) -> np.ndarray:
    return np.diag([factor, factor, 1.0])


def rescaled(warp: np.ndarray, scale: float) -> np.ndarray:
    """The same warp for pictures `scale` times as large."""
    factors = np.array([scale, scale, 1])
    return warp * np.outer(factors, 1 / factors)


def mapped(points: np.ndarray, warp: np.ndarray) -> np.ndarray:
    """Where a warp takes some points.

    Points are pairs of x and y along the last axis. Those behind the camera go far away.
    """
    moved = points.reshape(-1, 2) @ warp[:, :2].T + warp[:, 2]
    return (moved[:, :2] / np.maximum(moved[:, 2:], 1e-6)).reshape(points.shape)


def corners_of(size: Size) -> np.ndarray:
    return np.array([[0, 0], [size[0], 0], size, [0, size[1]]], float)


def travel(warp: np.ndarray, size: Size) -> float:
    """How far a warp moves the picture's corners at most, as a share of its diagonal."""
    corners = corners_of(size)
    return float(np.hypot(*(mapped(corners, warp) - corners).T).max()) / math.hypot(*size)


def distance(first: np.ndarray, second: np.ndarray, size: Size) -> float:
    """The `travel` between two pictures, given the warp from each to the same coordinates."""
    return travel(np.linalg.inv(first) @ second, size)


def area_after(warp: np.ndarray, size: Size) -> float:
    """How many pixels a picture of this size covers, once warped."""
    return cv2.contourArea(np.float32(mapped(corners_of(size), warp)))


def zoom(warp: np.ndarray, size: Size) -> float:
    """The factor, at least 1, by which a warp enlarges or shrinks a picture."""
    area = area_after(warp, size) / math.prod(size)
    return math.sqrt(max(area, 1 / max(area, 1e-9)))


def warped(
    picture: np.ndarray,
    warp: np.ndarray | None,
    size: Size | None = None,
    outside: float | None = None,
    method: int = cv2.INTER_LINEAR,
) -> np.ndarray:
    """A plane or a stack, moved. Its edge goes on outside it, unless `outside` gives a level."""
    if warp is None:
        return picture
    size = size or size_of(picture)
    out = np.empty((*picture.shape[:-2], size[1], size[0]), picture.dtype)
    border = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
    if warp[2, :2].any():
        move = cv2.warpPerspective
        matrix = warp
    else:  # it has no perspective, and an affine warp is quicker
        move = cv2.warpAffine
        matrix = warp[:2] / warp[2, 2]
    for index in np.ndindex(picture.shape[:-2]):
        move(picture[index], matrix, size, out[index], method, border, outside or 0)
    return out


def footprint(warp: np.ndarray, source: Size, size: Size) -> np.ndarray:
    """1 where a picture of size `source`, so warped, shows something of its own, else 0."""
    last_pixel = source[0] - 1, source[1] - 1
    corners = mapped(corners_of(last_pixel), warp).clip(-1e4, 1e4)  # or the integers overflow
    area = np.zeros(size[::-1], np.uint8)
    return cv2.fillConvexPoly(area, np.int32(np.rint(corners)), 1)
