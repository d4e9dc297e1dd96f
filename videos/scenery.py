"""Draw a synthetic courtyard and the people who cross it, with their true masks."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

Colour = tuple[int, int, int]

# Scenes are drawn at this size and then shrunk, which smooths the edges.
WIDTH = 768
HEIGHT = 432
HORIZON = 225
SHADOW_LIGHT = 0.72
SHADOW_LABEL = 50  # CDnet's
WALKER_REACH = 0.6  # of a walker's height: no limb or shadow lies further to either side
NOISE_CHUNK = 100_000  # values that get their noise at a time, so that they stay in the cache
KEPT_CHUNKS = 320  # of noise, which takes longer to draw than the scene; they take 128 MB


def _mottle(random: np.random.Generator, grain: float) -> np.ndarray:
    field = cv2.GaussianBlur(random.normal(size=(HEIGHT, WIDTH)), (0, 0), grain)
    return (field / field.std())[..., None]


def courtyard(size: tuple[int, int], seed: int = 0) -> np.ndarray:
    """The empty scene as float RGB. Each seed gives another place."""
    random = np.random.default_rng(seed)
    image = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    image[:HORIZON] = np.linspace((150, 185, 225), (215, 222, 228), HORIZON)[:, None]
    left = int(random.integers(0, 90))
    right = int(random.integers(500, 600))
    _building(image, random, left, right)
    _paving(image, random)
    _tree(image, random, (right + WIDTH) // 2)
    grainy = image * (1 + 0.035 * _mottle(random, 1.5) + 0.03 * _mottle(random, 14))
    return cv2.resize(grainy.astype(np.float32), size, interpolation=cv2.INTER_AREA)


def _building(image: np.ndarray, random: np.random.Generator, left: int, right: int) -> None:
    top = int(random.integers(15, 45))
    image[top:HORIZON, left:right] = (188, 170, 150)
    for row, y in enumerate(range(top, HORIZON, 10)):
        for x in range(left + row % 2 * 12, right - 22, 24):
            image[y : y + 8, x : x + 22] = np.array([172, 112, 88]) * random.uniform(0.85, 1.12)
    for x in range(left + int(random.integers(20, 60)), right - 70, 105):
        for y in (top + 22, top + 105):
            image[y : y + 58, x : x + 54] = (226, 222, 210)
            for pane in (x + 4, x + 29):
                glass = np.array([84, 108, 130]) * random.uniform(0.8, 1.3)
                image[y + 4 : y + 54, pane : pane + 21] = glass


def _paving(image: np.ndarray, random: np.random.Generator) -> None:
    image[HORIZON:] = (120, 116, 108)
    vanishing = random.uniform(0.3, 0.7) * WIDTH
    depths = 1 + np.cumsum([0, *np.linspace(0.08, 0.3, 11)]) * random.uniform(0.9, 1.2)
    for near, far in zip(depths[1:], depths[:-1], strict=True):
        for column in range(-18, 18):
            sides = [(column, far), (column + 0.93, far), (column + 0.93, near), (column, near)]
            corners = np.array(
                [(vanishing + 34 * x * z, HORIZON + 110 * (z - 1)) for x, z in sides]
            )
            corners[2:, 1] -= 2
            shade = np.array([176, 170, 158]) * random.uniform(0.88, 1.08)
            cv2.fillConvexPoly(image, corners.astype(np.int32), shade.tolist(), cv2.LINE_AA)


def _tree(image: np.ndarray, random: np.random.Generator, x: int) -> None:
    cv2.line(image, (x, HORIZON + 12), (x + 4, 120), (96, 74, 56), 13, cv2.LINE_AA)
    for _ in range(500):
        centre = (np.array([x, 105]) + random.normal(0, (34, 30))).astype(int)
        green = np.array([84, 128, 62]) * random.uniform(0.65, 1.35)
        cv2.circle(image, centre.tolist(), int(random.integers(3, 9)), green.tolist(), -1)


@dataclass(frozen=True)
class Walker:
    """`path` is pairs of frame and place. Places and heights are shares of the picture."""

    path: Sequence[tuple[int, float]]
    feet: float = 0.9
    height: float = 0.5
    shirt: Colour = (30, 70, 190)
    trousers: Colour = (36, 38, 48)

    def columns(self, frame: int, size: tuple[int, int]) -> slice:
        """The columns of the picture that may show the walker. There are none if it is outside."""
        middle = self._place(frame) * size[0]
        reach = WALKER_REACH * self.height * size[1] + 4
        first, last = np.clip([middle - reach, middle + reach + 1], 0, size[0]).astype(int)
        return slice(int(first), int(last))

    def sprite(
        self, frame: int, size: tuple[int, int], columns: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Colour times cover with the cover as a fourth channel, and the shadow's cover."""
        left, right, _ = columns.indices(size[0])
        strip = right - left, size[1]
        # It is drawn at twice the size and then shrunk, which smooths the edges.
        height = 2 * size[1]
        x = self._place(frame) * (2 * size[0])
        tall = self.height * height
        swing = 0.15 * np.sin(9 * x / tall)
        figure = np.zeros((height, 2 * strip[0], 4), np.uint8)
        shadow = np.zeros(figure.shape[:2], np.uint8)

        def at(across: float, up: float) -> tuple[int, int]:
            column = round(x + across * tall) - 2 * left
            return column, round(self.feet * height - up * tall)

        limbs = [
            ((-0.02, 0.48), (-swing - 0.03, 0.04), 0.1, self.trousers),
            ((0.02, 0.48), (swing + 0.03, 0.04), 0.1, self.trousers),
            ((0, 0.73), (0, 0.53), 0.21, self.shirt),
            ((0, 0.76), (swing, 0.48), 0.07, [0.8 * level for level in self.shirt]),
            ((0, 0.92), (0, 0.93), 0.14, (70, 46, 30)),
            ((0.01, 0.88), (0.01, 0.9), 0.11, (214, 160, 124)),
        ]
        for start, end, thickness, colour in limbs:
            cv2.line(figure, at(*start), at(*end), (*colour, 255), max(1, round(thickness * tall)))
        axes = round(0.3 * tall), round(0.05 * tall)
        cv2.ellipse(shadow, at(0.18, 0), axes, 0, 0, 360, 255, -1)
        shadow = cv2.GaussianBlur(shadow, (0, 0), max(0.5, 0.015 * tall))
        small = [cv2.resize(one, strip, interpolation=cv2.INTER_AREA) for one in (figure, shadow)]
        return small[0].astype(np.float32), small[1] / np.float32(255)

    def _place(self, frame: int) -> float:
        return float(np.interp(frame, *zip(*self.path, strict=True)))


