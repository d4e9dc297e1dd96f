"""Things that happen to a synthetic clip: light, wind and water."""

import cv2
import numpy as np

from tests.helpers import FRAMES, SIZE

GOOD = 0.88
LATER = (np.arange(FRAMES) >= FRAMES // 2)[:, None, None, None]
RAMP = np.linspace(0, 1, FRAMES)[:, None, None, None]
ROWS, COLUMNS = np.indices(SIZE[::-1], np.float32)
LAMP = np.exp(-((COLUMNS - 50) ** 2 + (ROWS - 20) ** 2) / 90**2)[..., None]


def grey(clip):
    return np.repeat(clip.mean(axis=3, keepdims=True), 3, axis=3)


def swaying(clip, where, reach):
    """Each frame's pixels within `where` moved about by a smooth random field."""
    random = np.random.default_rng(0)
    for frame in clip:
        flow = cv2.resize(random.normal(0, reach, (12, 20, 2)).astype(np.float32), SIZE)
        moved = cv2.remap(
            frame, COLUMNS + flow[..., 0], ROWS + flow[..., 1], cv2.INTER_LINEAR, None, 1
        )
        frame[where] = moved[where]
    return clip


def rippling(clip):
    waves = np.sin(ROWS * 1.3 + 3 * np.sin(COLUMNS / 7 + RAMP[..., 0] * 23) + RAMP[..., 0] * 70)
    return clip + np.where(ROWS > 85, 25 * waves, 0)[..., None]


CHANGES = {
    "lamp": lambda clip: clip * (0.5 + 0.55 * LAMP * LATER),
    "daylight": lambda clip: clip * (1 - 0.55 * RAMP * (0.5 + COLUMNS / 400)[..., None]),
    "exposure": lambda clip: clip * (0.85 + 0.25 * np.sin(14 * RAMP)),
    "white balance": lambda clip: clip * (1 + LATER * np.array([0.12, 0, -0.2])),
    "grey": grey,
    "dim": lambda clip: clip * 0.25,
    "tree": lambda clip: swaying(clip, (COLUMNS > 145) & (ROWS < 50), 2.0),
    "water": rippling,
}
