"""Divide a recording into stretches of time, each with samples for its own model."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsub.scene.camera.canvas import Canvas, Waypoint, pose_at
from bgsub.scene.camera.trajectory import KEY_FRAMES, REST_SECONDS, Trajectory
from bgsub.scene.camera.views import CAMERA_MOVED, LOOK_SECONDS, Change, ChangeDetector, View
from bgsub.scene.geometry import Size
from bgsub.scene.learn.fitting import Recall
from bgsub.scene.learn.lowrank import SolverSummary
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Model

T = TypeVar("T")

STRETCH_SECONDS = 120.0  # daylight changes little in this time, and most passers-by move on
OVERLAP_SECONDS = 30.0  # a stretch's samples reach this far into the next
SAMPLES = 100  # for a stretch that starts from nothing
# Enough for a stretch that starts from the last one's background. In a time lapse, a stretch
# lasts as long as it takes to get these.
FEWEST_SAMPLES = 50
BRAKING_SECONDS = REST_SECONDS / 3  # for which a camera that seems to rest may still creep

MOST_KEPT = 6  # earlier canvases with their models, since a patrol comes back over its ground
REUSE_SECONDS = 0.5  # an earlier canvas that would serve for less is not worth the change


class Timed(NamedTuple, Generic[T]):
    number: int  # among the frames that the planner was given
    time: float
    item: T


def _add_evenly(kept: list[Timed[T]], new: Timed[T], most: int) -> None:
    """Keep at most `most`, by letting go of the one with the closest neighbours."""
    kept.append(new)
    if len(kept) > most:
        numbers = np.array([one.number for one in kept])
        gaps_without = numbers[2:] - numbers[:-2]  # for each but the first and the last
        del kept[1 + int(np.argmin(gaps_without))]


@dataclass
class Stretch(Generic[T]):
    """A span of a recording that has one model.

    It begins at `time`, or where `change` falls if the view changed.
    """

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
    """Divides a quick look into stretches. It yields each with the next (None for the last)."""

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
            small = thumbnail(frame)
            if is_blank(small):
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
            following = following or self._when_long(stretch, time)
            if following:
                following.samples = following.samples or [sample]
                if stretch.samples:
                    yield stretch, following
                stretch = following
        if stretch:
            if blank and not stretch.samples:
                stretch.samples = [blank]
            yield stretch, None

    def _trajectory_if_moving(self, stretch: Stretch[T]) -> Trajectory | None:
        return None if stretch.route is None else self._trajectory

    def _needs_look(self, time: float, stretch: Stretch[T]) -> bool:
        """Whether to check this frame for a change of view, while the camera is taken as fixed."""
        is_away = self._trajectory is not None and self._trajectory.is_away
        # A clip may open in the middle of a pan, and frames far apart could not be registered.
        is_opening = time - stretch.time < LOOK_SECONDS
        return is_away or is_opening or self._change_detector.is_due(time)

    def _while_fixed(self, stretch: Stretch[T], view: View) -> Stretch[T] | None:
        """The next stretch, if the view has changed or the camera has begun to move."""
        if self._change_detector.is_due(view.time) and (change := self._change_detector.add(view)):
            self._trajectory = None
            return stretch.split(change.before.time, Stretch(change.after.time, change))
        if self._camera == "fixed":
            return None
        if self._trajectory is None:
            self._trajectory = Trajectory(view)
        else:
            self._trajectory.add(view)
        trajectory = self._trajectory
        if trajectory.has_arrived():
            self._trajectory = None
            return _after_jump(stretch, trajectory.last_at_home, trajectory.resting.view)
        is_linked = len(trajectory.route) > 1 and not trajectory.is_broken
        is_said_to_move = self._camera == "moving" and is_linked
        if trajectory.has_set_off() or is_said_to_move:
            return _set_off(stretch, trajectory)
        return None

    def _while_moving(
        self, stretch: Stretch[T], trajectory: Trajectory, view: View
    ) -> Stretch[T] | None:
        """The next stretch, if the camera is lost, has come to rest, or has covered much ground."""
        last = trajectory.last.view
        if not trajectory.extend(view):
            self._trajectory = Trajectory(view)
            self._change_detector = ChangeDetector()
            return _after_jump(stretch, last, view)
        if trajectory.has_rested and self._camera != "moving":
            self._trajectory = Trajectory(view)
            self._change_detector = ChangeDetector()
            begins = trajectory.resting.view.time + BRAKING_SECONDS
            return stretch.split(view.time, Stretch(begins))
        if trajectory.new_ground >= KEY_FRAMES:  # its samples would be spread too thin
            begins = stretch.samples[len(stretch.samples) * 3 // 4].time
            return _carried_on(stretch, trajectory, begins, view.time)
        return None

    def _when_long(self, stretch: Stretch[T], time: float) -> Stretch[T] | None:
        """The next stretch, if this one has all the time and samples that it needs."""
        is_long = time - stretch.time > STRETCH_SECONDS + OVERLAP_SECONDS
        if not is_long or len(stretch.samples) < FEWEST_SAMPLES:
            return None
        begins = next(one.time for one in stretch.samples if one.time >= time - OVERLAP_SECONDS)
        if trajectory := self._trajectory_if_moving(stretch):
            return _carried_on(stretch, trajectory, begins, time)
        self._trajectory = None  # light and parked things change what home looks like
        return stretch.split(time, Stretch(begins, most_samples=FEWEST_SAMPLES))


def _after_jump(
    stretch: Stretch[T], before: View, after: View, route: list[Waypoint] | None = None
) -> Stretch[T]:
    """The next stretch, after a move between two views that could not be followed."""
    change = Change(before, after, CAMERA_MOVED)
    return stretch.split(before.time, Stretch(after.time, change, route=route))


def _set_off(stretch: Stretch[T], trajectory: Trajectory) -> Stretch[T] | None:
    """The next stretch of a camera that has begun to move; None if this one can serve."""
    left = trajectory.last_at_home
    if trajectory.is_broken:
        return _after_jump(stretch, left, trajectory.first, trajectory.route)
    if left.time - stretch.time < REST_SECONDS:  # too short to have a model of its own
        stretch.route = trajectory.route
        stretch.most_samples = SAMPLES
        return None
    following: Stretch[T] = Stretch(left.time, route=trajectory.route)
    return stretch.split(left.time, following, left.time - REST_SECONDS)


def _carried_on(
    stretch: Stretch[T], trajectory: Trajectory, begins: float, now: float
) -> Stretch[T]:
    """The next stretch of a camera that goes on moving. Its samples reach back as far as ahead."""
    since = begins - (now - begins)
    following: Stretch[T] = Stretch(begins, route=trajectory.go_on(since))
    return stretch.split(now, following, since)


class Canvases:
    """The canvases of one stretch. The first serves from `time` on, and must be learnt."""

    def __init__(
        self, route: list[Waypoint], samples: list[Timed[np.ndarray]], frame_size: Size, time: float
    ):
        self._route = route
        self._samples = samples
        self._frame_size = frame_size
        self._current = Canvas.ahead(route, time, frame_size)
        self._earlier: deque[tuple[Canvas, Model]] = deque(maxlen=MOST_KEPT)

    def is_left(self, time: float) -> bool:
        """Whether the camera has left the current canvas by this time."""
        return time > self._current.until

    def rough_warp(self, time: float) -> np.ndarray:
        """From the current canvas to the frame at this time, as the route has it."""
        return np.linalg.inv(self._current.origin @ pose_at(self._route, time))

    def move_on(self, model: Model, time: float) -> Model | None:
        """Leave the current canvas, which has this model, for the one that serves from now on.

        Returns the model of an earlier canvas, or None for a new one, which must be learnt.
        """
        self._earlier.appendleft((self._current, model))
        choices = (
            (canvas.reused(self._route, time, self._frame_size), its_model)
            for canvas, its_model in self._earlier
        )
        best, best_model = max(choices, key=lambda choice: choice[0].until)
        if best.until <= time + REUSE_SECONDS:
            self._current = Canvas.ahead(self._route, time, self._frame_size)
            return None
        self._current = best
        others = (pair for pair in self._earlier if pair[1] is not best_model)
        self._earlier = deque(others, MOST_KEPT)
        return best_model

    def learn(self, time: float, recall: Recall) -> tuple[Model, SolverSummary]:
        """The current canvas's model."""
        times = [sample.time for sample in self._samples]
        pictures = Samples(sample.item for sample in self._samples)
        return self._current.learn(self._route, times, pictures, time, recall)
