"""Warps: 3 x 3 matrices that take places in one picture to the same places in another."""

import math

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of

IDENTITY = np.eye(3)
MOST_ZOOM = 1.22  # between a plate and a frame that it serves; further ones differ in sharpness


def shift(across: float, down: float) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], float)


def rescaled(warp: np.ndarray, scale: float) -> np.ndarray:
    """The same warp for pictures `scale` times as large."""
    factors = np.array([scale, scale, 1])
    return warp * np.outer(factors, 1 / factors)


def mapped(points: np.ndarray, warp: np.ndarray) -> np.ndarray:
    """Points are pairs of x and y along the last axis. Those behind the camera go far away."""
    moved = points.reshape(-1, 2) @ warp[:, :2].T + warp[:, 2]
    return (moved[:, :2] / np.maximum(moved[:, 2:], 1e-6)).reshape(points.shape)


def corners_of(size: Size) -> np.ndarray:
    return np.array([[0, 0], [size[0], 0], size, [0, size[1]]], float)


def travel(warp: np.ndarray, size: Size) -> float:
    """How far a warp moves the picture's corners at most, as a share of its diagonal."""
    corners = corners_of(size)
    return float(np.hypot(*(mapped(corners, warp) - corners).T).max()) / math.hypot(*size)


def zoom(warp: np.ndarray, size: Size) -> float:
    """The factor, at least 1, by which a warp enlarges or shrinks a picture."""
    area = cv2.contourArea(np.float32(mapped(corners_of(size), warp))) / math.prod(size)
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
    move, matrix = (
        (cv2.warpPerspective, warp)
        if warp[2, :2].any()
        else (cv2.warpAffine, warp[:2] / warp[2, 2])
    )
    for index in np.ndindex(picture.shape[:-2]):
        move(picture[index], matrix, size, out[index], method, border, outside or 0)
    return out


def footprint(warp: np.ndarray, source: Size, size: Size) -> np.ndarray:
    """1 where a picture of size `source`, so warped, shows something of its own, else 0."""
    corners = mapped(corners_of((source[0] - 1, source[1] - 1)), warp).clip(-1e4, 1e4)
    return cv2.fillConvexPoly(np.zeros(size[::-1], np.uint8), np.int32(np.rint(corners)), 1)
