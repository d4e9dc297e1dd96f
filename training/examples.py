"""From a generated clip to what the network is shown, and what it should answer."""

from typing import NamedTuple

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from bgsub.scene.judge import noise
from bgsub.scene.judge.features import features
from bgsub.scene.planes import LEAST_CONTRAST, Tone, tone
from bgsub.sources.picture import BT601, Picture
from training.footage import SAMPLES, Clip, reel
from training.textures import SIDE, Random, field, spread

CHROMA_ZERO = np.float32([0, 128, 128])[:, None, None]  # frames are kept in 8 bits


class Lesson(NamedTuple):
    """A clip's frames with its model. There are thousands, so the types are small."""

    frames: np.ndarray
    background: np.ndarray
    deviations: np.ndarray
    tone: Tone
    things: np.ndarray


def use_one_thread() -> None:
    """So that sums are taken in the same order, however many cores there are."""
    cv2.setNumThreads(1)
    threadpool_limits(1)


def lessons(seed: int, number: int) -> list[Lesson]:
    """Those of one reel."""
    random = np.random.default_rng([seed, number])
    return [_lesson(random, clip) for clip in reel(random)]


def _lesson(random: Random, clip: Clip) -> Lesson:
    pictures = np.array([Picture(0, 0, rgb, BT601).planes((SIDE, SIDE)) for rgb in clip.pictures])
    samples, frames = pictures[:SAMPLES], pictures[SAMPLES:]
    background = samples.mean(axis=0)
    total = sum(noise.energies(sample - background) for sample in samples)
    variances = noise.pooled(total, np.full((SIDE, SIDE), SAMPLES - 1, np.float32))
    # A stretch's samples may have been calmer or wilder than the frame.
    variances *= cv2.exp(random.uniform(0, 0.6) * field(random, 40))
    if random.random() < 0.05:  # a live model that has seen one frame
        background = samples[-1]
        variances *= random.choice([0, 0.3])
    return Lesson(
        np.uint8(np.clip(frames + CHROMA_ZERO + 0.5, 0, 255)),
        np.float16(background),
        np.float16(np.sqrt(np.maximum(variances, 0))),
        _wider_tone(random, background[0], clip.haze),
        clip.things,
    )


def _wider_tone(random: Random, luma: np.ndarray, haze: float) -> Tone:
    """The tone of a larger picture, of which this is a part."""
    own = tone(luma)
    if random.random() < 0.25:
        return own
    black = haze + (own.black - haze) * random.uniform(0, 0.7)
    mean = haze + (own.black + own.contrast - haze) * spread(random, 0.65, 1.7)
    return Tone(float(black), float(max(mean - black, LEAST_CONTRAST)))


def example(random: Random, lesson: Lesson, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The planes of one window of one frame, and the answer for each of its pixels."""
    index = random.integers(len(lesson.frames))
    place = (..., *_window(random, lesson.things[index], size))
    frame = lesson.frames[index][place] - CHROMA_ZERO
    background = np.float32(lesson.background[place])
    variances = np.square(np.float32(lesson.deviations[place]) * spread(random, 0.75, 1.4))
    planes = features(frame, background, noise.precision(variances, lesson.tone), lesson.tone)
    thing = np.float32(lesson.things[index][place]) / 255
    # A pixel that is half covered counts, as it does for people who label footage.
    answers = np.clip(thing[None] * 3 - 0.8, 0, 1)
    if random.random() < 0.5:
        planes, answers = planes[..., ::-1], answers[..., ::-1]
    if random.random() < 0.5:  # OpenCV's order of colours
        planes = planes[[0, 1, 3, 2, *range(4, len(planes))]]
    return planes, answers


def _window(random: Random, cover: np.ndarray, size: tuple[int, int]) -> list[slice]:
    """Anywhere, but more often around a thing."""
    corner = random.integers(0, SIDE + 1 - np.array(size))
    inside = np.argwhere(cover[::2, ::2] > 127)
    if len(inside) and random.random() < 0.5:
        corner = 2 * random.choice(inside) - np.int64(random.uniform(0.1, 0.9, 2) * size)
        corner = corner.clip(0, SIDE - np.array(size))
    return [slice(first, first + length) for first, length in zip(corner, size, strict=True)]
