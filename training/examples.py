"""From a generated clip to what the network is shown, and what it should answer."""

from typing import NamedTuple

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from bgsub.media.picture import BT601, Picture
from bgsub.scene.judge import noise
from bgsub.scene.judge.network import features
from bgsub.scene.planes import LEAST_CONTRAST, Tone, disc, mean_filter, tone
from training.footage import SAMPLES, Clip, group_of_clips
from training.noise import of_samples
from training.textures import SIDE, Random, field, spread

CHROMA_ZERO = np.float32([0, 128, 128])[:, None, None]  # frames are kept in 8 bits


class Lesson(NamedTuple):
    """A clip's frames with its model. There are thousands, so the types are small."""

    frames: np.ndarray
    background: np.ndarray
    precision: np.ndarray
    tone: Tone
    things: np.ndarray
    decoys: np.ndarray  # at half size: what differs from the background and is no thing


def use_one_thread() -> None:
    """So that sums are taken in the same order, however many cores there are."""
    cv2.setNumThreads(1)
    threadpool_limits(1)


def lessons(seed: int, number: int) -> list[Lesson]:
    """Those of one group of clips."""
    random = np.random.default_rng([seed, number])
    return [_lesson(random, clip) for clip in group_of_clips(random)]


def _lesson(random: Random, clip: Clip) -> Lesson:
    pictures = np.array([Picture(0, 0, rgb, BT601).planes((SIDE, SIDE)) for rgb in clip.pictures])
    samples = pictures[:SAMPLES]
    frames = pictures[SAMPLES:]
    background, variances = _model(random, samples, clip.things[:SAMPLES])
    # A stretch's samples may have been calmer or wilder than the frame.
    variances *= cv2.exp(random.uniform(0, 0.6) * field(random, 40))
    things = clip.things[SAMPLES:]
    kind = random.random()
    if kind < 0.03:  # a live model that has seen one frame
        background = samples[-1]
        variances *= random.choice([0, 0.3])
    elif kind < 0.09:  # a thing is in the background; bgsub expects its ghost in the mask too
        background = frames[0]
        frames = frames[1:]
        things = np.maximum(things[0], things[1:])
    levels = _wider_tone(random, background[0], clip.haze)
    precision = noise.precision(np.maximum(variances, 0), levels)
    differs = np.stack([_differs(frame - background, precision, levels) for frame in frames])
    near = np.stack([cv2.dilate(cover, disc(7)) for cover in things])
    return Lesson(
        np.uint8(np.clip(frames + CHROMA_ZERO + 0.5, 0, 255)),
        np.float16(background),
        np.float16(precision),
        levels,
        things,
        (differs > near)[:, ::2, ::2].copy(),
    )


def _differs(residual: np.ndarray, precision: np.ndarray, levels: Tone) -> np.ndarray:
    """1 where a residual stands out from the noise, and is large enough to be seen."""
    size = mean_filter(np.abs(residual).sum(axis=0), 3)
    return np.uint8((size * precision[0] > 4) & (size > 0.08 * levels.contrast))


def _model(
    random: Random, samples: np.ndarray, things: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The plate and the noise, as bgsub learns them when it overlooks some of the things."""
    is_found = random.random(SAMPLES) < random.uniform(0, 1.3)
    covered = np.stack([cv2.dilate(cover, disc(5)) for cover in things])
    covered[~is_found] = 0
    weights = np.float32(covered == 0)[:, None] + np.float32(0.01)
    plate = (weights * samples).sum(axis=0) / weights.sum(axis=0)
    variances = of_samples((noise.energies(sample - plate) for sample in samples), covered)
    return plate, variances * np.float32(SAMPLES / (SAMPLES - 1))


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
    place = (..., *_window(random, lesson, index, size))
    frame = lesson.frames[index][place] - CHROMA_ZERO
    background = np.float32(lesson.background[place])
    precision = np.float32(lesson.precision[place]) * spread(random, 0.75, 1.3)
    planes = features(frame, background, precision, lesson.tone)
    thing = np.float32(lesson.things[index][place]) / 255
    # A pixel that is half covered counts, as it does for people who label footage.
    answers = np.clip(thing[None] * 3 - 0.8, 0, 1)
    return planes, answers


def _window(random: Random, lesson: Lesson, index: int, size: tuple[int, int]) -> list[slice]:
    """Around a thing or a decoy, as bgsub's windows are, and now and then anywhere."""
    corner = random.integers(0, SIDE + 1 - np.array(size))
    kind = random.random()
    is_on_thing = kind < 0.45
    is_anywhere = kind >= 0.9
    marks = lesson.things[index, ::2, ::2] > 127 if is_on_thing else lesson.decoys[index]
    inside = np.flatnonzero(marks)
    if len(inside) and not is_anywhere:
        centre = 2 * np.array(np.divmod(random.choice(inside), SIDE // 2))
        corner = centre - np.int64(random.uniform(0.1, 0.9, 2) * size)
        corner = corner.clip(0, SIDE - np.array(size))
    return [slice(first, first + length) for first, length in zip(corner, size, strict=True)]
