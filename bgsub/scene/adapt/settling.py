"""Decide when foreground has become background: a thing that stayed, or the gap one left."""

import cv2
import numpy as np

from bgsub.geometry.sizes import Size
from bgsub.geometry.warps import warped
from bgsub.scene.adapt.lamps import SwitchTimer
from bgsub.scene.camera.views import LOOK_SECONDS
from bgsub.scene.judge.ghosts import Regions
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
    SURROUND,
    alike,
    brightness,
    chosen_parts,
    contrast,
    disc,
    square,
)

LONGEST_CHECK_SECONDS = 2.0  # between checks while ghosts are unlikely, since each takes time
GHOST_SECONDS = 0.6  # of stillness before an outline is judged; a pause in a stride is shorter
FOLLOW_RATE = 0.1  # per check, so that drifting light does not count as movement
# Age drains this much faster than it grows, so that passers-by only delay a parked car.
DRAIN = 3.0
WHOLE_SHARE = 0.7  # of a thing's pixels speak for all of it, since a limb may be stirring
WARM_UP_SECONDS = 1.5  # for lamps and exposure to steady after a switch


class Settling:
    """Times how long each foreground pixel has kept its colour, and decides what joins the plate.

    Colours are held as shares of the background's brightness, so that they outlast a change of
    light. While it `expects_ghosts`, it checks more often and also looks for patches of light.
    That begins at the latest when something first settles.
    """

    def __init__(self, absorb: float, shape: tuple[int, ...], expects_ghosts: bool):
        self.absorb = absorb
        self.expects_ghosts = expects_ghosts
        self.switch = SwitchTimer()
        self.look = np.zeros(shape, np.float32)
        self.behind = np.full(shape, -1, np.float32)  # the look that what settled has covered
        self.age = np.zeros(shape[1:], np.float32)
        self.checked: float | None = None

    def move(self, warp: np.ndarray, size: Size) -> None:
        """Follow the model onto other ground."""
        self.look, self.behind, self.age = (
            warped(one, warp, size, outside, cv2.INTER_NEAREST)
            for one, outside in ((self.look, 0), (self.behind, -1), (self.age, 0))
        )

    def check(self, reading: Reading, time: float) -> np.ndarray | None:
        """A mask, in the scene's place, of what should now join the background."""
        if self.checked is None:
            self.checked = time
        elapsed = time - self.checked
        if elapsed < LOOK_SECONDS - 1e-6 or not reading.judged:
            return None
        level = brightness(reading.lighting.background)
        self.switch.notice(level, time)
        just_switched = self.switch.is_recent(time)
        searching = self.expects_ghosts or just_switched
        if not searching and elapsed < min(self.absorb / 20, LONGEST_CHECK_SECONDS) - 1e-6:
            return None
        self.checked = time
        self.switch.level = level
        if not cv2.countNonZero(reading.mask):
            self.age[reading.in_view > 0] = 0
            return None
        frame = reading.placed
        background = reading.lighting.background
        mask = reading.in_place(reading.mask) > 127
        look = frame / level
        unit = contrast(background) / level
        still = self._grow_older(
            look, mask & alike(look, self.look, unit), np.float32(elapsed) * reading.in_view
        )
        arrived = self._around(still & (self.age >= self.absorb), mask, still, self.absorb / 2)
        left = np.zeros_like(mask)
        resting = still & (self.age >= GHOST_SECONDS - 1e-3)
        if just_switched and not self.expects_ghosts:
            # Exposure also jumps when someone walks in. They stop later, and light at once.
            resting &= self.age >= time - self.switch.time - WARM_UP_SECONDS
        if (at_rest := _objects_within(mask, resting)).any():
            regions = Regions(mask, at_rest, frame, background)
            # What was covered may itself have been a thing, which has now come back.
            uncovered = _objects_within(at_rest, alike(look, self.behind, unit))
            left = self._around(uncovered & ~regions.pixels(regions.are_things()), mask, still, 0)
            unreal = self._unreal(regions, mask, time)
            arrived |= self._around(unreal, mask, still, 0)
        if not (settled := arrived | left).any():
            return None
        np.copyto(self.behind, background / level, where=arrived & mask)
        self.behind[:, left] = -1
        self.age[settled] = 0
        self.expects_ghosts = True
        return settled.view(np.uint8)

    def _unreal(self, regions: Regions, mask: np.ndarray, time: float) -> np.ndarray:
        """The pixels of the resting regions that are ghosts, or only light."""
        just_switched = self.switch.is_recent(time)
        unreal = regions.are_ghosts()
        if self.expects_ghosts or just_switched:
            unreal |= regions.are_see_through()
        if just_switched:  # at other times, a region with no outline may be someone in dull clothes
            return regions.pixels(unreal | regions.lack_outlines())
        return _standing_apart(regions.pixels(unreal), mask)

    def _grow_older(self, look: np.ndarray, still: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        self.age += (still * np.float32(1 + DRAIN) - np.float32(DRAIN)) * elapsed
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


class LiveSettling(Settling):
    """A live model has seen no samples of the light to come, so it takes more for light."""

    def _unreal(self, regions: Regions, mask: np.ndarray, time: float) -> np.ndarray:
        ghosts = regions.pixels(regions.are_ghosts())
        just_switched = self.switch.is_recent(time)
        if not (self.expects_ghosts or just_switched):
            return ghosts
        light = regions.are_see_through() | regions.lack_outlines()
        if not just_switched:
            return ghosts | _standing_apart(regions.pixels(light), mask)
        if (since := time - self.switch.time) > WARM_UP_SECONDS:
            delay = since - regions.means(self.age)  # from the switch until it came to rest
            came_with_it = np.abs(delay - WARM_UP_SECONDS / 2) < WARM_UP_SECONDS
            # A lamp changes as the room does. Exposure goes against whoever made it jump.
            light |= came_with_it & (regions.are_brighter() == self.switch.is_brighter)
        return ghosts | regions.pixels(light)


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
