"""Bring pictures of any depth, channel count and orientation to upright 8-bit RGB."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

OVERSHOOT = 12  # levels past the range that are put down to noise


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    """`orientation` is the tag of TIFF and EXIF, from 1 to 8."""
    image = image.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else image
    return image[
        :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1
    ]


def decode_with_opencv(data: bytes, flags: int) -> np.ndarray | None:
    """In OpenCV's own order of colours, and without its complaints on standard error."""
    logging = getattr(cv2.utils, "logging", cv2)  # where it is depends on the version
    level = logging.setLogLevel(0)
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None
    finally:
        logging.setLogLevel(level)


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

    def widened(self, image: np.ndarray) -> "Levels":
        """These levels if they hold the image, else wider ones. A live camera has no sample."""
        values = _colour_channels(image)
        if image.dtype.kind == "f" and not np.isfinite(values.sum()):
            values = values[np.isfinite(values)]
        low, high = float(values.min(initial=0)), float(values.max(initial=0))
        if (
            low * self.gain + self.offset >= -OVERSHOOT
            and high * self.gain + self.offset <= 255 + OVERSHOOT
        ):
            return self
        low, high = min(low, -self.offset / self.gain), max(high, (255 - self.offset) / self.gain)
        wider = Levels.of(
            [np.array([[low, high]]).astype(np.int64 if image.dtype.kind in "iu" else float)]
        )
        # Where no usual range fits, leave room, so that a dawn changes them seldom.
        is_usual = low == 0 and (image.dtype.kind in "iu" or wider.gain in (1, 255))
        return (
            wider
            if is_usual
            else Levels(wider.gain / 1.5, wider.offset / 1.5 + (low < 0) * 255 / 6)
        )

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
