"""People, vehicles, animals and odd shapes, with their shadows and reflections."""

from typing import NamedTuple

import cv2
import numpy as np

from training.textures import SIDE, Random, blurred, colour, field, overlay, spread, surface

FINE = 2  # shapes are drawn this much larger and then shrunk, which smooths their outlines
PARTS = 8  # the numbers that a sketch may use; 0 is no part


class Thing(NamedTuple):
    paint: np.ndarray
    cover: np.ndarray  # from 0 to 1
    foot: np.ndarray  # x and y of where it stands
    height: float

    def shifted(self, offset: np.ndarray) -> "Thing":
        warp = np.column_stack([np.eye(2), offset])
        paint = cv2.warpAffine(self.paint, warp, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)
        cover = cv2.warpAffine(self.cover, warp, (SIDE, SIDE))
        return Thing(paint, cover, self.foot + offset, self.height)


class Sketch:
    """A thing's parts, by number. Places are in its own heights, upwards from its foot."""

    def __init__(self, foot: np.ndarray, height: float, angle: float):
        self.parts = np.zeros((FINE * SIDE, FINE * SIDE), np.uint8)
        self._foot = FINE * foot
        self._scale = FINE * height
        self._turn = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])

    def limb(self, points: list, width: float, part: int) -> None:
        thickness = max(1, round(width * self._scale))
        cv2.polylines(self.parts, [self._placed(points)], False, part, thickness)

    def polygon(self, points: list | np.ndarray, part: int) -> None:
        cv2.fillPoly(self.parts, [self._placed(points)], part)

    def oval(self, centre: tuple, radii: tuple, part: int, boxiness: float = 1) -> None:
        angles = np.linspace(0, 2 * np.pi, 24)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        self.polygon(centre + np.sign(circle) * np.abs(circle) ** (1 / boxiness) * radii, part)

    def _placed(self, points: list | np.ndarray) -> np.ndarray:
        return np.int32(self._foot + self._scale * np.array(points) @ self._turn)


def _person(random: Random, sketch: Sketch) -> None:
    build = random.uniform(0.8, 1.5)
    stride = random.normal(0, 0.12)
    for side in (-1, 1):
        knee = side * (stride * 0.6 + 0.04) + random.normal(0, 0.03), 0.26
        ankle = side * (stride + 0.04), random.uniform(0.03, 0.08)
        sketch.limb([(side * 0.035, 0.48), knee, ankle], 0.08 * build, 2)
        sketch.limb([ankle, (ankle[0] + 0.04, ankle[1] - 0.01)], 0.05, 5)
    sketch.oval((0, 0.65), (0.11 * build, random.uniform(0.19, 0.24)), 1, 2)
    for side in (-1, 1):
        elbow = np.array([side * 0.12 * build, 0.63]) + random.normal(0, 0.04, 2)
        hand = elbow + random.normal((0, -0.11), 0.07)
        sketch.limb([elbow, hand], 0.045, int(random.choice([1, 3])))
        sketch.limb([(side * 0.09 * build, 0.78), elbow], 0.06 * build, 1)
    sketch.oval((0, 0.92), (0.06, 0.075), 4)
    sketch.oval((random.normal(0, 0.015), 0.89), (0.048, 0.06), int(random.choice([3, 3, 4])))
    if random.random() < 0.4:
        sketch.oval(random.normal((0, 0.55), 0.1), random.uniform(0.04, 0.12, 2), 6, 3)


def _vehicle(random: Random, sketch: Sketch) -> None:
    half = spread(random, 0.4, 1.5)
    waist = random.uniform(0.45, 0.65)
    cabin = half * random.uniform(0.55, 0.9)
    middle = random.uniform(-1, 1) * (half - cabin)
    for side in (-1, 1):
        sketch.oval((side * 0.68 * half, 0.14), (0.15, 0.15), 5)
    sketch.oval((0, 0.14), (0.9 * half, 0.08), 5, 3)
    sketch.oval((middle, 0.68), (cabin, 0.32), 1, random.uniform(1.5, 4))
    sketch.oval((0, waist / 2 + 0.09), (half, waist / 2), int(random.choice([1, 1, 2])), 3)
    sketch.oval((middle, waist + 0.16), (0.85 * cabin, random.uniform(0.07, 0.15)), 4, 3)
    for _ in range(random.integers(6)):
        centre = random.uniform((-0.75 * half, 0.2), (0.75 * half, waist))
        sketch.oval(centre, random.uniform(0.02, (0.2, 0.06)), int(random.integers(3, 7)), 3)


