"""All that events need of a frame. It holds no picture, so another process can supply it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.blob import Blob, Place
from bgsub.scene.judge.decision import CUT
from bgsub.scene.judge.ghosts import is_ghost
from bgsub.scene.judge.shadows import is_light
from bgsub.scene.model import Reading
from bgsub.scene.planes import BLUR, ROUNDING, Tone, above
from bgsub.scene.sizes import Size, fitted, resample
from bgsub.tracking.appearance import place_in
from bgsub.tracking.track import Sighting, Track

SILHOUETTE_WIDTH = 320
TEST_SECONDS = 0.2  # between tests of a track's pixels, which are slow


class PixelTests:
    """What an object's pixels say of it. The two tests are made only if they are asked for."""

    def __init__(self, frame: np.ndarray, background: np.ndarray, inside: np.ndarray, tone: Tone):
        self._pictures = (frame.copy(), background.copy(), inside)
        self._tone = tone
        self.contrast = cv2.mean(abs(frame - background).sum(axis=0), inside)[0]

    def __getstate__(self) -> dict[str, object]:
        """Another process gets the answers, and not the pixels."""
        return {"contrast": self.contrast, "is_light": self.is_light, "is_ghost": self.is_ghost}

    @cached_property
    def is_light(self) -> bool:
        return is_light(*self._pictures, self._tone)

    @cached_property
    def is_ghost(self) -> bool:
        return is_ghost(*self._pictures)


class Patch(NamedTuple):
    """The picture where a track was last seen."""

    place: Place
    pixels: np.ndarray
    contrast: float  # its greatest difference from the background

    @classmethod
    def of(cls, reading: Reading, place: Place) -> "Patch":
        pixels = reading.frame[:, *place].copy()
        return cls(place, pixels, _greatest_difference(pixels, reading.background[:, *place]))

    def change(self, reading: Reading) -> float:
        """As a share of its contrast. An edge that moves by a pixel or more gives about 1."""
        change = _greatest_difference(self.pixels, reading.frame[:, *self.place])
        return change / max(self.contrast, ROUNDING)


def _greatest_difference(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(first - second).max(initial=0))


class WatchedPart(NamedTuple):
    """The part of an object that lies in the watched area."""

    x: int
    y: int
    width: int
    height: int
    area: int
    zones: tuple[str, ...]


class Seen(NamedTuple):
    """A track's `Sighting`, whose fields these are, with what its pixels show."""

    track: int
    box: np.ndarray
    area: int
    confidence: float
    is_strong: bool
    way: np.ndarray
    surprise: float
    is_overlapped: bool
    is_rough: bool
    is_proven: bool
    pixel_tests: PixelTests | None = None
    watched: WatchedPart | None = None
    change: float = 0.0  # of the picture since its last sighting, as a share of its contrast


class Observation(NamedTuple):
    frame: int
    time: float
    after_gap: bool
    pixel: float  # the side of a working pixel
    camera_step: np.ndarray | None
    seen: Sequence[Seen] = ()
    ended: Sequence[int] = ()
    carried: Sequence[Seen] | None = None  # after a seam: the new tracks, as last seen before it
    silhouette: np.ndarray | None = None  # the mask, small, if that is wanted and anything is seen


def silhouette_of(mask: np.ndarray) -> np.ndarray:
    """As much of a mask as a map of activity needs."""
    return resample(mask, fitted(mask.shape[::-1], SILHOUETTE_WIDTH))


class Observer:
    """Numbers the tracks, and looks at the pixels of their sightings."""

    def __init__(
        self,
        size: Size,
        watched: np.ndarray | None,
        zones: Mapping[str, Blob],
        needs_silhouettes: bool,
    ):
        self.needs_silhouettes = needs_silhouettes
        self._size = size
        self._watched = watched
        self._zones = zones
        self._numbers: dict[Track, int] = {}
        self._next_numbers = count()
        self._tested_at: dict[Track, float] = {}  # only tracks that have been in the mask
        self._patches: dict[Track, Patch] = {}

    @property
    def needs_masks(self) -> bool:
        return self._watched is not None or bool(self._zones)

    def seen(
        self, sighting: Sighting, time: float, reading: Reading, mask: np.ndarray | None
    ) -> Seen:
        """`mask` is not yet cut to the watched area. It is None unless this `needs_masks`."""
        track = sighting.track
        pixel_tests = None
        if sighting.is_strong or sighting.is_proven:
            self._tested_at.setdefault(track, -math.inf)
        if time - self._tested_at.get(track, time) >= TEST_SECONDS:
            self._tested_at[track] = time
            pixel_tests = self._test_pixels(sighting, reading)
        seen = self._numbered(sighting, pixel_tests, self._watched_part(sighting, mask))
        return seen._replace(change=self._change(sighting, reading))

    def ended(self, tracks: Sequence[Track]) -> list[int]:
        for track in tracks:
            self._tested_at.pop(track, None)
            self._patches.pop(track, None)
        return [self._numbers.pop(track) for track in tracks if track in self._numbers]

    def begin_anew(self, carried: Sequence[Sighting]) -> list[Seen]:
        """At a seam, after which all tracks are another tracker's."""
        self._numbers = {}
        self._tested_at = {}
        self._patches = {}
        return [self._numbered(sighting) for sighting in carried]

    def _numbered(
        self,
        one: Sighting,
        pixel_tests: PixelTests | None = None,
        watched: WatchedPart | None = None,
    ) -> Seen:
        if one.track not in self._numbers:
            self._numbers[one.track] = next(self._next_numbers)
        return Seen(
            self._numbers[one.track],
            one.box,
            one.area,
            one.confidence,
            one.is_strong,
            one.way,
            one.surprise,
            one.is_overlapped,
            one.is_rough,
            one.is_proven,
            pixel_tests,
            watched,
        )

    def _change(self, sighting: Sighting, reading: Reading) -> float:
        last = self._patches.get(sighting.track)
        place = place_in(reading, sighting.box, self._size[0], margin=BLUR)
        self._patches[sighting.track] = Patch.of(reading, place)
        return last.change(reading) if last else 0.0

    def _test_pixels(self, sighting: Sighting, reading: Reading) -> PixelTests | None:
        place = place_in(reading, sighting.box, self._size[0], margin=BLUR)
        confidence = reading.confidence[place]
        if not (surest := confidence.max(initial=0)):  # only a closer look has seen it
            return None
        inside = above(confidence, min(CUT, surest / 2))
        frame = reading.frame[:, *place]
        background = reading.background[:, *place]
        return PixelTests(frame, background, inside, reading.lighting.tone)

    def _watched_part(self, sighting: Sighting, mask: np.ndarray | None) -> WatchedPart | None:
        left, top, right, bottom = sighting.box.tolist()
        x = int(left)
        y = int(top)
        area = sighting.area
        width = max(min(round(right), self._size[0]) - x, 1)
        height = max(min(round(bottom), self._size[1]) - y, 1)
        if mask is None:
            return WatchedPart(x, y, width, height, area, ())
        place = slice(y, y + height), slice(x, x + width)
        pixels = mask[place]
        if not sighting.is_strong:  # it may not be in the mask yet
            pixels = np.full_like(pixels, 255)
        part = Blob(x, y, pixels)
        if self._watched is not None:
            pixels = pixels & self._watched[place]
            part = Blob.cropped(x, y, pixels)
            area = min(area, cv2.countNonZero(pixels))
            if not area:
                return None
        zones = tuple(name for name, zone in self._zones.items() if part.overlaps(zone))
        return WatchedPart(*part.box, area, zones)
