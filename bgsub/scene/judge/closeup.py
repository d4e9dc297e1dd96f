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

from bgsub.scene.blob import Blob, Place, blobs_of, place_of
from bgsub.scene.geometry import Size, rescaled, shift, size_of, warped
from bgsub.scene.judge import byte_planes, noise
from bgsub.scene.judge.decision import CUT, DOUBTFUL, candidates, judged
from bgsub.scene.judge.detail import NO_DETAIL, with_margin
from bgsub.scene.judge.network import STRIDE
from bgsub.scene.judge.windows import CONTEXT, SUSPECT_SHARE, sparse_in
from bgsub.scene.model import Lighting, Reading
from bgsub.scene.planes import (
    BLUR,
    ROUNDING,
    SCALES,
    Tone,
    chosen_parts,
    local_range,
    quantile,
    square,
)

DEVIATIONS = 5  # a pixel stands out at this many times its usual distance from the background
STRIPS = 8  # one strip of the picture is learnt with each frame
SMALL_AREA = 80  # working pixels; the working size draws a larger thing well enough
CALM_SHARE = 1 / 4  # of the first frames set the tolerance, since a thing may linger in the rest
THING_MARGIN = 2  # half-size pixels around a faint thing that are not learnt
PLAIN_SHARE = 0.2  # of a thing's greatest excess: its paler parts reach this
SHADE = 4  # working pixels beyond a large thing's blur, where what differs is mostly its shadow

# So much of a frame is judged, so that rain cannot take all the time.
MOST_PIXELS = 14_000
MOST_SHARE = 0.027  # of a frame larger than 1080p, which takes longer in any case

Spot = tuple[int, int, int, int]  # x, y, width and height


def is_worthwhile(size: Size, working_size: Size) -> bool:
    """Whether half the size is at least twice as fine as the working size."""
    return round(size[0] / working_size[0]) >= 4


def least_distance(tone: Tone, sensitivity: float) -> float:
    """The levels by which a pixel must differ from the background, beyond its own tolerance."""
    return (SUSPECT_SHARE * tone.contrast + ROUNDING) / sensitivity


