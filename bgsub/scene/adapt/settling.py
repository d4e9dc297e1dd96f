"""Decide when foreground has become background: a thing that stayed, or the gap one left."""

import math

import cv2
import numpy as np

from bgsub.scene.camera.views import LOOK_SECONDS
from bgsub.scene.geometry import Size, warped
from bgsub.scene.judge.ghosts import Regions
from bgsub.scene.light import is_switch
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
    SURROUND,
    alike,
    brightness,
    contrast,
    disc,
    objects_within,
    square,
)

LONGEST_CHECK_SECONDS = 2.0  # between checks while ghosts are unlikely, since each takes time
CHECKS_TO_ABSORB = 20  # at least this many checks fall in the time that a thing takes to settle
GHOST_SECONDS = 0.6  # of stillness before an outline is judged; a pause in a stride is shorter
FOLLOW_RATE = 0.1  # per check, so that drifting light does not count as movement
# Age drains this much faster than it grows, so that passers-by only delay a parked car.
DRAIN = 3.0
WARM_UP_SECONDS = 1.5  # for lamps and exposure to steady after a switch
NOTHING_BEHIND = -1  # a look that no background has
SWITCH_SECONDS = 10.0  # for this long after a switch, a region with no outline is taken for light


class SwitchTimer:
    """Remembers when the picture's brightness last jumped."""

    def __init__(self) -> None:
        self.time = -math.inf
        self.level = 0.0  # the brightness that the next one is compared with
        self.is_brighter = False  # than before the switch

    def notice(self, level: float, time: float) -> None:
        self.level = self.level or level
        if is_switch(self.level, level):
            self.time = time
            self.is_brighter = level > self.level

    def is_recent(self, time: float) -> bool:
        return time < self.time + SWITCH_SECONDS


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
        self.look = np.zeros(shape, np.float32)  # the colour that each pixel has kept
        self.age = np.zeros(shape[1:], np.float32)  # the seconds for which it has kept it
        # The background that was there before something settled on it.
        self.behind = np.full(shape, NOTHING_BEHIND, np.float32)
        self.checked: float | None = None  # the time of the last check

    def move(self, warp: np.ndarray, size: Size) -> None:
        """Follow the model onto other ground."""
        self.look = warped(self.look, warp, size, 0, cv2.INTER_NEAREST)
        self.behind = warped(self.behind, warp, size, NOTHING_BEHIND, cv2.INTER_NEAREST)
        self.age = warped(self.age, warp, size, 0, cv2.INTER_NEAREST)

    def check(self, reading: Reading, time: float) -> np.ndarray | None:
        """A mask, in the model's coordinates, of what should now join the background."""
        if self.checked is None:
            self.checked = time
        elapsed = time - self.checked
        if elapsed < LOOK_SECONDS - 1e-6 or not reading.judged:
            return None
        level = brightness(reading.lighting.background)
        self.switch.notice(level, time)
        if not self._is_due(time):
            return None
        self.checked = time
        self.switch.level = level
        if not cv2.countNonZero(reading.mask):
            self.age[reading.in_view > 0] = 0
            return None
        return self._settle(reading, level, time, elapsed)

    def pass_over(self, time: float) -> None:
        """Do what `check` would for a frame that shows nothing."""
        self.switch.level = 0.0  # daylight may drift far before the next frame that is seen
        if self._is_due(time):
            self.checked = time
            self.age[:] = 0

    def _is_due(self, time: float) -> bool:
        return self.checked is None or time - self.checked >= self._interval(time) - 1e-6

    def _interval(self, time: float) -> float:
        """The seconds from one check to the next."""
        if self.expects_ghosts or self.switch.is_recent(time):
            return LOOK_SECONDS
        return max(min(self.absorb / CHECKS_TO_ABSORB, LONGEST_CHECK_SECONDS), LOOK_SECONDS)

    def _settle(
        self, reading: Reading, level: float, time: float, elapsed: float
    ) -> np.ndarray | None:
        """Where the frame joins the background now, if anywhere.

        `level` is the background's brightness, and `elapsed` the time since the last check.
        """
        frame = reading.placed
        background = reading.lighting.background
        mask = reading.in_place(reading.mask) > 127
        look = frame / level
        unit = contrast(background) / level
        still = mask & alike(look, self.look, unit)
        self._grow_older(look, still, np.float32(elapsed) * reading.in_view)
        overdue = still & (self.age >= self.absorb)
        nearly_due = still & (self.age >= self.absorb / 2)
        arrived = _with_surroundings(overdue, moving=mask & ~nearly_due)
        left = np.zeros_like(mask)
        resting = still & (self.age >= GHOST_SECONDS - 1e-3)
        if self.switch.is_recent(time) and not self.expects_ghosts:
            # Exposure also jumps when someone walks in. Light comes to rest as soon as it has
            # jumped, and a person only later.
            resting &= self.age >= time - self.switch.time - WARM_UP_SECONDS
        at_rest = objects_within(mask, resting)
        if at_rest.any():
            regions = Regions(mask, at_rest, frame, background)
            # What was covered may itself have been a thing, which has now come back.
            uncovered = objects_within(at_rest, alike(look, self.behind, unit))
            things = regions.pixels(regions.are_things())
            moving = mask & ~still
            left = _with_surroundings(uncovered & ~things, moving)
            unreal = self._unreal(regions, mask, time) & ~regions.pixels(regions.hide_the_view())
            arrived |= _with_surroundings(unreal, moving)
        settled = arrived | left
        if not settled.any():
            return None
        np.copyto(self.behind, background / level, where=arrived & mask)
        self.behind[:, left] = NOTHING_BEHIND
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

    def _grow_older(self, look: np.ndarray, still: np.ndarray, elapsed: np.ndarray) -> None:
        """Age what is `still` and drain the rest. A pixel with no age left takes the new look."""
        self.age += np.where(still, elapsed, -DRAIN * elapsed)
        np.maximum(self.age, 0, out=self.age)
        rates = np.where(still, np.float32(FOLLOW_RATE), np.float32(0))
        rates[self.age == 0] += 1
        self.look += (look - self.look) * rates


