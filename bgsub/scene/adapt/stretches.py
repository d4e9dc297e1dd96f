"""Divide a recording into stretches of time, each with samples for its own model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsub.scene.camera.canvas import Waypoint
from bgsub.scene.camera.trajectory import KEY_FRAMES, REST_SECONDS, Trajectory
from bgsub.scene.camera.views import CAMERA_MOVED, LOOK_SECONDS, Change, ChangeDetector, View
from bgsub.scene.learn.samples import packed
from bgsub.scene.light import is_blank, thumbnail

T = TypeVar("T")

STRETCH_SECONDS = 120.0  # daylight changes little in this time, and most passers-by move on
OVERLAP_SECONDS = 30.0  # a stretch's samples reach this far into the next
SAMPLES = 100
# Enough for a stretch that starts from the last one's background. In a time lapse, a stretch
# lasts as long as it takes to get these.
FEWEST_SAMPLES = 50


class Timed(NamedTuple, Generic[T]):
    number: int  # among the looks
    time: float
    item: T


def _add_evenly(kept: list[Timed[T]], new: Timed[T], most: int) -> None:
    """Keep at most `most`, by letting go of the one with the closest neighbours."""
    kept.append(new)
    if len(kept) > most:
        numbers = np.array([one.number for one in kept])
        del kept[1 + int(np.argmin(numbers[2:] - numbers[:-2]))]


@dataclass
class Stretch(Generic[T]):
    """It begins at `time`, or where `change` falls if the view changed."""

    time: float
    change: Change | None = None
    most_samples: int = SAMPLES
    samples: list[Timed[np.ndarray]] = field(default_factory=list)  # packed
    originals: list[Timed[T]] = field(default_factory=list)  # a few frames at full size
    route: list[Waypoint] | None = None  # the camera's, if it moves

    def split(
        self, last: float, following: "Stretch[T]", first: float | None = None
    ) -> "Stretch[T]":
        """Share out the samples: up to the time `last` stay, and from the time `first` go on."""
        first = following.time if first is None else first
        following.samples = [one for one in self.samples if one.time >= first]
        following.originals = [one for one in self.originals if one.time >= first]
        self.samples = [one for one in self.samples if one.time <= last]
        self.originals = [one for one in self.originals if one.time <= last]
        return following


class Planner(Generic[T]):
    """Iterate over it for each stretch, with the next one's start (None for the last)."""

    def __init__(self, frames: Iterable[tuple[float, np.ndarray, T]], originals: int, camera: str):
        self._frames = frames
        self._originals = originals
        self._camera = camera
        self._change_detector = ChangeDetector()
        self._trajectory: Trajectory | None = None

    def __iter__(self) -> Iterator[tuple[Stretch[T], Stretch[T] | None]]:
        stretch: Stretch[T] | None = None
        blank = None
        for number, (time, frame, original) in enumerate(self._frames):
            stretch = stretch or Stretch(time)
            sample = Timed(number, time, packed(frame))
            if is_blank(small := thumbnail(frame)):
                blank = sample
                continue
            _add_evenly(stretch.samples, sample, stretch.most_samples)
            if self._originals:
                _add_evenly(stretch.originals, Timed(number, time, original), self._originals)
            following = None
            if trajectory := self._trajectory_if_moving(stretch):
                following = self._while_moving(stretch, trajectory, View(frame, time, small))
            elif self._needs_look(time, stretch):
                following = self._while_fixed(stretch, View(frame, time, small))
            if following := following or self._when_long(stretch, time):
                following.samples = following.samples or [sample]
                if stretch.samples:
                    yield stretch, following
                stretch = following
        if stretch:
            stretch.samples = stretch.samples or ([blank] if blank else [])
            yield stretch, None

    def _trajectory_if_moving(self, stretch: Stretch[T]) -> Trajectory | None:
        return None if stretch.route is None else self._trajectory

    def _needs_look(self, time: float, stretch: Stretch[T]) -> bool:
        """A clip may open in the middle of a pan, which rare looks could not link up."""
        is_away = bool(self._trajectory and self._trajectory.is_away)
        return is_away or self._change_detector.is_due(time) or time - stretch.time < LOOK_SECONDS

    def _while_fixed(self, stretch: Stretch[T], view: View) -> Stretch[T] | None:
        if self._change_detector.is_due(view.time) and (change := self._change_detector.add(view)):
            self._trajectory = None
            return stretch.split(change.before.time, Stretch(change.after.time, change))
        if self._camera == "fixed":
            return None
        if not (trajectory := self._trajectory):
            trajectory = self._trajectory = Trajectory(view)
        else:
            trajectory.add(view)
        left = trajectory.last_at_home
        if trajectory.has_arrived():
            self._trajectory = None
            arrived = trajectory.resting.view
            return stretch.split(
                left.time, Stretch(arrived.time, Change(left, arrived, CAMERA_MOVED))
            )
        is_linked = len(trajectory.route) > 1 and not trajectory.is_broken
        is_said_to_move = self._camera == "moving" and is_linked
        if not (trajectory.has_set_off() or is_said_to_move):
            return None
        if trajectory.is_broken:
            change = Change(left, trajectory.first, CAMERA_MOVED)
            return stretch.split(
                left.time, Stretch(trajectory.first.time, change, route=trajectory.route)
            )
        if left.time - stretch.time < REST_SECONDS:
            stretch.route = trajectory.route
            stretch.most_samples = SAMPLES
            return None
        return stretch.split(
            left.time, Stretch(left.time, route=trajectory.route), left.time - REST_SECONDS
        )

    def _while_moving(
        self, stretch: Stretch[T], trajectory: Trajectory, view: View
    ) -> Stretch[T] | None:
        last = trajectory.last.view
        if not trajectory.extend(view):
            self._trajectory = Trajectory(view)
            self._change_detector = ChangeDetector()
            return stretch.split(last.time, Stretch(view.time, Change(last, view, CAMERA_MOVED)))
        if trajectory.has_rested and self._camera != "moving":
            self._trajectory = Trajectory(view)
            self._change_detector = ChangeDetector()
            return stretch.split(
                view.time, Stretch(trajectory.resting.view.time + REST_SECONDS / 3)
            )
        if trajectory.new_ground >= KEY_FRAMES:  # its samples would be spread too thin
            begins = stretch.samples[len(stretch.samples) * 3 // 4].time
            return _carried_on(stretch, trajectory, begins, view.time)
        return None

    def _when_long(self, stretch: Stretch[T], time: float) -> Stretch[T] | None:
        if (
            time - stretch.time <= STRETCH_SECONDS + OVERLAP_SECONDS
            or len(stretch.samples) < FEWEST_SAMPLES
        ):
            return None
        begins = next(one.time for one in stretch.samples if one.time >= time - OVERLAP_SECONDS)
        if trajectory := self._trajectory_if_moving(stretch):
            return _carried_on(stretch, trajectory, begins, time)
        self._trajectory = None  # light and parked things change what home looks like
        return stretch.split(time, Stretch(begins, None, FEWEST_SAMPLES))


def _carried_on(
    stretch: Stretch[T], trajectory: Trajectory, begins: float, now: float
) -> Stretch[T]:
    """The next stretch of a camera that goes on moving. It looks as far back as ahead."""
    since = begins - (now - begins)
    following: Stretch[T] = Stretch(begins, route=trajectory.go_on(since))
    return stretch.split(now, following, since)
