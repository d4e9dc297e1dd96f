"""A decoded frame, kept in the decoder's own layout until something needs another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.geometry import Size, resample
from bgsub.scene.planes import SCALES, ZEROS


class Colours(NamedTuple):
    """A luma and chroma convention, given by the shares of red and blue in luma."""

    red: float
    blue: float

    @property
    def from_rgb(self) -> np.ndarray:
        luma = np.array([self.red, 1 - self.red - self.blue, self.blue])
        blue = np.eye(3)[2] - luma
        red = np.eye(3)[0] - luma
        return np.array([luma, blue / (2 - 2 * self.blue), red / (2 - 2 * self.red)], np.float32)

    @property
    def name(self) -> str:
        return next(name for name, colours in MATRICES.items() if colours == self)

    def to_rgb(self, planes: np.ndarray) -> np.ndarray:
        """8-bit RGB from the planes that `Picture.planes` gives."""
        rgb = cv2.transform(cv2.merge(list(planes)), np.linalg.inv(self.from_rgb))
        return cv2.convertScaleAbs(np.maximum(rgb, 0, out=rgb))


BT601 = Colours(0.299, 0.114)
MATRICES = {"bt601": BT601, "bt709": Colours(0.2126, 0.0722), "bt2020": Colours(0.2627, 0.0593)}
BGR = Colours(BT601.blue, BT601.red)  # for data in OpenCV's order, which `rgb` then keeps


def usual_matrix(size: Size) -> str:
    """What players assume of untagged video."""
    return "bt709" if max(size) >= 1280 or min(size) > 576 else "bt601"


@lru_cache(maxsize=1)
def no_pixels(size: Size) -> np.ndarray:
    """The data of a picture of which only the size is known."""
    return np.empty((size[1], size[0], 0), np.uint8)


class Reduced:
    """A frame at the working size, in 8 bits: RGB in these `colours`, or else video levels."""

    def __init__(self, channels: Sequence[np.ndarray], colours: Colours | None = None):
        self._channels = channels
        self._colours = colours

    def __reduce__(self) -> tuple[type["Reduced"], tuple[object, ...]]:
        return Reduced, (self._channels, self._colours)  # the planes would be four times as large

    def compact(self) -> "Reduced":
        """A copy to be kept long, which takes only `nbytes` until its planes are asked for."""
        return Reduced([plane.copy() for plane in self._channels], self._colours)

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self._channels)

    @cached_property
    def planes(self) -> np.ndarray:
        """float32 (3, height, width): luma from 0 to 255, then chroma centred on 0."""
        if self._colours:
            rgb = np.array(self._channels, np.float32)
            return (self._colours.from_rgb @ rgb.reshape(3, -1)).reshape(rgb.shape)
        planes = np.empty((3, *self._channels[0].shape), np.float32)
        for out, plane, zero, scale in zip(planes, self._channels, ZEROS, SCALES, strict=True):
            cv2.addWeighted(plane, scale, plane, 0, -zero * scale, out, cv2.CV_32F)
        return planes


@dataclass(frozen=True, eq=False)
class Picture:
    """A decoded frame, with its number and time.

    `data` is 8-bit: RGB (height, width, 3), or planar 4:2:0 (height * 3 / 2, width).
    """

    index: int
    time: float
    data: np.ndarray
    colours: Colours = BT601
    after_gap: bool = False  # the recording was off for some time before this frame
    after_damage: bool = False  # a quick look's decoder has complained since its last frame

    @property
    def has_pixels(self) -> bool:
        return bool(self.data.size)

    def without_pixels(self) -> "Picture":
        return replace(self, data=no_pixels(self.size)) if self.has_pixels else self

    @property
    def size(self) -> Size:
        height, width = self.data.shape[:2]
        is_planar = self.data.ndim == 2
        return width, (height * 2 // 3 if is_planar else height)

    def planes(self, size: Size) -> np.ndarray:
        """The frame at this size, as the planes of `Reduced`."""
        return self.reduced(size).planes

    def reduced(self, size: Size) -> Reduced:
        is_halved = 2 * size[0] <= self.size[0] + 1 and min(self.size) > 1
        if self.data.ndim == 3 and not is_halved:
            return Reduced(cv2.split(resample(self.data, size)), self.colours)
        channels = self.half if is_halved else self._yuv()
        return Reduced([resample(plane, size) for plane in channels])

    @cached_property
    def half(self) -> np.ndarray:
        """8-bit luma and chroma in video levels, all at half size: (3, height, width)."""
        size = max(1, self.size[0] // 2), max(1, self.size[1] // 2)
        planes = np.empty((3, size[1], size[0]), np.uint8)
        if self.data.ndim == 3:
            matrix = np.column_stack([self.colours.from_rgb / np.c_[list(SCALES)], ZEROS])
            cv2.split(cv2.transform(cv2.resize(self.data, size), matrix), list(planes))
        else:
            luma, planes[1], planes[2] = self._yuv()
            cv2.resize(luma, size, planes[0])
        return planes

    def forget_half(self) -> None:
        """Free the memory of `half`, for a picture that is kept long. It is made again if asked."""
        vars(self).pop("half", None)

    def luma(self, part: tuple[slice, ...] = ()) -> np.ndarray:
        """8-bit, full size, from 0 to 255."""
        if self.data.ndim == 3:
            code = cv2.COLOR_BGR2GRAY if self.colours == BGR else cv2.COLOR_RGB2GRAY
            return cv2.cvtColor(self.data[part], code)
        luma = self._yuv()[0][part]
        return cv2.addWeighted(luma, SCALES[0], luma, 0, -ZEROS[0] * SCALES[0])

    def rgb(self) -> np.ndarray:
        if self.data.ndim == 3:
            return self.data
        if self.colours == BT601:
            return cv2.cvtColor(self.data, cv2.COLOR_YUV2RGB_I420)
        matrix = np.linalg.inv(self.colours.from_rgb) * SCALES
        yuv = cv2.merge([cv2.resize(plane, self.size) for plane in self._yuv()])
        return cv2.transform(yuv, np.column_stack([matrix, -matrix @ ZEROS]))

    def planar(self, colours: Colours) -> np.ndarray:
        """The frame as planar 4:2:0 in these colours. Both sides must be even."""
        if self.data.ndim == 2 and self.colours == colours:
            return self.data
        # OpenCV converts by BT.601 alone, so it is given the RGB that has the wanted values there.
        rgb = cv2.transform(self.rgb(), np.linalg.inv(BT601.from_rgb) @ colours.from_rgb)
        return cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420)

    def _yuv(self) -> list[np.ndarray]:
        width, height = self.size
        return [self.data[:height], *self.data[height:].reshape(2, height // 2, width // 2)]