def _animal(random: Random, sketch: Sketch) -> None:
    half = random.uniform(0.4, 1)
    for _ in range(random.choice([0, 0, 2, 4])):
        hip = random.uniform(-0.8, 0.8) * half
        sketch.limb([(hip, 0.5), (hip + random.normal(0, 0.15), 0)], random.uniform(0.04, 0.14), 1)
    tail = np.cumsum(random.normal((-0.2, 0), 0.12, (4, 2)), axis=0)
    tail += (-0.6 * half, 0.55)
    sketch.limb([(0, 0.55), *tail], spread(random, 0.02, 0.12), 2)
    sketch.oval((0, 0.55), (half, random.uniform(0.2, 0.45)), 1)
    sketch.oval((half, random.uniform(0.5, 0.9)), (0.24, 0.17), int(random.integers(1, 4)))


def _boat(random: Random, sketch: Sketch) -> None:
    """A boat or a cart. It teaches that not all that lies below a person is their reflection."""
    half = spread(random, 0.8, 3.5)
    deck = random.uniform(0.2, 0.5)
    for seat in random.uniform(-0.8, 0.8, random.integers(5)) * half:
        neck = deck + random.uniform(0.2, 0.6)
        hand = random.normal((seat, neck - 0.2), 0.2)
        sketch.limb([(seat, deck), (seat, neck - 0.1)], 0.25, int(random.integers(1, 3)))
        sketch.limb([(seat, neck - 0.1), hand], 0.07, 3)
        sketch.oval((seat, neck + 0.1), (0.09, 0.11), int(random.integers(3, 6)))
    keel = half * random.uniform(0.7, 1)
    rise = random.uniform(0, 0.15)
    sketch.polygon([(-keel, 0), (keel, 0), (half, deck + rise), (0, deck), (-half, deck + rise)], 7)


def _lump(random: Random, sketch: Sketch) -> None:
    """Bags, leaves and whatever else passes."""
    half = spread(random, 0.25, 1.6)
    for part in range(1, 2 + random.integers(5)):
        size = np.array([half, 0.5]) * (1 if part == 1 else random.uniform(0.15, 0.8, 2))
        centre = (0, 0.5) if part == 1 else random.normal((0, 0.5), (half / 2, 0.22))
        if random.random() < 0.5:
            sketch.oval(centre, size, part, spread(random, 0.7, 6))
        else:
            angles = np.sort(random.uniform(0, 2 * np.pi, random.integers(5, 12)))
            corners = np.column_stack([np.cos(angles), np.sin(angles)])
            sketch.polygon(centre + corners * size * random.uniform(0.7, 1.2, corners.shape), part)


def _box(random: Random, sketch: Sketch) -> None:
    half = spread(random, 0.25, 1)
    sketch.polygon([(-half, 0), (half, 0), (half, 1), (-half, 1)], 1)


def draw_thing(
    random: Random,
    ground: np.ndarray,
    height: float,
    near: np.ndarray | None = None,
    by_water: bool = False,
) -> Thing:
    """A thing on the `ground`, parts of which may be of the ground's own colour.

    It stands anywhere, or `near` another's foot, so that narrow gaps show between them.
    """
    draw = random.choice([_person, _vehicle, _animal, _lump, _box], p=[0.42, 0.24, 0.1, 0.19, 0.05])
    if random.random() < (0.25 if by_water else 0.04):
        draw = _boat
    if draw is not _person:
        height *= 0.6
    middle = random.uniform(0, SIDE, 2)
    foot = middle + np.array([0, height * random.uniform(0.2, 0.7)])
    if near is not None:
        foot = near + height * random.normal((0, -0.1), (0.55, 0.15))
        middle = np.clip(foot - (0, height / 2), 0, SIDE - 1)
    tilt = random.choice([0.04, 0.25, 1.5], p=[0.6, 0.25, 0.15])
    sketch = Sketch(foot, height, random.normal(0, tilt))
    draw(random, sketch)

    behind = ground[int(middle[1]), int(middle[0])] + 1
    palette = _palette(random, behind, height, is_vehicle=draw is _vehicle)
    table = np.resize(palette, (256, 1, 3))
    paint = cv2.resize(cv2.LUT(cv2.merge([sketch.parts] * 3), table), (SIDE, SIDE))
    cover = cv2.resize(np.float32(sketch.parts > 0), (SIDE, SIDE))
    if random.random() < 0.93:
        paint *= surface(random, np.ones(3), spread(random, 0.03, 0.45))
        paint *= cv2.merge([_shading(random, sketch, height)] * 3)
    paint, cover = _softened(random, paint, cover, height)
    return Thing(paint / cv2.merge([cover + np.float32(1e-4)] * 3), cover, foot, height)


