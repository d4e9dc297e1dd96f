"""Frames as the columns of a matrix, and back."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bgsub.errors import InputError


def to_matrix(frames: Iterable[np.ndarray]) -> np.ndarray:
    """M, with each frame flattened into one column. Integers become float32, at the same values."""
    pictures = [np.asarray(frame) for frame in frames]
    shapes = {picture.shape for picture in pictures}
    if len(shapes) != 1 or pictures[0].ndim not in (2, 3):
        raise InputError(f"to_matrix needs pictures of one shape, not {sorted(shapes) or 'none'}")
    stack = np.stack(pictures).reshape(len(pictures), -1)
    return np.ascontiguousarray(stack.T, np.result_type(stack.dtype, np.float32))


def to_frames(matrix: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The columns as an array of frames. `shape` is one frame's, such as (height, width, 3)."""
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or len(matrix) != math.prod(shape):
        raise InputError(f"a matrix of shape {matrix.shape} has no columns of shape {tuple(shape)}")
    return np.ascontiguousarray(matrix.T).reshape(-1, *shape)
