"""From the working size to full size: sharp backgrounds and sharp outlines.

A full-size background is L enlarged, plus the scene's *detail*: what shrinking loses, stored
as 8 bits around 128.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from bgsub.scene.blob import Place
from bgsub.scene.geometry import Size, resample, rescaled, shift, size_of, warped
from bgsub.scene.judge.windows import sparse_in
from bgsub.scene.model import Reading
from bgsub.scene.planes import BLUR, OBJECT_MARGIN, above, mean_filter, square

Frame = TypeVar("Frame")

NO_DETAIL = 128
# How firmly the small mask holds an outline in place: by a thing's own contrast plus these levels.
HOLD_LEVELS = 30.0


class Crop(NamedTuple):
    """The same part of the picture at both sizes, as (rows, columns)."""

    small: Place
    full: Place

    @classmethod
    def of(
        cls, rectangle: tuple[int, int, int, int], margin: int, small: Size, full: Size
    ) -> "Crop":
        def sides(axis: int) -> tuple[slice, slice]:
            low = max(rectangle[axis] - margin, 0)
            high = min(rectangle[axis] + rectangle[axis + 2] + margin, small[axis])
            scale = full[axis] / small[axis]
            return slice(low, high), slice(round(low * scale), round(high * scale))

        rows, full_rows = sides(1)
        columns, full_columns = sides(0)
        return cls((rows, columns), (full_rows, full_columns))


def _size(image: np.ndarray) -> Size:
    """The size of an image whose channels, if it has several, come last."""
    return image.shape[1], image.shape[0]


def _warped(image: np.ndarray, reading: Reading, flags: int = 0) -> np.ndarray:
    if reading.warp is None:
        return image
    warp = rescaled(reading.warp, image.shape[1] / reading.mask.shape[1])
    return cv2.warpPerspective(
        image,
        warp,
        _size(image),
        flags=cv2.INTER_LINEAR | flags,
        borderMode=cv2.BORDER_REPLICATE,
    )


def _detail_in(crop: Crop, detail: np.ndarray | None, reading: Reading) -> np.ndarray:
    """The detail under one crop of the frame. Warping all of it would take too long."""
    rows, columns = crop.full
    size = columns.stop - columns.start, rows.stop - rows.start
    if detail is None:
        return np.full(size[::-1], NO_DETAIL, np.uint8)
    if reading.warp is None:
        return detail[crop.full]
    warp = rescaled(reading.warp, detail.shape[1] / reading.mask.shape[1])
    return warped(detail, shift(-columns.start, -rows.start) @ warp, size)


def high_pass(image: np.ndarray, small: Size, gain: float) -> np.ndarray:
    """The detail of an 8-bit image lit `gain` times as brightly as the plate."""
    blurred = cv2.resize(resample(image, small), _size(image))
    return cv2.addWeighted(image, 1 / gain, blurred, -1 / gain, NO_DETAIL)


def detail_of(image: np.ndarray, reading: Reading) -> np.ndarray:
    """One frame's detail, in the model's coordinates and light."""
    placed = _warped(image, reading, cv2.WARP_INVERSE_MAP)
    return high_pass(placed, size_of(reading.mask), reading.lighting.gain)


def enlarged(mask: np.ndarray, like: np.ndarray) -> np.ndarray:
    return cv2.resize(mask, _size(like), interpolation=cv2.INTER_NEAREST)


def with_margin(mask: np.ndarray) -> np.ndarray:
    """A working-size mask, with the pixels that its objects blur into as a frame shrinks."""
    return cv2.dilate(mask, square(OBJECT_MARGIN))


def clear_of_objects(reading: Reading) -> np.ndarray:
    """1 where the frame shows the background, in the model's coordinates."""
    is_clear = with_margin(reading.in_place(sparse_in(reading))) == 0
    return is_clear.view(np.uint8)


