"""Bring pictures of any depth and channel count to 8-bit RGB, and keep their contrast."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.rpca.regression import MAD_TO_SIGMA

STRAY_SHARE = 0.01  # of the pixels, at each end: hot and dead ones, and small things
SAMPLED_SIDE = 128  # pixels a side, or a few more, from which quantiles are taken
HEADROOM = 0.25  # of the bulk's range, on each side, for what the sample has missed
NOISE_LEVELS = 3.0  # once noise spans so many grey levels, more gain shows nothing more
# Contrast may fall this far short of the best, to keep the usual brightness or a small thing.
CONTRAST_GIVEN_UP = 4.0
OVERSHOOT = 12  # levels past the range that are put down to noise


class Extent(NamedTuple):
    """The values that some pictures use. Those from `low` to `high` are the bulk."""

    least: float  # like `most`, of patches and not of single pixels
    low: float
    high: float
    most: float
    noise: float
    is_whole: bool  # whether the values are integers

    @classmethod
    def of(cls, image: np.ndarray) -> "Extent":
        is_whole = image.dtype.kind in "iu"
        values = _bulk_sample(image)
        if not values.size:
            return cls(math.inf, math.inf, -math.inf, -math.inf, 0.0, is_whole)
        low, high = np.quantile(values, [STRAY_SHARE, 1 - STRAY_SHARE]).tolist()
        picture = _as_floats(_colour_channels(image), missing=low)
        patches = cv2.medianBlur(picture, 3)
        rows = picture[:: max(1, len(picture) // SAMPLED_SIDE)]
        # A second difference cancels slopes, and has six times the variance of the noise.
        bends = np.abs(np.diff(rows, 2, axis=1))
        noise = MAD_TO_SIGMA * float(np.median(bends)) / math.sqrt(6) if bends.size else 0.0
        least = min(float(patches.min()), low)
        most = max(float(patches.max()), high)
        return cls(least, low, high, most, noise, is_whole)

    def joined(self, other: "Extent") -> "Extent":
        return Extent(
            min(self.least, other.least),
            min(self.low, other.low),
            max(self.high, other.high),
            max(self.most, other.most),
            max(self.noise, other.noise),
            other.is_whole,
        )

    @property
    def best_gain(self) -> float:
        """The gain at which the bulk fills the grey levels, unless noise limits it first."""
        limits = [
            255 / (1 + 2 * HEADROOM) / (self.high - self.low) if self.high > self.low else math.inf,
            NOISE_LEVELS / self.noise if self.noise else math.inf,
            1.0 if self.is_whole else math.inf,
        ]
        return min(limits)


class Levels(NamedTuple):
    """One linear map to 0-255 for a whole clip; one for each frame would make it flicker."""

    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, images: Iterable[np.ndarray]) -> "Levels":
        """Fit to a sample of the clip."""
        extents = []
        for image in images:
            if image.dtype in (np.uint8, bool):
                return cls(255.0 if image.dtype == bool else 1.0)
            extents.append(Extent.of(image))
        return cls.holding(reduce(Extent.joined, extents)) if extents else cls()

    @classmethod
    def holding(cls, extent: Extent) -> "Levels":
        """The usual levels for such values, unless those would flatten the picture."""
        usual = cls.usual(extent)
        best = extent.best_gain
        is_blank = not best < math.inf or extent.low > extent.high
        if is_blank or usual.gain >= best / CONTRAST_GIVEN_UP:
            return usual
        margin = HEADROOM * (extent.high - extent.low)
        below = max(extent.low - extent.least - margin, 0)
        above = max(extent.most - extent.high - margin, 0)
        bulk = extent.high - extent.low + 2 * margin
        gain = min(max(255 / (below + bulk + above or 1), best / CONTRAST_GIVEN_UP), best)
        # The room beside the bulk goes to the small things, and any that is left to both sides.
        room = 255 / gain - bulk
        needed = min(below + above, room)
        under = needed * below / (below + above or 1) + (room - needed) / 2
        return cls(gain, -(extent.low - margin - under) * gain)

    @classmethod
    def usual(cls, extent: Extent) -> "Levels":
        """From black at 0 to the white of a depth, such as 12 bits in 16, or 1 for floats."""
        least = min(extent.least, 0)
        most = max(extent.most, 0)
        if least == 0 and (extent.is_whole or 16 < most <= 255):
            return cls(255 / (2 ** max(8, int(most).bit_length()) - 1))
        if least == 0 and 0.25 < most <= 1:
            return cls(255.0)
        gain = 255 / ((most - least) or 1)
        return cls(gain, -least * gain)

    def holds(self, image: np.ndarray, but_for: float = STRAY_SHARE) -> bool:
        """Whether no more than this share of the picture is cut off at black or white."""
        levels = _bulk_sample(image) * self.gain + self.offset
        beyond = (levels < -OVERSHOOT) | (levels > 255 + OVERSHOOT)
        return bool(beyond.sum() <= but_for * beyond.size)

    def widened(self, image: np.ndarray) -> "Levels":
        """These levels if they hold the image, else wider ones. A live camera has no sample."""
        if self.holds(image):
            return self
        black = -self.offset / self.gain
        white = (255 - self.offset) / self.gain
        extent = Extent.of(image)
        extent = Extent(black, black, white, white, 0.0, extent.is_whole).joined(extent)
        usual = self.usual(extent)
        if self.offset == usual.offset == 0 and (extent.is_whole or usual.gain in (1, 255)):
            return usual
        # With room to spare, so that a dawn changes them seldom.
        margin = HEADROOM * (extent.high - extent.low)
        gain = 255 / (extent.high - extent.low + 2 * margin)
        return Levels(gain, -(extent.low - margin) * gain)

    def to_rgb(self, image: np.ndarray) -> np.ndarray:
        """The image as 8-bit RGB. Alpha is dropped."""
        image = _colour_channels(image)
        if image.dtype != np.uint8:
            # Single precision would round away a small range on a large offset.
            exact: type[np.floating] = (
                np.float32 if image.itemsize <= 2 or not self.offset else np.float64
            )
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = np.nan_to_num(image.astype(exact) * self.gain + self.offset)
            image = np.clip(scaled + 0.5, 0, 255).astype(np.uint8)
        image = np.ascontiguousarray(image)
        return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image


def _bulk_sample(image: np.ndarray) -> np.ndarray:
    """Values from all over the picture, without those that mean no reading, such as a border's."""
    steps = (max(1, side // SAMPLED_SIDE) for side in image.shape[:2])
    values = _colour_channels(image)[tuple(slice(None, None, step) for step in steps)].ravel()
    is_read = np.isfinite(values) & (values != 0)
    if image.dtype.kind in "iu":
        is_read &= values != np.iinfo(image.dtype).max
    return values[is_read if is_read.any() else np.isfinite(values)].astype(np.float64)


def _as_floats(image: np.ndarray, missing: float) -> np.ndarray:
    """The image as floats, with `missing` where there is no reading."""
    with np.errstate(over="ignore"):
        floats = np.ascontiguousarray(image, np.float32)
    return np.where(np.isfinite(floats) & (floats != 0), floats, np.float32(missing))


def _colour_channels(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    return image[..., 0] if image.shape[2] < 3 else image[..., :3]