def stage(
    scene: np.ndarray, walkers: Sequence[Walker], frames: int, first: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Float frames with the walkers in them, and labels: 255 for a person, 50 for a shadow."""
    clip = np.repeat(scene[None], frames, axis=0)
    labels = np.zeros(clip.shape[:3], np.uint8)
    size = scene.shape[1], scene.shape[0]
    for index in range(frames):
        for walker in sorted(walkers, key=lambda one: one.feet):
            columns = walker.columns(first + index, size)
            if columns.start == columns.stop:
                continue
            figure, shadow = walker.sprite(first + index, size, columns)
            image = clip[index, :, columns]
            image *= ((1 - (1 - SHADOW_LIGHT) * shadow) * (1 - figure[..., 3] / 255))[..., None]
            image += figure[..., :3]
            label = labels[index, :, columns]
            label[(shadow > 0.5) & (label == 0)] = SHADOW_LABEL
            label[figure[..., 3] > 127] = 255
    return clip, labels


def filmed(clip: np.ndarray, noise: float = 2.0, seed: int = 0) -> np.ndarray:
    """8-bit frames with sensor noise."""
    values = clip.ravel()
    frames = np.empty(clip.size, np.uint8)
    for number, first in enumerate(range(0, clip.size, NOISE_CHUNK)):
        chunk = slice(first, first + NOISE_CHUNK)
        grain, _ = _grain(seed, number)
        frames[chunk] = np.clip(values[chunk] + noise * grain[: values[chunk].size] + 0.5, 0, 255)
    return frames.reshape(clip.shape)


@lru_cache(maxsize=KEPT_CHUNKS)
def _grain(seed: int, number: int) -> tuple[np.ndarray, np.random.Generator]:
    """One chunk of a seed's noise, and the generator as it stands after that chunk."""
    random = copy.deepcopy(_grain(seed, number - 1)[1]) if number else np.random.default_rng(seed)
    return random.standard_normal(NOISE_CHUNK, np.float32), random


def through_camera(
    clip: np.ndarray, size: tuple[int, int], lefts: np.ndarray, zooms: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    """Frames or labels through a camera that pans along the middle, zooms, and rolls by degrees."""
    method = cv2.INTER_NEAREST if clip.ndim == 3 else cv2.INTER_LINEAR
    seen = []
    for picture, left, zoom, turn in zip(clip, lefts, zooms, turns, strict=True):
        middle = left + size[0] / 2, len(picture) / 2
        warp = cv2.getRotationMatrix2D(middle, turn, zoom)
        warp[:, 2] += np.divide(size, 2) - middle
        seen.append(cv2.warpAffine(picture, warp, size, flags=method))
    return np.array(seen)