def mean_detail(
    frames: Sequence[tuple[Frame, Reading]], image_of: Callable[[Frame], np.ndarray]
) -> np.ndarray:
    """The detail of some frames, averaged where they show the background.

    Their full-size images are made one at a time, since all together would take much memory.
    """
    first, first_reading = frames[0]
    count = clear_of_objects(first_reading)
    total = _clear_detail(image_of(first), first_reading, count).astype(np.uint16)
    for frame, reading in frames[1:]:
        clear = clear_of_objects(reading)
        total += _clear_detail(image_of(frame), reading, clear)
        count += clear
    count = enlarged(count, total)
    divisor = cv2.merge([count] * 3) if total.ndim == 3 else count
    mean = cv2.divide(total, divisor, dtype=cv2.CV_8U)
    mean[count == 0] = NO_DETAIL
    return mean


def _clear_detail(image: np.ndarray, reading: Reading, clear: np.ndarray) -> np.ndarray:
    """One frame's detail where a working-size mask is `clear`, and 0 elsewhere."""
    return cv2.copyTo(detail_of(image, reading), enlarged(clear, image))


def patched(
    detail: np.ndarray, image: np.ndarray, reading: Reading, where: np.ndarray
) -> np.ndarray:
    """A copy of `detail` with one frame's own `where` a small mask is set."""
    return cv2.copyTo(detail_of(image, reading), enlarged(where, detail), detail.copy())


def _sharpened(small: np.ndarray, detail: np.ndarray, gain: float) -> np.ndarray:
    return cv2.addWeighted(cv2.resize(small, _size(detail)), 1, detail, gain, -NO_DETAIL * gain)


def full_background(small: np.ndarray, detail: np.ndarray, reading: Reading) -> np.ndarray:
    """The background at full size. `small` is the reading's background as an 8-bit image."""
    return _sharpened(small, _warped(detail, reading), reading.lighting.gain)


def without_objects(image: np.ndarray, small: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """A moving camera's background: `small` enlarged, with the frame's detail outside objects."""
    detail = high_pass(image, size_of(mask), 1)
    covered = enlarged(with_margin(mask), image)
    cv2.copyTo(np.full_like(detail, NO_DETAIL), covered, detail)
    return _sharpened(small, detail, 1)


def full_mask(
    luma_in: Callable[[Place], np.ndarray],
    size: Size,
    detail: np.ndarray | None,
    reading: Reading,
) -> np.ndarray:
    """Redraw the mask's outlines where the full-size frame parts from the background."""
    mask = np.zeros(size[::-1], np.uint8)
    outlines, _ = cv2.findContours(reading.mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for outline in outlines:
        crop = Crop.of(cv2.boundingRect(outline), BLUR, size_of(reading.mask), _size(mask))
        background = cv2.convertScaleAbs(reading.background[0][crop.small])
        expected = _sharpened(background, _detail_in(crop, detail, reading), reading.lighting.gain)
        limit = cv2.resize(_least_difference(reading, crop.small), _size(expected))
        differs = cv2.compare(cv2.absdiff(luma_in(crop.full), expected), limit, cv2.CMP_GE)
        mask[crop.full] |= _by_majority(differs)
    return mask


def _by_majority(mask: np.ndarray) -> np.ndarray:
    """A mask's 3 x 3 median. `cv2.medianBlur` takes ten times as long over a narrow one."""
    return above(cv2.blur(mask, (3, 3), borderType=cv2.BORDER_REPLICATE), 127)


def _least_difference(reading: Reading, place: Place) -> np.ndarray:
    """For each working pixel, the levels by which full-size ones must differ to be in the mask."""
    inside = reading.mask[place] * np.float32(1 / 255)
    difference = np.abs(reading.frame[0][place] - reading.background[0][place]) * inside
    contrast = mean_filter(difference, OBJECT_MARGIN) / (mean_filter(inside, OBJECT_MARGIN) + 0.01)
    soft = cv2.GaussianBlur(inside, (2 * BLUR + 1, 2 * BLUR + 1), 0)
    # An outline lies where the difference is half the thing's contrast. Less is enough further
    # inside the small mask, and more is needed further out.
    limit = contrast / 2 + (0.5 - soft) * (contrast + HOLD_LEVELS)
    limit[cv2.dilate(inside, square(3)) == 0] = 255
    return limit.clip(0, 255).astype(np.uint8)
