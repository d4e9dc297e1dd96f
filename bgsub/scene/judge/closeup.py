"""A closer look at large frames, for things that are too small for the working size.

Each is compared with the background at half size, in 8 bits, which is cheap. The spots that stand
out most there get the same decision as the working size does.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of
from bgsub.geometry.warps import rescaled, shift, warped
from bgsub.scene.blob import Blob, Place, blobs_of, place_of
from bgsub.scene.judge import noise
from bgsub.scene.judge.candidates import candidates
from bgsub.scene.judge.decision import DOUBTFUL, judged
from bgsub.scene.judge.detail import NO_DETAIL
from bgsub.scene.judge.network import STRIDE
from bgsub.scene.judge.windows import CONTEXT, SUSPECT_SHARE
from bgsub.scene.model import Lighting, Reading
from bgsub.scene.planes import ROUNDING, SCALES, ZEROS, above, local_range, square

DEVIATIONS = 5  # a pixel stands out at this many times its usual distance from the background
STRIPS = 8  # one strip of the picture is learnt with each frame
SMALL_AREA = 80  # working pixels; the working size draws a larger thing well enough
MOST_PIXELS = 14_000  # judged in a frame, so that rain cannot take all the time
SHADE = 4  # working pixels beyond a large thing's blur, where what differs is mostly its shadow

Spot = tuple[int, int, int, int]  # x, y, width and height


def is_worthwhile(size: Size, working_size: Size) -> bool:
    """Whether half the size is at least twice as fine as the working size."""
    return round(size[0] / working_size[0]) >= 4


class _Cleared(NamedTuple):
    """A window of a half-size frame that was judged to hold nothing.

    Only these are remembered. A doubt that was repeated unjudged would pass for lasting evidence.
    """

    window: Place
    seen: np.ndarray

    def holds(self, spot: Spot) -> bool:
        rows, columns = self.window
        x, y, width, height = spot
        is_level = rows.start <= y and y + height <= rows.stop
        return is_level and columns.start <= x and x + width <= columns.stop

    def still_serves(self, half: np.ndarray, levels: float) -> bool:
        """If it has not changed by these `levels`."""
        return bool(_distance(half[:, *self.window], self.seen).max() <= levels)


class CloseUp:
    """Holds, at half size, what the working size loses and how far each pixel usually strays.

    Both are running medians that move by one level at a time, so passing traffic hardly shifts
    them, however steady it is.
    """

    def __init__(self, residual: np.ndarray, tolerance: np.ndarray, sensitivity: float):
        self.residual = residual  # (3, height, width) around NO_DETAIL: background less L enlarged
        self.tolerance = tolerance
        self.sensitivity = sensitivity
        self._lighting: Lighting | None = None
        self._expected = np.empty_like(residual)
        self._settled: np.ndarray | None = None
        self._cleared: list[_Cleared] = []

    @classmethod
    def learnt(cls, frames: Sequence[tuple[np.ndarray, Reading]], sensitivity: float) -> "CloseUp":
        """From some half-size frames of a scene, each with its reading."""
        size = size_of(frames[0][0])
        residuals = []
        for half, reading in frames:
            gain = reading.lighting.gain
            enlarged = _enlarged(reading.background, size)
            residual = cv2.addWeighted(_rows(half), 1 / gain, _rows(enlarged), -1 / gain, NO_DETAIL)
            residuals.append(reading.in_place(residual.reshape(half.shape)))
        # Where something distinct covers a frame, the last one that was clear there stands in.
        # Where none is clear, as among people who linger, their median is the best there is.
        clear = _median(residuals)
        for index in [*range(len(frames))] * 2:
            reading = frames[index][1]
            covered = cv2.dilate(reading.in_place(reading.mask), square(5))
            where = cv2.resize(covered, size, interpolation=cv2.INTER_NEAREST)
            for plane, stand_in in zip(residuals[index], clear, strict=True):
                cv2.copyTo(stand_in, where, plane)
            clear = residuals[index]
        typical = _median(residuals)
        # From the calmest frames, since a small thing may linger in most of them.
        tolerance = _quantile([_tolerance_for(_distance(one, typical)) for one in residuals], 1 / 4)
        return cls(typical, tolerance, sensitivity)

    def adopt(self, where: np.ndarray) -> None:
        """The next frame is background `where` a working-size mask is set."""
        self._settled = where
        self.forget_cleared()

    def forget_cleared(self) -> None:
        self._cleared = []

    def find(self, half: np.ndarray, reading: Reading) -> list[Blob]:
        """The candidates, at full size, apart from the large things in the reading's mask."""
        self._relight(reading.lighting)
        if self._settled is not None:
            self._take_in(reading.in_place(half), self._settled, reading.lighting.gain)
        expected = reading.in_frame(self._expected)
        tolerance = reading.in_frame(self.tolerance)
        if reading.warp is not None:  # which may be off by a pixel here, and blurs what it moves
            tolerance = cv2.max(tolerance, local_range(expected[0]))
        tone = reading.lighting.tone
        share = 1 / self.sensitivity
        floor = share * (SUSPECT_SHARE * tone.contrast + ROUNDING)
        limit = cv2.convertScaleAbs(tolerance, alpha=share, beta=floor)
        excess = cv2.subtract(_distance(half, expected), limit)
        if not cv2.countNonZero(excess):
            self.forget_cleared()
            return []
        taken = cv2.resize(_taken(reading), size_of(half), interpolation=cv2.INTER_NEAREST)
        spots = _spots(cv2.subtract(excess, taken))
        # A glint or a shadow stands out for seconds on end, and need not be judged in every frame.
        self._cleared = [
            one
            for one in self._cleared
            if reading.warp is None and one.still_serves(half, floor) and any(map(one.holds, spots))
        ]
        new = [spot for spot in spots if not any(one.holds(spot) for one in self._cleared)]
        blobs: list[Blob] = []
        for windows in _windows_for(new, size_of(half)):
            # One call judges them all, one below another, since calls cost more than pixels here.
            frame, background, spread = (
                np.concatenate([picture[..., *window] for window in windows], axis=-2)
                for picture in (half, expected, tolerance)
            )
            precision = noise.precision(_variances(spread), tone)
            found = judged(_planes(frame), _planes(background), precision, tone, self.sensitivity)
            for window, confidence in zip(windows, np.split(found, len(windows)), strict=True):
                if confidence.max() > DOUBTFUL:
                    corner = window[1].start, window[0].start
                    blobs += candidates(confidence, taken[window], (2, 2), corner)
                    taken[window] |= above(confidence, DOUBTFUL)  # windows may overlap
                else:
                    self._cleared.append(_Cleared(window, half[:, *window].copy()))
        return blobs

    def learn(
        self,
        half: np.ndarray,
        reading: Reading,
        things: Iterable[tuple[int, int, int, int]],
        turn: int,
    ) -> None:
        """Move one strip a level towards this frame, outside its mask and the faint `things`."""
        if reading.is_moving:
            return
        height = half.shape[1]
        rows = slice(*(height * (turn % STRIPS + end) // STRIPS for end in (0, 1)))
        if rows.start == rows.stop:
            return
        small = reading.mask.shape[0]
        size = (half.shape[2], rows.stop - rows.start)
        covered = reading.in_place(reading.mask)
        part = covered[rows.start * small // height : -(-rows.stop * small // height)]
        free = cv2.compare(cv2.dilate(part, square(5)), 0, cv2.CMP_EQ) & 1
        free = cv2.resize(free, size, interpolation=cv2.INTER_NEAREST)
        away_from_things = np.ones(half.shape[1:], np.uint8)
        for thing in things:
            away_from_things[place_of(thing, 0.5, 2)] = 0
        free &= _strip_in_place(away_from_things, rows, reading)
        seen = _strip_in_place(half, rows, reading)
        expected = self._expected[:, rows]
        wanted = _tolerance_for(_distance(seen, expected))
        _step(self.tolerance[rows], wanted, free)
        for planes in zip(expected, seen, self.residual[:, rows], strict=True):
            _step(planes[0], planes[1], free, planes[2])

    def _relight(self, lighting: Lighting) -> None:
        if lighting is not self._lighting:
            self._lighting = lighting
            gain = lighting.gain
            smooth = _rows(_enlarged(lighting.background, size_of(self.residual)))
            out = _rows(self._expected)
            cv2.addWeighted(smooth, 1, _rows(self.residual), gain, -NO_DETAIL * gain, out)

    def _take_in(self, half: np.ndarray, where: np.ndarray, gain: float) -> None:
        inside = cv2.resize(where, size_of(half), interpolation=cv2.INTER_NEAREST) > 0
        change = half[:, inside].astype(np.float32) - self._expected[:, inside]
        self.residual[:, inside] = np.clip(self.residual[:, inside] + change / gain + 0.5, 0, 255)
        self._expected[:, inside] = half[:, inside]
        self._settled = None


def _rows(planes: np.ndarray) -> np.ndarray:
    """A stack as one tall plane, for OpenCV."""
    return planes.reshape(-1, planes.shape[-1])


def _strip_in_place(picture: np.ndarray, rows: slice, reading: Reading) -> np.ndarray:
    """Some of the scene's rows, from a frame's picture. What the frame does not show is 0."""
    if reading.warp is None:
        return picture[..., rows, :]
    width = picture.shape[-1]
    back = rescaled(np.linalg.inv(reading.warp), width / reading.mask.shape[1])
    return warped(picture, shift(0, -rows.start) @ back, (width, rows.stop - rows.start), 0)


def _enlarged(background: np.ndarray, size: Size) -> np.ndarray:
    """A working-size picture in the 8-bit video levels of a half-size frame."""
    out = np.empty((3, size[1], size[0]), np.uint8)
    for plane, small, zero, scale in zip(out, background, ZEROS, SCALES, strict=True):
        cv2.resize(cv2.convertScaleAbs(small, alpha=1 / scale, beta=zero), size, plane)
    return out


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    luma, blue, red = (cv2.absdiff(*pair) for pair in zip(first, second, strict=True))
    return cv2.max(luma, cv2.add(blue, red, blue), luma)


def _tolerance_for(distance: np.ndarray) -> np.ndarray:
    return cv2.blur(cv2.convertScaleAbs(distance, alpha=DEVIATIONS), (3, 3))


def _median(pictures: list[np.ndarray]) -> np.ndarray:
    return _quantile([_rows(one) for one in pictures], 1 / 2).reshape(pictures[0].shape)


def _quantile(planes: list[np.ndarray], share: float) -> np.ndarray:
    """By exchanges of whole planes, which is many times quicker than `np.quantile`."""
    planes = list(planes)
    for end in range(len(planes) - 1, int(len(planes) * share) - 1, -1):
        for at in range(end):
            pair = planes[at : at + 2]
            planes[at : at + 2] = cv2.min(*pair), cv2.max(*pair)
    return planes[int(len(planes) * share)]


def _step(plane: np.ndarray, towards: np.ndarray, free: np.ndarray, *along: np.ndarray) -> None:
    """Move a plane, and others along with it, by a level where `free` is 1."""
    up, down = (cv2.compare(towards, plane, test) & free for test in (cv2.CMP_GT, cv2.CMP_LT))
    for moved in (plane, *along):
        cv2.subtract(cv2.add(moved, up), down, moved)


def _taken(reading: Reading) -> np.ndarray:
    """255 where a closer look has nothing to add, at the working size."""
    taken = np.zeros_like(reading.mask)
    for blob in blobs_of(reading.mask):
        if blob.area > SMALL_AREA:
            taken[blob.place] |= blob.pixels
    taken = cv2.dilate(taken, square(2 * SHADE + 1))
    if reading.unknown is not None:
        taken[reading.unknown > 0] = 255
    if reading.lighting.doubtful is not None:
        taken[reading.in_frame(reading.lighting.doubtful) > 0] = 255
    return cv2.dilate(taken, square(5))


def _spots(excess: np.ndarray) -> list[Spot]:
    """Where a frame exceeds its tolerance, the clearest first."""
    left, top, width, height = cv2.boundingRect(excess)
    if not width:
        return []
    near = cv2.dilate(excess[top : top + height, left : left + width], square(CONTEXT + 1))
    outlines, _ = cv2.findContours(
        near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(left, top)
    )
    spots = [cv2.boundingRect(outline) for outline in outlines]
    return sorted(spots, key=lambda spot: -cv2.sumElems(excess[place_of(spot)])[0])


def _windows_for(spots: list[Spot], size: Size) -> list[list[Place]]:
    """Squares around as many as there is time for, in groups of one size."""
    groups: dict[int, list[Place]] = defaultdict(list)
    spare = MOST_PIXELS
    for x, y, wide, tall in spots:
        side = STRIDE * math.ceil((max(wide, tall) + CONTEXT) / STRIDE)
        if side**2 <= spare / 2:  # one spot must not crowd out the rest
            spare -= side**2
            rows = _span(y + tall // 2, side, size[1])
            groups[side].append((rows, _span(x + wide // 2, side, size[0])))
    return list(groups.values())


def _span(middle: int, side: int, limit: int) -> slice:
    first = max(min(middle - side // 2, limit - side), 0)
    return slice(first, first + side)


def _planes(half: np.ndarray) -> np.ndarray:
    """From 8-bit video levels to those that scenes are analysed in."""
    zeros, scales = (np.array(one, np.float32)[:, None, None] for one in (ZEROS, SCALES))
    return (half - zeros) * scales


def _variances(tolerance: np.ndarray) -> np.ndarray:
    """The `noise.energies` that go with a tolerance. Chroma and patches stray half as far."""
    deviation = tolerance * np.float32(SCALES[0] / (DEVIATIONS * noise.MEDIAN_DEVIATIONS))
    return np.square(deviation * np.array([1, 1 / 2, 1 / 2], np.float32)[:, None, None])
