"""The form that scenes are analysed in, and small operations on it.

A picture is float32 of shape (3, height, width): luma from 0 to 255, then two chroma planes
centred on 0, so that a change of exposure multiplies all three alike.
"""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.geometry import Size, resample, size_of, size_within

# From the limited range of video to the full range of these planes.
ZEROS = (16, 128, 128)
SCALES = (255 / 219, 255 / 224, 255 / 224)
BLACK_SHARE = 0.02  # of a picture is darker than its black, which leaves room for a caption
LEAST_CONTRAST = 12.0  # levels; in a flatter picture, rounding to 8 bits sets the limit
SUMMARY_PIXELS = 6000  # enough to measure something that is the same all over a picture
PLAIN_STEP = 0.1  # of the contrast: a difference that plainly shows
ROUNDING = 2.0  # levels that 8 bits and compression may be off by, however calm the picture is
SAME_LEVEL = 0.15  # of the contrast: a pixel this near to what it was has not moved
SAME_GAIN = 0.08  # a lamp or a shadow changes the light by more than this share
BLUR = 3  # pixels over which a lens and a codec spread an edge, to either side
OBJECT_MARGIN = 5  # pixels across, at a thing's outline, in which it mixes with the background
SURROUND = 25  # pixels around a thing, over which its shadow and its unsure parts may lie
LARGEST_TAPS = 7  # up to this side, a separable filter is quicker than OpenCV's box filter
WHOLE_SHARE = 0.7  # of a thing's pixels speak for all of it, since a limb may be stirring
LARGE_SHARE = 0.4  # of the picture: things seldom change more than this, and light often does


def reduced(picture: np.ndarray, pixels: int) -> np.ndarray:
    """A copy of about `pixels` or fewer; the picture itself if it is that small."""
    return resize(picture, size_within(size_of(picture), pixels))


def resize(picture: np.ndarray, size: Size) -> np.ndarray:
    """Resample one plane or a stack of them: by area going down, linearly going up."""
    if size_of(picture) == size:
        return picture
    if picture.ndim > 2:
        out = np.empty((*picture.shape[:-2], size[1], size[0]), picture.dtype)
        for index, plane in enumerate(picture):
            out[index] = resize(plane, size)
        return out
    return resample(picture, size)


def as_one_plane(planes: np.ndarray) -> np.ndarray:
    """A view of a stack as one tall plane, which is the form that OpenCV takes."""
    return planes.reshape(-1, planes.shape[-1])


def mean_filter(plane: np.ndarray, side: int) -> np.ndarray:
    if side > LARGEST_TAPS:
        return cv2.blur(plane, (side, side))
    return cv2.sepFilter2D(plane, -1, _even_taps(side), _even_taps(side))


@cache
def _even_taps(side: int) -> np.ndarray:
    return np.full(side, 1 / side, np.float32)


def capped(plane: np.ndarray, most: float) -> np.ndarray:
    return cv2.threshold(plane, most, 0, cv2.THRESH_TRUNC)[1]  # thrice as quick as np.minimum


def positive_part(plane: np.ndarray) -> np.ndarray:
    # Not `cv2.max(plane, 0)`, which takes a plane of one pixel for the scalar.
    return cv2.threshold(plane, 0, 0, cv2.THRESH_TOZERO)[1]


def above(plane: np.ndarray, level: float) -> np.ndarray:
    """255 where an 8-bit plane exceeds the level. `cv2.compare` fails on one pixel, as above."""
    return cv2.threshold(plane, level, 255, cv2.THRESH_BINARY)[1]


def as_mask(flags: np.ndarray) -> np.ndarray:
    """From booleans, or 0 and 1, to 8 bits of 0 and 255."""
    return flags * np.uint8(255)


def as_levels(shares: np.ndarray) -> np.ndarray:
    """From a plane of shares, from 0 to 1, to 8 bits."""
    return cv2.convertScaleAbs(shares, alpha=255)


def gradients(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes across and down, in levels per pixel."""
    return (
        cv2.Sobel(plane, cv2.CV_32F, 1, 0, scale=1 / 8),
        cv2.Sobel(plane, cv2.CV_32F, 0, 1, scale=1 / 8),
    )


def local_range(plane: np.ndarray) -> np.ndarray:
    """How much each pixel could change if the picture were a pixel out of place."""
    return cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, square(3))


def steepness(plane: np.ndarray) -> np.ndarray:
    # Not `cv2.magnitude`: its rounding differs from call to call, and so would the masks.
    across, down = gradients(plane)
    return np.sqrt(across * across + down * down)


@cache
def disc(side: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))


@cache
def square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)


def without_rim(area: np.ndarray) -> np.ndarray:
    """A mask less its outer pixels, those at the picture's edge included."""
    return cv2.erode(area, square(2 * BLUR + 1), borderValue=0)


def alike(first: np.ndarray, second: np.ndarray, level: float = 1) -> np.ndarray:
    """Where two pictures of this contrast show the same."""
    luma, blue, red = np.abs(first - second)
    return mean_filter(luma + blue + red, 3) < SAME_LEVEL * level


def chosen_parts(labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """True on the connected parts that `chosen` marks by their labels; never on label 0."""
    if not chosen[1:].any():
        return np.zeros(labels.shape, bool)
    if chosen[1:].all():
        return labels > 0
    return np.append(False, chosen[1:]).take(labels)


def objects_within(mask: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The connected parts of a mask that lie mostly in an area."""
    if not (mask & area).any():
        return np.zeros_like(mask)
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    sizes = np.bincount(labels[mask], minlength=count)
    inside = np.bincount(labels[mask & area], minlength=count)
    return chosen_parts(labels, inside > WHOLE_SHARE * sizes)


def quantile(values: np.ndarray, share: float) -> float:
    """A quantile without interpolation; several times quicker than NumPy's on small arrays."""
    index = int(share * (values.size - 1))
    return float(np.partition(values, index, axis=None)[index])


def brightness(picture: np.ndarray) -> float:
    """The mean luma, at least 1."""
    return max(cv2.mean(picture[0])[0], 1.0)


class Tone(NamedTuple):
    """A picture's own black, and how far its mean luma lies above that.

    Thresholds are shares of `contrast`, so they hold in fog, at night and under any offset.
    """

    black: float
    contrast: float

    @property
    def unlit(self) -> float:
        """The level of no light at all, which shadows tend to. Even black things reflect some."""
        return max(self.black - self.contrast, 0.0)


def tone(luma: np.ndarray) -> Tone:
    step = 1 + int((luma.size / SUMMARY_PIXELS) ** 0.5)
    some = luma[::step, ::step]
    black = quantile(some, BLACK_SHARE)
    return Tone(black, max(float(some.mean()) - black, LEAST_CONTRAST))


def contrast(picture: np.ndarray) -> float:
    return tone(picture[0]).contrast
