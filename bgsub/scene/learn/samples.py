"""Hold a stretch's many pictures in half the room, since they set the peak of memory."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import cv2
import numpy as np

from bgsub.scene.planes import as_one_plane

STEPS = 32  # in each level: far finer than any noise, and 16 bits still reach four times white


class Pictures(Protocol):
    """A stack of pictures, or `Samples`."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> np.ndarray: ...
    def __iter__(self) -> Iterator[np.ndarray]: ...


def packed(picture: np.ndarray) -> np.ndarray:
    """A picture in 16 bits, as `Samples` holds it."""
    rows = as_one_plane(picture)
    return cv2.addWeighted(rows, STEPS, rows, 0, 0, dtype=cv2.CV_16S).reshape(picture.shape)


class Samples:
    """Takes `packed` pictures, and gives each back as a new float32 array."""

    def __init__(self, pictures: Iterable[np.ndarray]):
        self._pictures = list(pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __getitem__(self, index: int) -> np.ndarray:
        picture = self._pictures[index]
        rows = as_one_plane(picture)
        return cv2.addWeighted(rows, 1 / STEPS, rows, 0, 0, dtype=cv2.CV_32F).reshape(picture.shape)

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.__getitem__, range(len(self)))