class CloseUp:
    """Holds, at half size, what the working size loses and how far each pixel usually strays.

    Both are running medians that move by one level at a time, so passing traffic hardly shifts
    them, however steady it is.
    """

    def __init__(self, residual: np.ndarray, tolerance: np.ndarray, sensitivity: float):
        self.residual = residual  # (3, height, width) around NO_DETAIL: background less L enlarged
        self.tolerance = tolerance
        self.sensitivity = sensitivity
        self._lit_by: int | None = None  # the revision of the lighting that `_expected` is in
        self._expected = np.empty_like(residual)
        self._settled: np.ndarray | None = None
        self._empty: list[EmptyWindow] = []

    @classmethod
    def learnt(cls, frames: Sequence[tuple[np.ndarray, Reading]], sensitivity: float) -> "CloseUp":
        """From some half-size frames of a scene, each with its reading."""
        size = size_of(frames[0][0])
        residuals = []
        for half, reading in frames:
            gain = reading.lighting.gain
            smooth = byte_planes.enlarged(reading.background, size)
            residual = byte_planes.weighted_sum(half, 1 / gain, smooth, -1 / gain, NO_DETAIL)
            residuals.append(reading.in_place(residual))
        _fill_covered(residuals, [reading.in_place(sparse_in(reading)) for _, reading in frames])
        typical = byte_planes.median(residuals)
        tolerances = [_tolerance_for(one, typical) for one in residuals]
        tolerance = byte_planes.quantile(tolerances, CALM_SHARE)
        return cls(typical, tolerance, sensitivity)

    def adopt(self, where: np.ndarray) -> None:
        """Take the next frame as background `where` a working-size mask is set."""
        self._settled = where
        self.forget_empty_windows()

    def forget_empty_windows(self) -> None:
        self._empty = []

    def find(self, half: np.ndarray, reading: Reading) -> list[Blob]:
        """The candidates, at full size, apart from the large things in the reading's mask."""
        self._relight(reading.lighting)
        if self._settled is not None:
            self._take_in(reading.in_place(half), self._settled, reading.lighting.gain)
        expected = reading.in_frame(self._expected)
        tolerance = reading.in_frame(self.tolerance)
        if reading.warp is not None:
            # At this size the warp may be off by a pixel, and it blurs what it moves.
            tolerance = cv2.max(tolerance, local_range(expected[0]))
        tone = reading.lighting.tone
        floor = least_distance(tone, self.sensitivity)
        limit = cv2.convertScaleAbs(tolerance, alpha=1 / self.sensitivity, beta=floor)
        excess = cv2.subtract(byte_planes.distance(half, expected), limit)
        if not cv2.countNonZero(excess):
            self.forget_empty_windows()
            return []
        taken = cv2.resize(_taken(reading), size_of(half), interpolation=cv2.INTER_NEAREST)
        spots = spots_of(cv2.subtract(excess, taken))
        if reading.warp is not None:
            self.forget_empty_windows()
        new = self._not_yet_judged(spots, half, floor)
        confidences = np.zeros_like(excess)
        for windows in windows_for(new, size_of(half)):
            # One call judges them all, one below another, since calls cost more than pixels here.
            frame, background, spread = (
                np.concatenate([picture[..., *window] for window in windows], axis=-2)
                for picture in (half, expected, tolerance)
            )
            precision = noise.precision(_variances(spread), tone)
            frame = byte_planes.to_float(frame)
            background = byte_planes.to_float(background)
            found = judged(frame, background, precision, tone, self.sensitivity)
            for window, confidence in zip(windows, np.split(found, len(windows)), strict=True):
                if confidence.max() > DOUBTFUL:
                    confidence = _outlined(confidence, excess[window])
                    np.maximum(confidences[window], confidence, out=confidences[window])
                else:
                    self._empty.append(EmptyWindow(window, half[:, *window].copy()))
        # All together, since a window may hold a part of its neighbour's thing.
        return list(candidates(confidences, taken, (2, 2))) if new else []

    def _not_yet_judged(self, spots: list[Spot], half: np.ndarray, levels: float) -> list[Spot]:
        """The spots that lie in no window which was found empty and has not changed.

        A glint or a shadow stands out for seconds on end, and is judged only as it changes.
        """
        unchanged = [one for one in self._empty if one.is_unchanged(half, levels)]
        self._empty = [one for one in unchanged if any(map(one.holds, spots))]
        return [spot for spot in spots if not any(one.holds(spot) for one in self._empty)]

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
        strip = turn % STRIPS
        rows = slice(height * strip // STRIPS, height * (strip + 1) // STRIPS)
        if rows.start == rows.stop:
            return
        free = _clear_in_strip(rows, size_of(half), reading, things)
        seen = _strip_in_place(half, rows, reading)
        expected = self._expected[:, rows]
        byte_planes.step(self.tolerance[rows], _tolerance_for(seen, expected), free)
        for plane, towards, residual in zip(expected, seen, self.residual[:, rows], strict=True):
            byte_planes.step(plane, towards, free, residual)

    def _relight(self, lighting: Lighting) -> None:
        if lighting.revision != self._lit_by:
            self._lit_by = lighting.revision
            gain = lighting.gain
            smooth = byte_planes.enlarged(lighting.background, size_of(self.residual))
            offset = -NO_DETAIL * gain
            self._expected = byte_planes.weighted_sum(smooth, 1, self.residual, gain, offset)

    def _take_in(self, half: np.ndarray, where: np.ndarray, gain: float) -> None:
        inside = cv2.resize(where, size_of(half), interpolation=cv2.INTER_NEAREST) > 0
        change = half[:, inside].astype(np.float32) - self._expected[:, inside]
        self.residual[:, inside] = np.clip(self.residual[:, inside] + change / gain + 0.5, 0, 255)
        self._expected[:, inside] = half[:, inside]
        self._settled = None


def _outlined(confidence: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """A thing that the network is sure of, with its outline moved to where S is as plain as it.

    At this size the network may see only a part of a thing, or join a faint glimmer to it.
    """
    is_sure = confidence > CUT
    if not is_sure.any():
        return confidence
    is_plain = excess > PLAIN_SHARE * quantile(excess[is_sure], 0.95)
    count, labels = cv2.connectedComponents(is_plain.view(np.uint8))
    thing = chosen_parts(labels, np.bincount(labels[is_sure], minlength=count) > 0)
    if not thing.any():
        return confidence
    is_near = cv2.dilate(thing.view(np.uint8), square(2 * BLUR + 1))
    return np.maximum(confidence * is_near, thing * confidence.max())


def _fill_covered(residuals: list[np.ndarray], masks: list[np.ndarray]) -> None:
    """Where something covers a frame, copy in the residual of the last one that was clear there.

    Where none is clear, as among people who linger, the frame nearest to L is the best there is.
    """
    clear = byte_planes.nearest(residuals, NO_DETAIL)
    for _ in range(2):  # twice round, so that the first frames can take from the last
        for residual, mask in zip(residuals, masks, strict=True):
            covered = with_margin(mask)
            where = cv2.resize(covered, size_of(residual), interpolation=cv2.INTER_NEAREST)
            for plane, stand_in in zip(residual, clear, strict=True):
                cv2.copyTo(stand_in, where, plane)
            clear = residual


def _clear_in_strip(
    rows: slice, size: Size, reading: Reading, things: Iterable[tuple[int, int, int, int]]
) -> np.ndarray:
    """1 where some rows of a half-size frame show neither the reading's mask nor `things`."""
    width, height = size
    working_height = reading.mask.shape[0]
    first = rows.start * working_height // height
    last = math.ceil(rows.stop * working_height / height)
    covered = with_margin(reading.in_place(reading.mask)[first:last])
    clear = (covered == 0).view(np.uint8)
    clear = cv2.resize(clear, (width, rows.stop - rows.start), interpolation=cv2.INTER_NEAREST)
    away_from_things = np.ones((height, width), np.uint8)
    for thing in things:
        away_from_things[place_of(thing, 0.5, THING_MARGIN)] = 0
    return clear & _strip_in_place(away_from_things, rows, reading)


def _strip_in_place(picture: np.ndarray, rows: slice, reading: Reading) -> np.ndarray:
    """Some of the scene's rows, from a frame's picture. What the frame does not show is 0."""
    if reading.warp is None:
        return picture[..., rows, :]
    width = picture.shape[-1]
    back = rescaled(np.linalg.inv(reading.warp), width / reading.mask.shape[1])
    return warped(picture, shift(0, -rows.start) @ back, (width, rows.stop - rows.start), 0)


def _tolerance_for(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    distance = byte_planes.distance(seen, expected)
    return cv2.blur(cv2.convertScaleAbs(distance, alpha=DEVIATIONS), (3, 3))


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
    return with_margin(taken)


def _variances(tolerance: np.ndarray) -> np.ndarray:
    """The `noise.energies` that go with a tolerance. Chroma and patches stray half as far."""
    deviation = tolerance * np.float32(SCALES[0] / (DEVIATIONS * noise.MEDIAN_DEVIATIONS))
    return np.square(deviation * np.array([1, 1 / 2, 1 / 2], np.float32)[:, None, None])


class EmptyWindow(NamedTuple):
    """A window that was judged to hold nothing, and need not be judged again until it changes.

    Doubtful windows are not remembered: a doubt that was only repeated would pass for evidence.
    """

    window: Place
    seen: np.ndarray

    def holds(self, spot: Spot) -> bool:
        rows, columns = self.window
        x, y, width, height = spot
        holds_rows = rows.start <= y and y + height <= rows.stop
        holds_columns = columns.start <= x and x + width <= columns.stop
        return holds_rows and holds_columns

    def is_unchanged(self, half: np.ndarray, levels: float) -> bool:
        """Whether a new frame is within these `levels` of the one that was judged."""
        return bool(byte_planes.distance(half[:, *self.window], self.seen).max() <= levels)


def spots_of(excess: np.ndarray) -> list[Spot]:
    """The groups of pixels that are not 0 in a plane, those with the largest sum first."""
    left, top, width, height = cv2.boundingRect(excess)
    if not width:
        return []
    near = cv2.dilate(excess[top : top + height, left : left + width], square(CONTEXT + 1))
    outlines, _ = cv2.findContours(
        near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(left, top)
    )
    spots = [cv2.boundingRect(outline) for outline in outlines]
    return sorted(spots, key=lambda spot: -cv2.sumElems(excess[place_of(spot)])[0])


def windows_for(spots: list[Spot], size: Size) -> list[list[Place]]:
    """Squares around as many spots as there is time for, in groups of one size."""
    groups: dict[int, list[Place]] = defaultdict(list)
    spare = max(MOST_PIXELS, MOST_SHARE * math.prod(size))
    for x, y, width, height in spots:
        side = STRIDE * math.ceil((max(width, height) + CONTEXT) / STRIDE)
        if side**2 <= spare / 2:  # one spot must not crowd out the rest
            spare -= side**2
            rows = _span(y + height // 2, side, size[1])
            columns = _span(x + width // 2, side, size[0])
            groups[side].append((rows, columns))
    return list(groups.values())


def _span(middle: int, side: int, limit: int) -> slice:
    first = max(min(middle - side // 2, limit - side), 0)
    return slice(first, first + side)
