"""Bring pictures of any depth and channel count to 8-bit RGB."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np


def deep_gain(peak: float) -> float:
    """The factor to 8 bits for integers whose depth is that of `peak`, such as 12 bits in 16."""
    return 255 / (2 ** max(8, int(peak).bit_length()) - 1)


class Levels(NamedTuple):
    """One linear map to 0-255 for a whole clip; one for each frame would make it flicker."""

    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, images: Iterable[np.ndarray]) -> "Levels":
        """Fit to a sample of the clip."""
        low, high, whole = 0.0, 0.0, True
        for image in images:
            if image.dtype == np.uint8:
                return cls()
            if image.dtype == bool:
                return cls(255.0)
            whole = image.dtype.kind in "iu"
            finite = _colour_channels(image)
            finite = finite[np.isfinite(finite)]
            low, high = (
                min(low, float(finite.min(initial=0))),
                max(high, float(finite.max(initial=0))),
            )
        if low >= 0 and (whole or 16 < high <= 255):
            return cls(deep_gain(high))
        if low >= 0 and 0.25 < high <= 1:
            return cls(255.0)
        gain = 255 / ((high - low) or 1)
        return cls(gain, -low * gain)

    def to_rgb(self, image: np.ndarray) -> np.ndarray:
        """Alpha is dropped."""
        image = _colour_channels(image)
        if image.dtype != np.uint8:
            scaled = np.nan_to_num(image.astype(np.float32) * self.gain + self.offset)
            image = np.clip(scaled + 0.5, 0, 255).astype(np.uint8)
        image = np.ascontiguousarray(image)
        return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image


def _colour_channels(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    return image[..., 0] if image.shape[2] < 3 else image[..., :3]
