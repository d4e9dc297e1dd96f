"""Short labelled clips: samples of a scene, and then frames with things in it."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from training.camera import Camera, compressed
from training.places import Place, region, tinted, unforeseen_light
from training.textures import SIDE, Random, blurred, overlay, spread
from training.things import Sun, Thing, draw_thing, shadow_of, with_reflection

SAMPLES = 8  # of each clip, from which its background is learnt
FRAMES = 5  # of each clip, which the network is shown
GROUP_CLIPS = 16  # these are compressed together, since ffmpeg is slow to start


class Clip(NamedTuple):
    pictures: np.ndarray  # 8-bit RGB: the samples, and then the frames
    things: np.ndarray  # how far things cover each picture, from 0 to 255
    haze: float  # the level of no light


def group_of_clips(random: Random) -> list[Clip]:
    clips = [_clip(random) for _ in range(GROUP_CLIPS)]
    if random.random() < 0.25:  # some stay uncompressed, as stills from a camera are
        return clips
    # A codec repeats a calm picture between key frames, so its noise changes all at once at each.
    key_interval = random.choice([SAMPLES, SAMPLES + 2, 250])
    pictures = np.concatenate([clip.pictures for clip in clips])
    pictures = compressed(pictures, random.integers(12, 35), key_interval)
    parts = np.split(pictures, GROUP_CLIPS)
    return [clip._replace(pictures=part) for clip, part in zip(clips, parts, strict=True)]


def _clip(random: Random) -> Clip:
    place = Place(random)
    camera = Camera(random)
    stage = Stage(random, place.has_water)
    is_busy = random.random() < 0.12  # things pass in the samples too
    lingerer = stage.lingerer(place.still) if random.random() < 0.16 else None
    # Restless scenes get more empty frames, since motion among leaves or waves is seldom a thing.
    empty_share = 0.33 if place.is_restless else 0.08
    pictures = []
    covers = []
    for index in range(SAMPLES + FRAMES):
        is_frame = index >= SAMPLES
        is_empty = random.random() < empty_share or not (is_frame or is_busy)
        things = [] if is_empty else stage.cast(place.still)
        if lingerer:
            things += lingerer()
        picture, cover = stage.shown(place.look(), things)
        pictures.append(camera.film(picture * unforeseen_light(random) if is_frame else picture))
        covers.append(cover)
    return Clip(np.array(pictures), np.uint8(255 * np.clip(covers, 0, 1)), camera.haze)


class Stage:
    """The sizes, shadows and surroundings that the things of one clip share."""

    def __init__(self, random: Random, has_water: bool):
        self._random = random
        self._has_water = has_water
        is_far = random.random() < 0.3
        self._height = spread(random, 3, 14) if is_far else spread(random, 10, 330)
        self._sun = Sun.drawn(random) if random.random() < 0.7 else None
        is_glossy = random.random() < (0.33 if has_water else 0.22)
        self._gloss = random.uniform(0.15, 0.55) if is_glossy else 0
        self._opacity = spread(random, 0.12, 0.8) if random.random() < 0.3 else 1  # mist
        self._in_view = np.ones((SIDE, SIDE), np.float32)
        if random.random() < 0.25 and (post := region(random)).mean() < 0.4:
            self._in_view -= post

    def cast(self, ground: np.ndarray) -> list[Thing]:
        """Some things anywhere, and at times a few more that crowd around the first."""
        random = self._random
        count = random.integers(1, 3 + int(min(9, 130 / self._height)))
        heights = self._height * np.exp(random.normal(0, 0.45, count))
        things = [
            draw_thing(random, ground, one, None, self._has_water) for one in heights.tolist()
        ]
        leader = things[0]
        for _ in range(random.choice([0, 0, 1, 3])):
            height = float(heights[0] * np.exp(random.normal(-0.2, 0.3)))
            things.append(draw_thing(random, ground, height, leader.foot))
        return things

    def lingerer(self, ground: np.ndarray) -> Callable[[], list[Thing]]:
        """A thing that stays near one spot, and so leaves a trace in the plate and the noise."""
        random = self._random
        thing = draw_thing(random, ground, min(self._height, spread(random, 20, 90)))
        reach = thing.height * spread(random, 0.12, 0.6)
        presence = random.uniform(0.6, 1.2)

        def glimpse() -> list[Thing]:
            offset = random.normal(0, (reach, reach / 2))
            return [thing.shifted(offset)] if random.random() < presence else []

        return glimpse

    def shown(self, picture: np.ndarray, things: list[Thing]) -> tuple[np.ndarray, np.ndarray]:
        """The picture with the things in it, and how far they cover it."""
        random = self._random
        covered = np.zeros((SIDE, SIDE), np.float32)
        if things and self._sun:
            picture = self._shaded(picture, things, self._sun)
        for thing in sorted(things, key=lambda one: one.foot[1]):
            if self._sun and random.random() < 0.11:  # only its shadow is in view
                continue
            if self._gloss:
                picture = with_reflection(random, picture, thing, self._gloss * self._opacity)
            cover = thing.cover * self._in_view
            paint = thing.paint
            if self._opacity < 1:  # mist dulls a thing, but the ground does not show through it
                mist = _local_mean(picture)
                paint = cv2.addWeighted(paint, self._opacity, mist, 1 - self._opacity, 0)
            picture = overlay(picture, paint, cover)
            # A tiny thing is mostly blurred outline, so its partly covered pixels count for more.
            covered = np.maximum(covered, cover * (1 + 5 / thing.height))
        return picture, covered

    def _shaded(self, picture: np.ndarray, things: list[Thing], sun: Sun) -> np.ndarray:
        shadow = np.max([shadow_of(self._random, thing, sun) for thing in things], axis=0)
        shadow = blurred(shadow, min(sun.softness, 0.5 + self._height / 12)) * self._in_view
        return picture * (1 - tinted(shadow, (1 - sun.light) * self._opacity))


def _local_mean(picture: np.ndarray) -> np.ndarray:
    return cv2.blur(picture, (31, 31))
