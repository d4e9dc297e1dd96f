"""Random colours, fields and surfaces. Pictures are float32 RGB, from 0 to 255."""

from functools import cache

import cv2
import numpy as np

Random = np.random.Generator

SIDE = 160  # of every generated picture
BANK = 500  # surfaces are cut from this many patterns, which are slow to draw
BANK_SIDE = 256
ROWS, COLUMNS = np.indices((SIDE, SIDE), np.float32)


def spread(random: Random, low: float, high: float) -> float:
    """A number that is as likely in one octave as in another."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def colour(random: Random) -> np.ndarray:
    """Mostly dull, as real surfaces are."""
    level = random.uniform(12, 235)
    saturation = spread(random, 0.015, 0.6)
    return np.float32(np.clip(level * np.exp(saturation * random.normal(size=3)), 3, 270))


def field(random: Random, grain: float, stretch: float = 1, side: int = SIDE) -> np.ndarray:
    """Smooth noise of deviation about 1, with bumps `grain` high and `stretch` times as wide."""
    rows = int(side / grain) + 3
    columns = int(side / (grain * stretch)) + 3
    coarse = random.standard_normal((rows, columns), np.float32)
    return 1.15 * cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)


def fractal(random: Random, finest: float, slope: float, stretch: float = 1) -> np.ndarray:
    """Three octaves of `field`. The higher the `slope`, the more the coarse ones count."""
    weights = np.float32(2.5) ** (np.float32(slope) * np.arange(3, dtype=np.float32))
    weights /= np.linalg.norm(weights)
    octaves = (field(random, finest * 2.5**octave, stretch) for octave in range(3))
    return np.tensordot(weights, np.stack(list(octaves)), 1)


def blurred(picture: np.ndarray, deviation: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), deviation) if deviation > 0.25 else picture


def overlay(picture: np.ndarray, paint: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """`paint` laid over a picture, as far as `cover` says, from 0 to 1."""
    if np.shape(paint) != picture.shape:
        paint = np.full_like(picture, paint)
    return cv2.blendLinear(paint, picture, cover, 1 - cover)


def displaced(picture: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Each pixel is taken from so far to the right and below."""
    columns = COLUMNS + across
    rows = ROWS + down
    return cv2.remap(picture, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)


def surface(random: Random, base: np.ndarray, strength: float) -> np.ndarray:
    """A patterned surface of about the colour `base`. `strength` is its relative contrast."""
    angle = random.uniform(0, 360) if random.random() < 0.5 else random.normal(0, 4)
    warp = cv2.getRotationMatrix2D((0, 0), angle, spread(random, 0.6, 2.2))
    warp[:, 2] = random.uniform(-BANK_SIDE, 0, 2)
    pattern = _pattern(int(random.integers(BANK)))
    pattern = cv2.warpAffine(pattern, warp, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)
    # The first plane of a pattern is its brightness, and the other two are its tints.
    mixing = random.normal(0, spread(random, 0.02, 0.45), (3, 3))
    mixing[:, 0] += 1
    logs = np.column_stack([strength * mixing, np.log(base)])
    return np.minimum(cv2.exp(cv2.transform(pattern, logs)), np.float32(400))


@cache
def _pattern(number: int) -> np.ndarray:
    random = np.random.default_rng(number)
    draw = (_leaves, _leaves, _clutter, _clutter, _grain, _grain, _weave)[number % 7]
    pattern = draw(random).astype(np.float32)
    pattern -= pattern.mean(axis=(0, 1))
    pattern /= pattern.std(axis=(0, 1)) + 1e-3
    grain = _grain(random)
    return np.clip(pattern + spread(random, 0.02, 0.4) * grain / grain.std(), -3, 2.5)


def _leaves(random: Random) -> np.ndarray:
    """Ellipses that cover one another, at many sizes, have the statistics of natural scenes."""
    picture = np.full((BANK_SIDE, BANK_SIDE, 3), 128, np.uint8)
    least = spread(random, 1, 6)
    for _ in range(int(min(3000, 6000 / least**1.5))):
        radius = min(least * random.random() ** -0.55, 60)
        axes = int(radius), int(radius * random.uniform(0.25, 1))
        centre = random.integers(0, BANK_SIDE, 2).tolist()
        shade = random.uniform(0, 255, 3).tolist()
        cv2.ellipse(picture, centre, axes, random.uniform(0, 180), 0, 360, shade, -1, cv2.LINE_AA)
    return picture


def _clutter(random: Random) -> np.ndarray:
    """Panels and lines, as on buildings, furniture and roads."""
    picture = np.full((BANK_SIDE, BANK_SIDE, 3), 128, np.uint8)
    for _ in range(int(spread(random, 8, 300))):
        corner = random.integers(-20, BANK_SIDE, 2)
        shade = random.uniform(0, 255, 3).tolist()
        if random.random() < 0.65:
            size = np.int32([spread(random, 2, 90), spread(random, 2, 90)])
            cv2.rectangle(picture, corner.tolist(), (corner + size).tolist(), shade, -1)
        else:
            end = corner + np.int32(random.normal(0, 50, 2))
            width = int(random.integers(1, 4))
            cv2.line(picture, corner.tolist(), end.tolist(), shade, width, cv2.LINE_AA)
    return picture


def _grain(random: Random) -> np.ndarray:
    """Asphalt, grass, cloud or the folds of cloth."""
    slope = random.uniform(-0.4, 1)
    stretch = spread(random, 1, 6) if random.random() < 0.4 else 1

    def plane() -> np.ndarray:
        return sum(size**slope * field(random, size, stretch, BANK_SIDE) for size in (1, 3, 8, 24))

    return cv2.merge([plane(), plane(), plane()])


def _weave(random: Random) -> np.ndarray:
    """Stripes, checks and tiles."""
    rows, columns = np.indices((BANK_SIDE, BANK_SIDE), np.float32)
    bend = random.uniform(0, 3) * field(random, 40, side=BANK_SIDE)
    sharpness = spread(random, 1, 8)
    duty = random.uniform(-0.9, 0.9)
    first, second = (
        np.tanh(sharpness * (np.sin((axis + bend) / spread(random, 0.7, 7)) + duty))
        for axis in (rows, columns)
    )
    pattern = (first, first * second, np.maximum(first, second))[random.integers(3)]
    return cv2.merge([pattern, pattern, second])
