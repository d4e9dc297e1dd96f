"""The model for a moving camera: a canvas that holds its next frames, as a panorama does.

It is learnt from samples that are warped onto it. What a sample does not cover is missing data.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.geometry import (
    MOST_ZOOM,
    Size,
    area_after,
    corners_of,
    footprint,
    mapped,
    shift,
    size_of,
    warped,
    zoom,
)
from bgsub.scene.learn import lowrank
from bgsub.scene.learn.fitting import PartialViews, fit_model
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model
from bgsub.scene.planes import without_rim

MOST_FRAMES = 2.2  # the area of a canvas, in frames; learning takes time and memory in proportion
REUSED_ZOOM = MOST_ZOOM + 0.05  # a little more, so that a canvas serves its own frames again
LEAST_OVERLAP = 1 / 4  # of a sample must lie on the canvas, for it to be registered there
MARGIN = 8  # pixels, since poses are rough
CANVAS_SAMPLES = 32  # from which its model is learnt
MOSAIC_SAMPLES = 7  # from which the mosaic that registers them is made


class Waypoint(NamedTuple):
    """A point on the camera's route.

    `pose` is the warp from the frame at this time to coordinates that stay put.
    """

    time: float
    pose: np.ndarray


def pose_at(route: Sequence[Waypoint], time: float) -> np.ndarray:
    """The camera's pose at a time: between waypoints, and held beyond the route's ends."""
    index = bisect_left(route, time, key=lambda stop: stop.time)
    if index in (0, len(route)):
        return route[min(index, len(route) - 1)].pose
    before, after = route[index - 1 : index + 1]
    change = after.pose - before.pose
    return before.pose + change * (time - before.time) / (after.time - before.time)


class Canvas(NamedTuple):
    """The ground that a moving camera's next frames show.

    It serves the frames up to the time `until`.
    """

    size: Size
    origin: np.ndarray  # the warp from the route's coordinates to the canvas
    until: float

    @classmethod
    def ahead(cls, route: Sequence[Waypoint], time: float, frame: Size) -> "Canvas":
        """The canvas that holds as much of the route, from this time on, as fits."""
        poses, until = _poses_that_fit(route, time, frame)
        # It takes the scale and direction of the frame whose zoom is the median.
        from_first = np.linalg.inv(poses[0])
        areas = [area_after(from_first @ pose, frame) for pose in poses]
        to_middle = np.linalg.inv(poses[np.argsort(areas)[len(poses) // 2]])
        low, high = _bounds(to_middle @ np.array(poses), frame)
        largest = np.multiply(frame, 2 * MOST_FRAMES)
        width, height = np.minimum(high - low, largest).astype(int).tolist()
        return cls((width, height), shift(*-low) @ to_middle, until)

    def reused(self, route: Sequence[Waypoint], time: float, frame: Size) -> "Canvas":
        """This canvas again, until the route from this time on leaves it."""
        later = [stop for stop in route if stop.time > time]
        until = -math.inf
        for stop in [Waypoint(time, pose_at(route, time)), *later]:
            if not self._holds(self.origin @ stop.pose, frame):
                return self._replace(until=until)
            until = stop.time
        return self._replace(until=math.inf)

    def learn(
        self,
        route: Sequence[Waypoint],
        times: Sequence[float],
        samples: Samples,
        now: float,
        recall: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[Model, lowrank.SolverSummary]:
        """The model, from samples taken at these `times`, for the frames from `now` on."""
        frame = size_of(samples[0])
        rough = [self.origin @ pose_at(route, time) for time in times]
        useful = [at for at, warp in enumerate(rough) if self._can_use(warp, frame)]
        served = [at for at in useful if now <= times[at] <= self.until] or useful or [0]
        # A first mosaic, of samples whose poses agree, corrects those of the others.
        landmarks = self._mosaic(samples, {at: rough[at] for at in served}).landmarks
        exact = {}
        for at in _spread(useful, CANVAS_SAMPLES):
            to_sample = landmarks.locate(samples[at][0], [np.linalg.inv(rough[at])])
            if to_sample is not None:
                exact[at] = np.linalg.inv(to_sample)
        if not exact:
            exact = {served[0]: rough[served[0]]}
        laid = Samples(packed(warped(samples[at], warp, self.size)) for at, warp in exact.items())
        seen = np.array([without_rim(footprint(warp, frame, self.size)) for warp in exact.values()])
        mosaic = self._mosaic(samples, exact).subspace.plate
        return fit_model(laid, recall=recall, partial_views=PartialViews(seen, mosaic))

    def _holds(self, warp: np.ndarray, frame: Size) -> bool:
        """Whether a frame so warped lies wholly on the canvas, at about its scale."""
        corners = mapped(corners_of(frame), warp)
        is_outside = (corners < 0).any() or (corners > self.size).any()
        return not is_outside and zoom(warp, frame) <= REUSED_ZOOM

    def _can_use(self, warp: np.ndarray, frame: Size) -> bool:
        """Whether a sample so warped shows enough of the canvas, at a scale not too far off."""
        if zoom(warp, frame) >= MOST_ZOOM**3:
            return False
        corners = np.float32(mapped(corners_of(frame), warp))
        shared, _ = cv2.intersectConvexConvex(corners, np.float32(corners_of(self.size)))
        return shared / math.prod(frame) > LEAST_OVERLAP

    def _mosaic(self, samples: Samples, warps: dict[int, np.ndarray]) -> Model:
        """Each pixel from the sample whose luma is the median of a few that cover it."""
        chosen = _spread(list(warps), MOSAIC_SAMPLES)
        frame = size_of(samples[0])
        pictures = np.array([warped(samples[at], warps[at], self.size) for at in chosen])
        seen = np.array([footprint(warps[at], frame, self.size) for at in chosen])
        count = seen.sum(axis=0, dtype=int)
        order = np.argsort(np.where(seen, pictures[:, 0], np.inf), axis=0)
        middle = np.take_along_axis(order, count[None] // 2, axis=0)
        plate = np.take_along_axis(pictures, middle[None], axis=0)[0]
        return Model.of_picture(plate, known=(count > 0).view(np.uint8))


def _poses_that_fit(
    route: Sequence[Waypoint], time: float, frame: Size
) -> tuple[list[np.ndarray], float]:
    """The poses from this time on that one canvas can hold, and the time of the last of them."""
    poses = [pose_at(route, time)]
    for index, stop in enumerate(route):
        if stop.time <= time:
            continue
        is_first = len(poses) == 1  # a canvas must reach at least the next waypoint
        if not is_first and not _fits([*poses, stop.pose], frame):
            return poses, route[index - 1].time
        if is_first or not np.allclose(stop.pose, poses[-1], atol=1e-9):
            poses.append(stop.pose)
    return poses, math.inf


def _bounds(warps: np.ndarray, frame: Size) -> tuple[np.ndarray, np.ndarray]:
    corners = np.concatenate([mapped(corners_of(frame), warp) for warp in warps])
    return np.floor(corners.min(axis=0)) - MARGIN, np.ceil(corners.max(axis=0)) + MARGIN


def _fits(poses: list[np.ndarray], frame: Size) -> bool:
    warps = np.linalg.inv(poses[0]) @ np.array(poses)
    low, high = _bounds(warps, frame)
    is_small = bool(np.prod(high - low) < MOST_FRAMES * math.prod(frame))
    # The canvas has the middle frame's scale, so the first and last may each differ by as much.
    return is_small and zoom(warps[-1], frame) < MOST_ZOOM**2


def _spread(items: Sequence[int], most: int) -> list[int]:
    """At most `most` of the items, evenly spaced."""
    if not items:
        return []
    picks = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[at] for at in np.unique(picks)]