class LiveSettling(Settling):
    """`Settling` for a live model.

    That has seen no samples of the light to come, so it takes more for light.
    """

    def _unreal(self, regions: Regions, mask: np.ndarray, time: float) -> np.ndarray:
        ghosts = regions.pixels(regions.are_ghosts())
        just_switched = self.switch.is_recent(time)
        if not (self.expects_ghosts or just_switched):
            return ghosts
        light = regions.are_see_through() | regions.lack_outlines()
        if not just_switched:
            return ghosts | _standing_apart(regions.pixels(light), mask)
        since = time - self.switch.time
        if since > WARM_UP_SECONDS:
            delay = since - regions.means(self.age)  # from the switch until it came to rest
            came_with_it = np.abs(delay - WARM_UP_SECONDS / 2) < WARM_UP_SECONDS
            # A lamp gets brighter or darker along with the room. If someone who walked in made
            # the exposure jump, the room goes the other way from them.
            light |= came_with_it & (regions.are_brighter() == self.switch.is_brighter)
        return ghosts | regions.pixels(light)


def _with_surroundings(ready: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The solid parts of what is `ready` to settle, and all around them that is not `moving`."""
    if not ready.any():
        return ready
    solid = cv2.morphologyEx(ready.view(np.uint8), cv2.MORPH_OPEN, disc(3))
    others = (moving & ~ready).view(np.uint8)
    return cv2.dilate(solid, square(SURROUND)) > cv2.dilate(others, square(3))


def _standing_apart(parts: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The parts, but for any that may be a piece of something near, as a leg under a desk is."""
    if not parts.any():
        return parts
    groups, near = (cv2.dilate(one.view(np.uint8), square(SURROUND)) > 0 for one in (mask, parts))
    return parts & objects_within(groups, near)
