"""An empty scene, and all that changes in it without being a thing."""

from collections.abc import Callable

import cv2
import numpy as np

from training.textures import (
    COLUMNS,
    ROWS,
    SIDE,
    Random,
    blurred,
    colour,
    displaced,
    field,
    fractal,
    overlay,
    spread,
    surface,
)
from training.things import draw_thing

Unrest = Callable[[np.ndarray], np.ndarray]  # gives a picture as it looks at a new moment


def region(random: Random) -> np.ndarray:
    """The cover of a part of the picture: one side of a line, a band, a panel or a clump."""
    kind = random.random()
    angle = random.choice([0, np.pi / 2, random.uniform(0, np.pi)]) + random.normal(0, 0.05)
    x = COLUMNS - random.uniform(0, SIDE)
    y = ROWS - random.uniform(0, SIDE)
    along = np.float32(np.cos(angle)) * x + np.float32(np.sin(angle)) * y
    across = np.float32(np.cos(angle)) * y - np.float32(np.sin(angle)) * x
    if kind < 0.35:
        depth = along * int(random.choice([-1, 1]))
    elif kind < 0.5:
        depth = spread(random, 1, 30) - np.abs(along)
    elif kind < 0.75:
        depth = np.minimum(spread(random, 6, 60) - abs(along), spread(random, 6, 60) - abs(across))
    else:
        depth = 12 * (fractal(random, spread(random, 4, 16), 1) - random.uniform(0, 0.8))
    return np.clip(depth + 0.5, 0, 1).astype(np.float32)


def tinted(plane: np.ndarray, tint: np.ndarray | tuple) -> np.ndarray:
    return cv2.merge([plane * float(share) for share in tint])


