"""Follow the camera from look to look, and tell a pan from a shake or a passing lorry.

A look is a frame that is checked for movement. Its pose is the warp from it to the trajectory's own
fixed coordinates, and home is the view in which the camera was last taken to be fixed.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgsub.scene.align import phase_shift
from bgsub.scene.camera.canvas import Waypoint
from bgsub.scene.camera.views import CUT_SHARE, NUDGE_SHARE, PAN_SHARE, RECOGNISABLE, STEADY, View
from bgsub.scene.geometry import IDENTITY, distance, size_of, travel
from bgsub.scene.landmarks import AGREEING

PAN_SECONDS = 0.5  # a jolt does not keep the camera a `PAN_SHARE` from home for this long
REST_SECONDS = 3.0  # a camera that holds still for this long is a fixed one again
HIDDEN_SECONDS = 10.0  # a lorry or a train may fill the view for this long
# Looks are registered to key frames a `PAN_SHARE` apart, so that errors do not add up on a patrol.
KEY_FRAMES = 40


class _Look(NamedTuple):
    view: View
    pose: np.ndarray


class Trajectory:
    """Follows a camera from look to look, beginning at `home`.

    Where a look cannot be registered, the route is broken and begins anew.
    """

    def __init__(self, home: View):
        self.home = home
        self.last_at_home = home
        self._size = size_of(home.luma)
        self._left_suddenly = False
        self._begin(home)

    def _begin(self, view: View) -> None:
        self.first = view
        self.last = _Look(view, IDENTITY)
        self.resting = self.last  # the look since which the camera has held still
        self.route = [Waypoint(view.time, IDENTITY)]
        self.new_ground = 0  # the count of key frames added
        self._key_frames = deque([self.last], KEY_FRAMES)
        self._step = IDENTITY
        self._near_at = view.time  # when the camera was last near the first view

    @property
    def is_away(self) -> bool:
        return self.last.view is not self.last_at_home

    @property
    def is_broken(self) -> bool:
        return self.first is not self.home

    @property
    def has_rested(self) -> bool:
        return self.last.view.time - self.resting.view.time >= REST_SECONDS

    def add(self, view: View) -> None:
        """Take a look from a camera that is still thought to be fixed."""
        likeness = self.home.likeness(view)
        was_home = not self.is_away
        home_likeness = RECOGNISABLE if self.is_broken else STEADY
        if likeness > home_likeness:
            self._come_home(view)
        elif not self.extend(view, strictly=True):
            if was_home:
                was_steady = self.home.likeness(self.last_at_home) > STEADY
                self._left_suddenly = was_steady and likeness < CUT_SHARE
            if likeness < RECOGNISABLE:
                self._begin(view)
        elif not self.is_broken and travel(self.last.pose, self._size) < NUDGE_SHARE:
            self._come_home(view)

    def extend(self, view: View, strictly: bool = False) -> bool:
        """Add the look to the route, if it can be registered.

        With `strictly`, only a key frame will do, and not the last look: waves drift from look to
        look as a pan does, but soon stop matching a key frame.
        """
        expected = self.last.pose @ self._step
        key_frame = min(self._key_frames, key=lambda one: self._apart(one.pose, expected))
        pose = self._register(key_frame, expected, view)
        if pose is None and not strictly and key_frame is not self.last:
            pose = self._register(self.last, expected, view)
        if pose is None:
            return False
        self._step = np.linalg.inv(self.last.pose) @ pose
        self.last = _Look(view, pose)
        self.route.append(Waypoint(view.time, pose))
        if self._apart(key_frame.pose, pose) > PAN_SHARE:
            self._key_frames.append(self.last)
            self.new_ground += 1
        if self._apart(self.resting.pose, pose) > NUDGE_SHARE:
            self.resting = self.last
        if travel(pose, self._size) < PAN_SHARE:
            self._near_at = view.time
        return True

    def go_on(self, since: float) -> list[Waypoint]:
        """Begin a new route with the end of this one, in coordinates that stay near the camera."""
        back = np.linalg.inv(self.last.pose)
        self.route = [Waypoint(time, back @ pose) for time, pose in self.route if time >= since]

        def rebased(look: _Look) -> _Look:
            return _Look(look.view, back @ look.pose)

        near = [one for one in self._key_frames if self._apart(self.last.pose, one.pose) < 1]
        self._key_frames = deque(map(rebased, near), KEY_FRAMES)
        self.resting = rebased(self.resting)
        self.last = rebased(self.last)
        self._key_frames.append(self.last)
        self.new_ground = 0
        return self.route

    def has_set_off(self) -> bool:
        """Whether the route is the camera's. Things that pass leave some of home in sight."""
        view = self.last.view
        if view.time - self._near_at < PAN_SECONDS or self.home.likeness(view) > RECOGNISABLE:
            return False
        return not self.is_broken or self._home_is_gone(suddenly=False)

    def has_arrived(self) -> bool:
        """Whether the camera rests somewhere else, after a move that could not be followed."""
        return self.is_broken and self.has_rested and self._home_is_gone(self._left_suddenly)

    def _home_is_gone(self, suddenly: bool) -> bool:
        """Whether home is out of sight for good, and not only hidden by something that passes."""
        if suddenly:
            return True
        has_stayed_home = self.last_at_home.time != self.home.time
        patience = HIDDEN_SECONDS if has_stayed_home else 0
        return self.last.view.time - self.last_at_home.time > patience

    def _come_home(self, view: View) -> None:
        self._begin(self.home)
        self.last_at_home = view
        self.last = _Look(view, IDENTITY)
        self._near_at = view.time
        self.route.append(Waypoint(view.time, IDENTITY))

    def _apart(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance(first, second, self._size)

    def _register(self, known: _Look, expected: np.ndarray, view: View) -> np.ndarray | None:
        """A view's pose, if it can be registered to a `known` look."""

        def guesses() -> Iterator[np.ndarray]:
            yield np.linalg.inv(expected) @ known.pose
            jolt = phase_shift(self.last.view.luma, view.luma)
            yield jolt @ np.linalg.inv(self.last.pose) @ known.pose

        before = known.view
        warp, agreeing = before.landmarks.best_fit(view.luma, guesses())
        # In blurred grass few edges agree exactly, so the pictures must be more alike as a whole.
        needed = RECOGNISABLE if agreeing >= AGREEING else STEADY
        if agreeing < AGREEING / 2 or before.likeness_after(warp, view) < needed:
            return None
        return known.pose @ np.linalg.inv(warp)
