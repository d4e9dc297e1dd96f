"""The model for a moving camera: a canvas under its next frames, learnt from samples moved onto it.

What a sample does not cover is missing data.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of
from bgsub.geometry.warps import MOST_ZOOM, corners_of, footprint, mapped, shift, warped, zoom
from bgsub.scene.learn import lowrank
from bgsub.scene.learn.fitting import PartialViews, fit_model
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model
from bgsub.scene.planes import without_rim

MOST_FRAMES = 2.2  # the area of a canvas
MARGIN = 8  # pixels, since poses are rough
CANVAS_SAMPLES = 32  # from which its model is learnt
MOSAIC_SAMPLES = 7  # from which the mosaic that registers them is made


class Waypoint(NamedTuple):
    """`pose` is the warp from the frame at this time to coordinates that stay put."""

    time: float
    pose: np.ndarray


def pose_at(route: Sequence[Waypoint], time: float) -> np.ndarray:
    index = bisect_left(route, time, key=lambda stop: stop.time)
    if index in (0, len(route)):
        return route[min(index, len(route) - 1)].pose
    before, after = route[index - 1 : index + 1]
    return before.pose + (after.pose - before.pose) * (time - before.time) / (
        after.time - before.time
    )


class Canvas(NamedTuple):
    """It serves the frames up to the time `until`."""

    size: Size
    origin: np.ndarray  # the warp from the route's coordinates to the canvas
    until: float

    @classmethod
    def ahead(cls, route: Sequence[Waypoint], time: float, frame: Size) -> "Canvas":
        """The one under as much of the route, from this time on, as fits."""
        poses = [pose_at(route, time)]
        until = math.inf
        for stop in (one for one in route if one.time > time):
            if len(poses) > 1 and not _fits([*poses, stop.pose], frame):
                until = route[bisect_left(route, stop.time, key=lambda one: one.time) - 1].time
                break
            if len(poses) == 1 or not np.allclose(stop.pose, poses[-1], atol=1e-9):
                poses.append(stop.pose)
        areas = [
            cv2.contourArea(np.float32(mapped(corners_of(frame), np.linalg.inv(poses[0]) @ pose)))
            for pose in poses
        ]
        middle = np.linalg.inv(poses[np.argsort(areas)[len(poses) // 2]])
        low, high = _bounds(middle @ np.array(poses), frame)
        width, height = (
            np.minimum(high - low, np.multiply(frame, 2 * MOST_FRAMES)).astype(int).tolist()
        )
        return cls((width, height), shift(*-low) @ middle, until)

    def reused(self, route: Sequence[Waypoint], time: float, frame: Size) -> "Canvas":
        """This canvas again, until the route from this time on leaves it."""
        until = -math.inf
        for stop in (
            Waypoint(time, pose_at(route, time)),
            *(one for one in route if one.time > time),
        ):
            warp = self.origin @ stop.pose
            corners = mapped(corners_of(frame), warp)
            if (
                (corners < 0).any()
                or (corners > self.size).any()
                or zoom(warp, frame) > MOST_ZOOM + 0.05
            ):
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
        frame = size_of(samples[0])
        warps = [self.origin @ pose_at(route, time) for time in times]
        useful = [
            at
            for at, warp in enumerate(warps)
            if zoom(warp, frame) < MOST_ZOOM**3 and self._overlap(warp, frame) > 1 / 4
        ]
        served = [at for at in useful if now <= times[at] <= self.until] or useful or [0]
        # A first mosaic, of samples whose poses agree, corrects those of the others.
        mosaic = self._mosaic(samples, {at: warps[at] for at in served})
        found = {
            at: mosaic.landmarks.locate(samples[at][0], [np.linalg.inv(warps[at])])
            for at in _spread(useful, CANVAS_SAMPLES)
        }
        exact = {at: np.linalg.inv(warp) for at, warp in found.items() if warp is not None} or {
            served[0]: warps[served[0]]
        }
        laid = Samples(packed(warped(samples[at], warp, self.size)) for at, warp in exact.items())
        seen = np.array([without_rim(footprint(warp, frame, self.size)) for warp in exact.values()])
        return fit_model(
            laid,
            recall=recall,
            partial_views=PartialViews(seen, self._mosaic(samples, exact).subspace.plate),
        )

    def _overlap(self, warp: np.ndarray, frame: Size) -> float:
        corners = np.float32(mapped(corners_of(frame), warp))
        return cv2.intersectConvexConvex(corners, np.float32(corners_of(self.size)))[0] / math.prod(
            frame
        )

    def _mosaic(self, samples: Samples, warps: dict[int, np.ndarray]) -> Model:
        """Each pixel from the sample whose luma is the median of a few that cover it."""
        chosen = _spread(list(warps), MOSAIC_SAMPLES)
        frame = size_of(samples[0])
        pictures = np.array([warped(samples[at], warps[at], self.size) for at in chosen])
        seen = np.array([footprint(warps[at], frame, self.size) for at in chosen])
        count = seen.sum(axis=0, dtype=int)
        order = np.argsort(np.where(seen, pictures[:, 0], np.inf), axis=0)
        middle = np.take_along_axis(order, count[None] // 2, axis=0)
        return Model.of_picture(
            np.take_along_axis(pictures, middle[None], axis=0)[0], (count > 0).view(np.uint8)
        )


def _bounds(warps: np.ndarray, frame: Size) -> tuple[np.ndarray, np.ndarray]:
    corners = np.concatenate([mapped(corners_of(frame), warp) for warp in warps])
    return np.floor(corners.min(axis=0)) - MARGIN, np.ceil(corners.max(axis=0)) + MARGIN


def _fits(poses: list[np.ndarray], frame: Size) -> bool:
    warps = np.linalg.inv(poses[0]) @ np.array(poses)
    low, high = _bounds(warps, frame)
    return (
        bool(np.prod(high - low) < MOST_FRAMES * math.prod(frame))
        and zoom(warps[-1], frame) < MOST_ZOOM**2  # the canvas has the middle frame's scale
    )


def _spread(items: Sequence[int], most: int) -> list[int]:
    return (
        [items[at] for at in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
        if items
        else []
    )
