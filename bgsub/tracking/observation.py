"""All that events need of a frame. It holds no picture, so another process can supply it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.blob import Blob, Place, place_of
from bgsub.scene.geometry import Size, fitted, resample
from bgsub.scene.judge.decision import CUT
from bgsub.scene.judge.ghosts import is_ghost, is_light
from bgsub.scene.model import Reading
from bgsub.scene.planes import BLUR, ROUNDING, Tone, above
from bgsub.tracking.tracks import Detections

SILHOUETTE_WIDTH = 320
TEST_SECONDS = 0.2  # between tests of a track's pixels, which are slow
FIRST_TESTS = 15  # of a track are all made; after so many, one more hardly changes a share
LATER_STRIDE = 5  # after those, one is made for so many


class PixelTests:
    """What an object's pixels say of it. The two slow tests are made only if they are asked for.

    They stand for `weight` such looks at the track. With 0, only the contrast is known.
    """

    def __init__(
        self, frame: np.ndarray, background: np.ndarray, inside: np.ndarray, tone: Tone, weight: int
    ):
        self.weight = weight
        self.contrast = cv2.mean(abs(frame - background).sum(axis=0), inside)[0]
        if weight:
            self._pictures = (frame.copy(), background.copy(), inside)
            self._tone = tone

    def __getstate__(self) -> dict[str, object]:
        """The answers, which another process gets in place of the pixels."""
        names = ["weight", "contrast", *(["is_light", "is_ghost"] if self.weight else [])]
        return {name: getattr(self, name) for name in names}

    @cached_property
    def is_light(self) -> bool:
        return is_light(*self._pictures, self._tone)

    @cached_property
    def is_ghost(self) -> bool:
        return is_ghost(*self._pictures)


class Looks:
    """The shares of a track's pixel tests in which it looked like light, and like a ghost.

    The tests wait until a share is asked for, which it never is for most brief tracks.
    """

    def __init__(self) -> None:
        self._waiting: list[PixelTests] = []
        self._made = 0
        self._light = 0
        self._ghost = 0

    def add(self, tests: PixelTests) -> None:
        if tests.weight:
            self._waiting.append(tests)

    def shares(self) -> tuple[float, float]:
        while self._waiting:
            tests = self._waiting.pop()
            self._made += tests.weight
            self._light += tests.weight * tests.is_light
            self._ghost += tests.weight * tests.is_ghost
        return self._light / (self._made + 1), self._ghost / (self._made + 1)


class Observation(NamedTuple):
    frame: int
    time: float
    after_gap: bool
    pixel: float  # the side of a working pixel
    camera_step: np.ndarray | None
    detections: Detections
    ended: Sequence[int]  # tracks
    zones: Sequence[tuple[str, ...]]  # those that each detection lies in
    pixel_tests: Mapping[int, PixelTests]  # by row, for the detections whose turn it is
    carried: Detections | None  # after a seam: the new tracks, as last seen before it
    silhouette: np.ndarray | None  # the mask, small, if that is wanted and anything is seen


class _Patch(NamedTuple):
    """The picture where a track was last seen."""

    place: tuple[slice, slice, slice]
    pixels: np.ndarray
    contrast: float  # its greatest difference from the background


def silhouette_of(mask: np.ndarray) -> np.ndarray:
    """As much of a mask as a map of activity needs."""
    return resample(mask, fitted(mask.shape[::-1], SILHOUETTE_WIDTH))


class Observer:
    """Looks at the pixels of each frame's detections: what they show, and where they lie."""

    def __init__(
        self,
        size: Size,
        watched: np.ndarray | None,
        zones: Mapping[str, Blob],
        needs_silhouettes: bool,
    ):
        self.needs_silhouettes = needs_silhouettes
        self.needs_masks = watched is not None or bool(zones)
        self._size = size
        self._watched = watched
        self._zones = zones
        self._tested_at: dict[int, float] = {}  # only tracks that have been in the mask
        self._tests = Counter[int]()  # of each track so far
        self._patches: dict[int, _Patch] = {}

    def examine(self, found: Detections, time: float, reading: Reading) -> dict[int, PixelTests]:
        """Fill in each detection's `change`. Returns the tests that are due, by row."""
        scale = reading.mask.shape[1] / self._size[0]
        is_shown = found.is_strong | found.is_proven
        facts = zip(found.track.tolist(), found.box.tolist(), is_shown.tolist(), strict=True)
        changes = found.change
        tests = {}
        for row, (track, (left, top, right, bottom), shows) in enumerate(facts):
            place = place_of((left, top, max(right - left, 1), max(bottom - top, 1)), scale, BLUR)
            if shows:
                self._tested_at.setdefault(track, -math.inf)
            if time - self._tested_at.get(track, time) >= TEST_SECONDS:
                self._tested_at[track] = time
                if due := _pixel_tests(reading, place, _weight_of(self._tests[track] + 1)):
                    self._tests[track] += 1
                    tests[row] = due
            changes[row] = self._change(track, reading, place)
        return tests

    def locate(self, found: Detections, mask: np.ndarray | None) -> list[tuple[str, ...]]:
        """Fill in each detection's part in the watched area. Returns the zones that each is in.

        `mask` is not yet cut to the watched area. It is None unless this `needs_masks`.
        """
        boxes = found.watched_box
        boxes[:, :2] = found.box[:, :2]
        boxes[:, 2:] = np.maximum(
            np.minimum(found.box[:, 2:].round(), self._size) - boxes[:, :2], 1
        )
        found.watched_area = found.area
        if mask is None:
            return [()] * len(found)
        return [self._cut_to_watched(found, row, mask) for row in range(len(found))]

    def forget(self, tracks: Iterable[int] | None = None) -> None:
        """Forget tracks that have ended, or all, since after a seam they are another tracker's."""
        for track in list(self._patches) if tracks is None else tracks:
            self._tested_at.pop(track, None)
            self._tests.pop(track, None)
            self._patches.pop(track, None)

    def _change(self, track: int, reading: Reading, place: Place) -> float:
        """How much the picture under a track has changed, as a share of its contrast.

        An edge that moves by a pixel or more gives about 1.
        """
        last = self._patches.get(track)
        planes = (slice(None), *place)
        pixels = reading.frame[planes].copy()
        contrast = _greatest_difference(pixels, reading.background[planes])
        self._patches[track] = _Patch(planes, pixels, contrast)
        if not last:
            return 0.0
        change = _greatest_difference(last.pixels, reading.frame[last.place])
        return change / max(last.contrast, ROUNDING)

    def _cut_to_watched(self, found: Detections, row: int, mask: np.ndarray) -> tuple[str, ...]:
        x, y, width, height = found.watched_box[row].tolist()
        place = slice(y, y + height), slice(x, x + width)
        pixels = mask[place]
        if not found.is_strong[row]:  # it may not be in the mask yet
            pixels = np.full_like(pixels, 255)
        part = Blob(x, y, pixels)
        if self._watched is not None:
            pixels = pixels & self._watched[place]
            part = Blob.cropped(x, y, pixels)
            found.watched_area[row] = min(found.area[row], cv2.countNonZero(pixels))
            if not found.watched_area[row]:
                return ()
        found.watched_box[row] = part.box
        return tuple(name for name, zone in self._zones.items() if part.overlaps(zone))


def _weight_of(number: int) -> int:
    """How many of a track's tests the one with this number stands for."""
    if number <= FIRST_TESTS:
        return 1
    return 0 if number % LATER_STRIDE else LATER_STRIDE


def _pixel_tests(reading: Reading, place: Place, weight: int) -> PixelTests | None:
    confidence = reading.confidence[place]
    if not (surest := confidence.max(initial=0)):  # only a closer look has seen it
        return None
    inside = above(confidence, min(CUT, surest / 2))
    frame = reading.frame[:, *place]
    background = reading.background[:, *place]
    return PixelTests(frame, background, inside, reading.lighting.tone, weight)


def _greatest_difference(first: np.ndarray, second: np.ndarray) -> float:
    return float(cv2.norm((first - second).ravel(), cv2.NORM_INF)) if first.size else 0.0
