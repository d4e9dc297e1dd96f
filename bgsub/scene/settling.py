"""Decide when foreground has become background: a thing that stayed, or the gap one left."""

import math

import cv2
import numpy as np

from bgsub.scene.ghosts import Regions
from bgsub.scene.model import Reading
from bgsub.scene.planes import alike, brightness, chosen_parts, disc, square
from bgsub.scene.switches import is_switch

CHECK_SECONDS = 0.3  # while there may be ghosts; ages alone need fewer checks
GHOST_SECONDS = 0.6  # of stillness before an outline is judged; a pause in a stride is shorter
WHOLE_SHARE = 0.7  # of an object, which must rest for it to be judged: people rest only in part
FOLLOW_RATE = 0.1  # per check, so that drifting light does not count as movement
# Age drains this much faster than it grows, so that passers-by only delay a parked car.
DRAIN = 3.0
# A region with no outline may be a person in dull clothes. It is taken for light only just after
# the brightness has jumped, or by a live model, which cannot foresee any light.
SWITCH_SECONDS = 10.0
SURROUND = 15  # a thing's shadow and faint edge are taken along with it


class Settling:
    """Times how long each foreground pixel has looked the same.

    Looks are in units of the background's brightness, so that they outlast a change of light.
    """

    def __init__(self, absorb: float, shape: tuple[int, ...], live: bool):
        self.absorb, self._live = absorb, live
        self._level, self.switched_at = 0.0, -math.inf
        self.look = np.zeros(shape, np.float32)
        self.behind = np.full(shape, -1, np.float32)  # the look that what settled has covered
        self.age = np.zeros(shape[1:], np.float32)
        self.checked: float | None = None

    def just_switched(self, time: float) -> bool:
        return time < self.switched_at + SWITCH_SECONDS

    def check(self, reading: Reading, time: float, find_ghosts: bool = True) -> np.ndarray | None:
        """A mask, in the scene's place, of what should now join the background."""
        if self.checked is None:
            self.checked = time
        elapsed, just_switched = time - self.checked, self.just_switched(time)
        find_ghosts |= just_switched
        interval = CHECK_SECONDS if find_ghosts else np.clip(self.absorb / 20, CHECK_SECONDS, 2)
        if elapsed < interval - 1e-6 or not reading.judged:
            return None
        self.checked = time
        level = brightness(reading.lighting.background)
        if self._level and is_switch(self._level, level):
            self.switched_at = time
        self._level = level
        if not cv2.countNonZero(reading.mask):
            self.age.fill(0)
            return None
        frame, background = reading.in_place(reading.frame), reading.lighting.background
        mask, look = reading.in_place(reading.mask) > 127, frame / level
        still = self._grow_older(look, mask, elapsed)
        arrived = self._around(still & (self.age >= self.absorb), mask, still, self.absorb / 2)
        left = np.zeros_like(mask)
        resting = still & (self.age >= GHOST_SECONDS - 1e-3)
        if find_ghosts and (at_rest := _objects_within(mask, resting)).any():
            regions = Regions(mask, at_rest, frame, background)
            # What was covered may itself have been a thing, which has now come back.
            uncovered = _objects_within(at_rest, alike(look, self.behind))
            left = self._around(uncovered & ~regions.pixels(regions.are_things()), mask, still, 0)
            unreal = regions.are_ghosts() | regions.are_see_through()
            if just_switched or self._live:
                unreal |= regions.lack_outlines()
            arrived |= self._around(regions.pixels(unreal), mask, still, 0)
        if not (settled := arrived | left).any():
            return None
        np.copyto(self.behind, background / level, where=arrived & mask)
        self.behind[:, left] = -1
        self.age[settled] = 0
        return settled.view(np.uint8)

    def _grow_older(self, look: np.ndarray, mask: np.ndarray, elapsed: float) -> np.ndarray:
        still = mask & alike(look, self.look)
        self.age += still * np.float32((1 + DRAIN) * elapsed) - np.float32(DRAIN * elapsed)
        np.maximum(self.age, 0, out=self.age)
        self.look += (look - self.look) * (still * np.float32(FOLLOW_RATE) + (self.age == 0))
        return still

    def _around(
        self, ripe: np.ndarray, mask: np.ndarray, still: np.ndarray, age: float
    ) -> np.ndarray:
        if not ripe.any():
            return ripe
        solid = cv2.morphologyEx(ripe.view(np.uint8), cv2.MORPH_OPEN, disc(3))
        moving = (mask & ~ripe & ~(still & (self.age >= age))).view(np.uint8)
        return cv2.dilate(solid, square(SURROUND)) > cv2.dilate(moving, square(3))


def _objects_within(mask: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The connected parts of a mask that lie mostly in an area."""
    if not (mask & area).any():
        return np.zeros_like(mask)
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    sizes, inside = (np.bincount(labels[part], minlength=count) for part in (mask, mask & area))
    return chosen_parts(labels, inside > WHOLE_SHARE * sizes)