def _palette(random: Random, behind: np.ndarray, height: float, is_vehicle: bool) -> np.ndarray:
    """A colour for each part."""
    palette = np.array([_part_colour(random, behind) for _ in range(PARTS)], np.float32)
    # All of one colour: a dark coat, a thermal picture, or too far away to show its parts.
    if random.random() < 0.2 + 2 / height:
        palette = palette[1] * np.float32(np.exp(random.normal(0, 0.15, (PARTS, 1))))
    elif is_vehicle:  # its windows and wheels are dark
        palette[4:6] = random.uniform(8, (90, 35))[:, None] * np.float32([0.95, 1, 1.05])
    palette[0] = 0
    return palette


def _softened(
    random: Random, paint: np.ndarray, cover: np.ndarray, height: float
) -> tuple[np.ndarray, np.ndarray]:
    """Some things are smeared by their motion, and some are so near that they are out of focus."""
    if random.random() < 0.3:
        across = int(spread(random, 2, 3 + height / 10))
        down = int(spread(random, 1, 3))
        odd_sides = across | 1, down | 1
        return cv2.blur(paint, odd_sides), cv2.blur(cover, odd_sides)
    if height > 60 and random.random() < 0.3:
        softness = spread(random, 0.8, 3)
        return blurred(paint, softness), blurred(cover, softness)
    return paint, cover


def _part_colour(random: Random, behind: np.ndarray) -> np.ndarray:
    kind = random.random()
    if kind < 0.14:  # camouflage
        return behind * np.exp(random.normal(0, 0.2) + random.normal(0, 0.05, 3))
    if kind < 0.42:
        return random.uniform(6, 55) * np.exp(random.normal(0, 0.12, 3))
    return colour(random)


def _shading(random: Random, sketch: Sketch, height: float) -> np.ndarray:
    """Folds, and a side that faces the light."""
    relief = cv2.resize(np.float32(sketch.parts % 3 + (sketch.parts > 0)), (SIDE, SIDE))
    relief = blurred(relief, min(0.5 + height / 40, 3))
    slope = cv2.Sobel(relief, -1, *random.permutation([0, 1]).tolist(), scale=random.normal(0, 0.1))
    folds = field(random, max(1.5, height / spread(random, 3, 16)), spread(random, 0.4, 2.5))
    return cv2.exp(slope + spread(random, 0.03, 0.3) * folds)


class Sun(NamedTuple):
    """How the things of one scene cast shadows."""

    reach: np.ndarray  # x and y of the tip of a shadow, in its thing's heights
    light: np.ndarray  # the share of red, green and blue that is left in it
    softness: float

    @classmethod
    def drawn(cls, random: Random) -> "Sun":
        reach = random.normal(0, (0.9, 0.4))
        reach[1] += np.copysign(0.15, reach[1])
        is_hard = random.random() < 0.5
        left = random.uniform(0.2, 0.65) if is_hard else random.uniform(0.55, 0.93)
        blue = random.normal(0.04, 0.05) * (1 - left) * 2
        light = np.float32(left * np.exp(np.array([-blue, 0, blue]) + random.normal(0, 0.01, 3)))
        return cls(reach, light, spread(random, 0.5, 1.6) if is_hard else spread(random, 1.2, 7))


def shadow_of(random: Random, thing: Thing, sun: Sun) -> np.ndarray:
    """The cover of a thing's shadow, on the ground or on a wall behind it."""
    if random.random() < 0.25:
        return thing.shifted(sun.reach * thing.height * random.uniform(0.05, 0.3)).cover
    lying = np.array([[1, -sun.reach[0]], [0, -sun.reach[1]]])
    warp = np.column_stack([lying, thing.foot - lying @ thing.foot])
    return cv2.warpAffine(thing.cover, warp, (SIDE, SIDE))


def with_reflection(random: Random, picture: np.ndarray, thing: Thing, gloss: float) -> np.ndarray:
    """A thing's dim image in a polished floor or in water."""
    warp = np.array([[1, 0, 0], [0, -1, 2 * thing.foot[1]]])
    paint = cv2.warpAffine(thing.paint, warp, (SIDE, SIDE))
    cover = cv2.warpAffine(thing.cover, warp, (SIDE, SIDE))
    below = np.abs(np.arange(SIDE) - thing.foot[1]) / (thing.height * random.uniform(0.3, 1.2))
    cover *= np.float32(gloss * np.exp(-below))[:, None]
    cover *= np.clip(1 + random.uniform(0, 0.5) * field(random, 2, 4), 0, 1.3)
    softness = spread(random, 0.8, 3)
    paint = blurred(paint * cv2.merge([cover] * 3), softness)
    cover = blurred(cover, softness)
    return overlay(picture, paint / cv2.merge([cover + np.float32(1e-4)] * 3), cover)