class Place:
    """`still` is the scene at rest, and `look` gives it with whatever stirs in it."""

    def __init__(self, random: Random):
        self._random = random
        self._unrests: list[Unrest] = []
        self.has_water = False
        base = colour(random)
        self.still = surface(random, base, spread(random, 0.01, 0.4))
        for _ in range(random.integers(6)):
            own = colour(random) if random.random() < 0.7 else base * spread(random, 0.6, 1.6)
            paint = surface(random, own, spread(random, 0.015, 0.7))
            self.still = overlay(self.still, paint, region(random))
        for _ in range(random.choice([0, 0, 1, 3])):  # parked cars and furniture
            parked = draw_thing(random, self.still, spread(random, 15, 180))
            self.still = overlay(self.still, parked.paint, parked.cover)
        self.still *= tinted(cv2.exp(random.uniform(0, 0.25) * field(random, 70)), (1, 1, 1))
        for chance, add in (
            (0.18, self._add_foliage),
            (0.22, self._add_branches),
            (0.22, self._add_water),
            (0.06, self._add_smoke),
            (0.03, self._add_screen),
            (0.02, self._add_snow),
        ):
            if random.random() < chance:
                add()
        self.is_restless = bool(self._unrests)
        if random.random() < 0.22:
            self._add_shake()

    def look(self) -> np.ndarray:
        picture = self.still
        for unrest in self._unrests:
            picture = unrest(picture)
        return picture

    def _area(self, chance_of_all: float) -> np.ndarray:
        if self._random.random() < chance_of_all:
            return np.ones((SIDE, SIDE), np.float32)
        return region(self._random)

    def _add_foliage(self) -> None:
        random = self._random
        area = self._area(0.15)
        if random.random() < 0.7:
            leaves = surface(random, colour(random), random.uniform(0.2, 0.8))
            gaps = np.clip(3 * fractal(random, spread(random, 1.5, 6), 0.3) + 2, 0, 1)
            self.still = overlay(self.still, leaves, area * gaps)
        reach = spread(random, 0.4, 6) * blurred(cv2.dilate(area, np.ones((7, 7))), 2)
        grain = spread(random, 5, 60)

        def sway(picture: np.ndarray) -> np.ndarray:
            gust = reach * float(np.exp(random.normal(0, 0.55)))
            across = gust * field(random, grain)
            down = 0.6 * gust * field(random, grain)
            return displaced(picture, across, down)

        self._unrests.append(sway)

    def _add_branches(self) -> None:
        """Sparse leaves before a calm ground, over which a gust carries them further than usual."""
        random = self._random
        leaves = surface(random, colour(random) * 0.6, random.uniform(0.1, 0.6))
        if random.random() < 0.4:
            sky = surface(random, random.uniform(170, 260) * np.float32([0.9, 0.95, 1]), 0.02)
            self.still = overlay(self.still, sky, self._area(0.4))
        density = 2.2 * blurred(region(random), spread(random, 2, 15)) - 2.4
        leaf = spread(random, 1.5, 6) if random.random() < 0.8 else spread(random, 6, 25)
        cover = np.clip(max(3, leaf / 2) * (fractal(random, leaf, 0.2) + density) + 1, 0, 1)
        reach = spread(random, 2, 12)

        def swing(picture: np.ndarray) -> np.ndarray:
            gust = reach * float(np.exp(random.normal(0, 0.75)))
            across = gust * field(random, 50)
            down = 0.6 * gust * field(random, 50)
            return overlay(picture, displaced(leaves, across, down), displaced(cover, across, down))

        self._unrests.append(swing)

    def _add_water(self) -> None:
        random = self._random
        area = self._area(0.5)
        base = colour(random) * 0.7 + 25
        self.still = overlay(self.still, surface(random, base, spread(random, 0.01, 0.1)), area)
        finest = spread(random, 0.9, 4.5)
        slope = random.uniform(-1, 0.7)
        stretch = spread(random, 1.3, 7)
        height = spread(random, 0.03, 0.45) * area * cv2.exp(0.3 * field(random, 40, 4))
        tint = 1 + random.normal(0, 0.1, 3)
        crest = random.uniform(0.8, 2.3)
        foam = random.choice([0, 0, spread(random, 0.5, 4)])
        swell = random.choice([0.25, 0.25, 0.7])  # surf comes in bands, with calm between them

        def ripple(picture: np.ndarray) -> np.ndarray:
            waves = fractal(random, finest, slope, stretch)
            waves += float(foam) * np.clip(waves - crest, 0, 0.7)
            waves *= height * cv2.exp(float(swell) * field(random, 40, 5).clip(-2, 1.3))
            return picture * cv2.exp(tinted(waves, tint))

        self._unrests.append(ripple)
        self.has_water = True
        if random.random() < 0.3:
            self._add_surf(area, base)

    def _add_surf(self, area: np.ndarray, water: np.ndarray) -> None:
        """A breaker or a wake: a ragged front, with foam that thins out behind it."""
        random = self._random
        foam = np.float32(water + (255 - water) * random.uniform(0.15, 1))
        depth = spread(random, 5, 50)
        finest = spread(random, 1.2, 4)
        shore = ROWS + random.normal(0, 0.15) * COLUMNS

        def wash(picture: np.ndarray) -> np.ndarray:
            behind = random.uniform(-SIDE / 2, 2 * SIDE) - shore + 3 * fractal(random, 5, 1, 3)
            density = np.clip(behind / 2, 0, 1) * cv2.exp(-np.abs(behind) / depth)
            density *= np.clip(1 + 0.5 * field(random, 50), 0, 1.3)
            cover = np.clip(density * (0.8 + 0.4 * fractal(random, finest, 0.3, 3)), 0, 1)
            trough = 1 - random.uniform(0, 0.25) * cv2.exp(-np.abs(behind + 2) / 3) * area
            return overlay(picture * tinted(trough, (1, 1, 1)), foam, cover * area)

        self._unrests.append(wash)

    def _add_smoke(self) -> None:
        random = self._random
        density = random.uniform(0.1, 0.5) * blurred(self._area(0.5), 8)
        shade = np.full(3, random.uniform(60, 240), np.float32)
        finest = spread(random, 5, 20)

        def drift(picture: np.ndarray) -> np.ndarray:
            cloud = np.clip(0.5 + 0.4 * fractal(random, finest, 1), 0, 1.5)
            return overlay(picture, shade, density * cloud)

        self._unrests.append(drift)

    def _add_screen(self) -> None:
        random = self._random
        depth = random.uniform(0.1, 0.6) * region(random)
        period = spread(random, 3, 30)

        def flicker(picture: np.ndarray) -> np.ndarray:
            bands = np.tanh(3 * np.sin(ROWS / period + random.uniform(0, 7)))
            return picture * tinted(1 + depth * bands / 2, (1, 1, 1))

        self._unrests.append(flicker)

    def _add_snow(self) -> None:
        random = self._random
        count = int(spread(random, 60, 250))
        length = spread(random, 2, 12)
        softness = spread(random, 0.6, 2)
        opacity = spread(random, 0.1, 0.7)

        def fall(picture: np.ndarray) -> np.ndarray:
            flakes = np.zeros((SIDE, SIDE), np.float32)
            for start in random.integers(0, SIDE, (count, 2)):
                end = np.int32(start + length * random.normal((0.2, 1), 0.2))
                width = int(random.choice([1, 1, 1, 2, 3]))
                cv2.line(flakes, start.tolist(), end.tolist(), random.random() ** 2, width)
            return overlay(picture, np.float32(240), opacity * blurred(flakes, softness))

        self._unrests.append(fall)

    def _add_shake(self) -> None:
        """What is left of a camera's movement once the frame is aligned."""
        random = self._random
        reach = spread(random, 0.1, 1.2)

        def shake(picture: np.ndarray) -> np.ndarray:
            jolt = reach * float(np.exp(random.normal(0, 0.6)))
            across = jolt * field(random, SIDE)
            down = jolt * field(random, SIDE)
            moved = displaced(picture, across, down)
            return blurred(moved, min(jolt * random.random(), 2))

        self._unrests.append(shake)


def unforeseen_light(random: Random) -> np.ndarray:
    """A gain that the model of light has missed: a drift, a glow, or a patch of sun or shade."""
    logs = spread(random, 0.003, 0.07) * field(random, spread(random, 30, 160))
    if random.random() < 0.22:
        softness = spread(random, 0.8, 14)
        logs += random.normal(0, 0.22 + softness / 50) * blurred(region(random), softness)
    return cv2.exp(tinted(logs, 1 + random.normal(0, 0.12, 3)))
