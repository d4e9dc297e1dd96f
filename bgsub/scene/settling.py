"""Decide when foreground has become background: a thing that stayed, or the gap one left."""

import math

import cv2
import numpy as np

from bgsub.scene.ghosts import Regions
from bgsub.scene.model import Reading
from bgsub.scene.planes import alike, brightness, chosen_parts, disc, square
from bgsub.scene.switches import is_switch

CHECK_SECONDS = 0.3  # while ghosts are likely
LONGEST_CHECK_SECONDS = 2.0  # otherwise, since each check takes time
GHOST_SECONDS = 0.6  # of stillness before an outline is judged; a pause in a stride is shorter
# A ghost with a blurred outline is a close call. It is settled once people would have stirred.
DOUBTFUL_CONTRAST, DOUBT_SECONDS = 0.9, 4.0
WHOLE_SHARE = 0.7  # of an object, which must rest for it to be judged: people rest only in part
FOLLOW_RATE = 0.1  # per check, so that drifting light does not count as movement
# Age drains this much faster than it grows, so that passers-by only delay a parked car.
DRAIN = 3.0
# A region with no outline may be a person in dull clothes. It is taken for light only just after
# the brightness has jumped, or by a live model, which cannot foresee any light.
SWITCH_SECONDS = 10.0
WARM_UP_SECONDS = 1.5  # for lamps and exposure to steady after a switch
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

    def check(self, reading: Reading, time: float, suspicious: bool = True) -> np.ndarray | None:
        """A mask, in the scene's place, of what should now join the background.

        A `suspicious` check is made more often, and also looks for patches of light.
        """
        if self.checked is None:
            self.checked = time
        elapsed = time - self.checked
        if elapsed < CHECK_SECONDS - 1e-6 or not reading.judged:
            return None
        level = brightness(reading.lighting.background)
        self._level = self._level or level
        if is_switch(self._level, level):
            self.switched_at = time
        just_switched = self.just_switched(time)
        searching = suspicious or just_switched
        if not searching and elapsed < min(self.absorb / 20, LONGEST_CHECK_SECONDS) - 1e-6:
            return None
        self.checked, self._level = time, level
        if not cv2.countNonZero(reading.mask):
            self.age.fill(0)
            return None
        frame, background = reading.in_place(reading.frame), reading.lighting.background
        mask, look = reading.in_place(reading.mask) > 127, frame / level
        still = self._grow_older(look, mask, elapsed)
        arrived = self._around(still & (self.age >= self.absorb), mask, still, self.absorb / 2)
        left = np.zeros_like(mask)
        resting = still & (self.age >= GHOST_SECONDS - 1e-3)
        if just_switched and not suspicious:
            # Exposure also jumps when someone walks in. They stop later, and light at once.
            resting &= self.age >= time - self.switched_at - WARM_UP_SECONDS
        if (at_rest := _objects_within(mask, resting)).any():
            regions = Regions(mask, at_rest, frame, background)
            # What was covered may itself have been a thing, which has now come back.
            uncovered = _objects_within(at_rest, alike(look, self.behind))
            left = self._around(uncovered & ~regions.pixels(regions.are_things()), mask, still, 0)
            unreal = regions.pixels(self._are_unreal(regions, searching, just_switched))
            if not (just_switched or self._live):
                unreal = _standing_apart(unreal, mask)
            arrived |= self._around(unreal, mask, still, 0)
        if not (settled := arrived | left).any():
            return None
        np.copyto(self.behind, background / level, where=arrived & mask)
        self.behind[:, left] = -1
        self.age[settled] = 0
        return settled.view(np.uint8)

    def _are_unreal(self, regions: Regions, searching: bool, just_switched: bool) -> np.ndarray:
        """Which resting regions are ghosts, or only light."""
        long_still = regions.means(self.age) >= DOUBT_SECONDS
        unreal = regions.are_ghosts() | (long_still & regions.are_ghosts(DOUBTFUL_CONTRAST))
        if searching:
            unreal |= regions.are_see_through()
        if just_switched or (self._live and searching):
            unreal |= regions.lack_outlines()
        return unreal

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


def _standing_apart(parts: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Without those that may be a piece of something near, such as a leg seen under a desk."""
    if not parts.any():
        return parts
    groups, near = (cv2.dilate(one.view(np.uint8), square(SURROUND)) > 0 for one in (mask, parts))
    return parts & _objects_within(groups, near)


def _objects_within(mask: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The connected parts of a mask that lie mostly in an area."""
    if not (mask & area).any():
        return np.zeros_like(mask)
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    sizes, inside = (np.bincount(labels[part], minlength=count) for part in (mask, mask & area))
    return chosen_parts(labels, inside > WHOLE_SHARE * sizes)
