"""Decide when foreground has become background: a thing that stayed, or the gap one left."""

import cv2
import numpy as np

from bgsub.scene.ghosts import ghosts
from bgsub.scene.model import Reading
from bgsub.scene.planes import brightness, disc, mean_filter, square

CHECK_SECONDS = 0.2
GHOST_SECONDS = 0.6  # of stillness before an outline is judged; a pause in a stride is shorter
SAME_LEVEL = 0.15  # of the brightness: a pixel this near to what it was has not moved
FOLLOW_RATE = 0.1  # per check, so that drifting light does not count as movement
# Age drains this much faster than it grows, so that passers-by only delay a parked car.
DRAIN = 3.0
SURROUND = 15  # a thing's shadow and faint edge are taken along with it


class Settling:
    """Times how long each foreground pixel has looked the same."""

    def __init__(self, absorb: float, shape: tuple[int, ...]):
        self.absorb = absorb
        self.look = np.zeros(shape, np.float32)  # in units of the background's brightness
        self.age = np.zeros(shape[1:], np.float32)
        self.checked: float | None = None

    def check(self, reading: Reading, time: float, find_ghosts: bool = True) -> np.ndarray | None:
        """A mask, in the scene's place, of what should now join the background."""
        if self.checked is None:
            self.checked = time
        elapsed = time - self.checked
        if elapsed < CHECK_SECONDS - 1e-6 or reading.energy is None:
            return None
        self.checked = time
        if not cv2.countNonZero(reading.mask):
            self.age.fill(0)
            return None
        frame, background = reading.in_place(reading.frame), reading.lighting.background
        mask = reading.in_place(reading.mask) > 127
        still = self._grow_older(frame / brightness(background), mask, elapsed)
        settled = self._around(still & (self.age >= self.absorb), mask, still, self.absorb / 2)
        if find_ghosts and (resting := still & (self.age >= GHOST_SECONDS - 1e-3)).any():
            gone = ghosts(mask.view(np.uint8), resting, frame, background)
            settled |= self._around(gone > 0, mask, still, 0)
        if not settled.any():
            return None
        self.age[settled] = 0
        return settled.view(np.uint8)

    def _grow_older(self, look: np.ndarray, mask: np.ndarray, elapsed: float) -> np.ndarray:
        change = look - self.look
        still = mask & (mean_filter(np.abs(change).sum(axis=0), 3) < SAME_LEVEL)
        self.age += np.where(still, np.float32(elapsed), np.float32(-DRAIN * elapsed))
        np.maximum(self.age, 0, out=self.age)
        change *= still * np.float32(FOLLOW_RATE) + (self.age == 0)
        self.look += change
        return still

    def _around(
        self, ripe: np.ndarray, mask: np.ndarray, still: np.ndarray, age: float
    ) -> np.ndarray:
        if not ripe.any():
            return ripe
        solid = cv2.morphologyEx(ripe.view(np.uint8), cv2.MORPH_OPEN, disc(3))
        moving = cv2.dilate((mask & ~(still & (self.age >= age))).view(np.uint8), square(3))
        return cv2.dilate(solid, square(SURROUND)) > moving
