"""One picture of all the ground that a camera has shown.

Views are only shifted, turned and scaled, and each pixel comes from the view in whose middle it
lies. Unlike a perspective projection, that can unroll a full circle.
"""

import math
from collections import deque

import cv2
import numpy as np

from bgsub.scene.camera.views import PAN_SHARE, KnownView
from bgsub.scene.geometry import (
    IDENTITY,
    Size,
    corners_of,
    distance,
    mapped,
    resample,
    scaling,
    shift,
    size_of,
    travel,
    warped,
)
from bgsub.scene.landmarks import Landmarks

# A picture that outgrows either of these is halved.
MOST_PIXELS = 12_000_000
MOST_SIDE = 16_000
VIEWS = 100  # remembered, so that ground which comes again is laid in the same place
SAME_GROUND = PAN_SHARE / 2  # of the diagonal: views that are nearer add nothing to each other
OLDEST_VIEWS = 2  # that are searched for, when the camera may have come full circle


class Mosaic:
    """Lays a moving camera's backgrounds together in one picture.

    Poses lead from a view at the working size to the mosaic's own coordinates.
    """

    def __init__(self) -> None:
        self.picture = np.zeros((0, 0, 3), np.uint8)
        self._merit = np.zeros((0, 0), np.float32)  # of the view that each pixel came from
        self._onto = IDENTITY  # from those coordinates to the picture's pixels
        self.views: deque[tuple[KnownView, np.ndarray]] = deque(maxlen=VIEWS)
        self._pose = IDENTITY  # of the last view
        self._since = IDENTITY  # the camera's warp since that view

    def follow(self, step: np.ndarray, size: Size) -> bool:
        """Take the camera's warp from the last frame, and say whether a view is due."""
        self._since = step @ self._since
        return travel(self._since, size) > PAN_SHARE

    def add(self, planes: np.ndarray, image: np.ndarray) -> None:
        """One background, at the working size and as a full-size image."""
        view = KnownView(planes)
        size = size_of(planes)
        if not self.views:
            self._onto = scaling(image.shape[1] / size[0])
        pose = self._pose_of(view)
        self._pose = pose
        self._since = IDENTITY
        if all(distance(known, pose, size) > SAME_GROUND for _, known in self.views):
            self.views.append((view, pose))
            self._lay(image, pose @ scaling(size[0] / image.shape[1]))

    def _pose_of(self, view: KnownView) -> np.ndarray:
        expected = self._pose @ _similarity(np.linalg.inv(self._since), size_of(view.luma))
        if not self.views:
            return expected
        if (pose := self._recognise(view, expected)) is not None:
            return pose
        if self._since is IDENTITY:  # a cut, to a view that shares no ground with the others
            top_right = np.array([self.picture.shape[1], 0.0])
            return shift(*mapped(top_right, np.linalg.inv(self._onto)))
        return expected

    def _recognise(self, view: KnownView, expected: np.ndarray) -> np.ndarray | None:
        """A view's pose, if it can be registered to one that was laid before."""
        size = size_of(view.luma)
        nearest, pose = min(self.views, key=lambda pair: distance(pair[1], expected, size))
        apart = np.linalg.inv(expected) @ pose
        warp = Landmarks(nearest.luma).locate(view.luma, [apart])
        is_new_ground = self._since is IDENTITY or travel(apart, size) > SAME_GROUND
        is_far_from_first = distance(self.views[0][1], expected, size) > 1
        others = []
        if is_new_ground and warp is None:
            others = list(self.views)
        elif is_new_ground and is_far_from_first:
            others = list(self.views)[:OLDEST_VIEWS]
        for other, other_pose in others:
            if (found := other.warp_to(view)) is not None:
                warp = found
                pose = other_pose
                break
        if warp is None:
            return None
        return pose @ _similarity(np.linalg.inv(warp), size)

    def _lay(self, image: np.ndarray, pose: np.ndarray) -> None:
        """Paint an image wherever it is nearer to its middle, or finer, than what is there."""
        self._make_room(mapped(corners_of(image.shape[1::-1]), pose))
        # A warp that shrinks by more than half would alias.
        while self._scale_of(pose) < 0.5 and min(image.shape[:2]) > 2:
            image = resample(image, (image.shape[1] // 2, image.shape[0] // 2))
            pose = pose @ scaling(2)
        corners = mapped(corners_of(image.shape[1::-1]), self._onto @ pose)
        left, top = np.rint(corners.min(axis=0)).clip(0).astype(int)
        right, bottom = np.rint(corners.max(axis=0)).clip(0).astype(int)
        picture = self.picture[top:bottom, left:right]
        merit = self._merit[top:bottom, left:right]
        if merit.size:
            warp = shift(-left, -top) @ self._onto @ pose
            own = _centrality(image) / self._scale_of(pose) ** 2
            own = warped(own.astype(np.float32), warp, size_of(merit), 0, cv2.INTER_NEAREST)
            laid = cv2.warpAffine(image, warp[:2], size_of(merit), borderMode=cv2.BORDER_REPLICATE)
            np.copyto(picture, laid, where=(own > merit)[..., None])
            np.maximum(merit, own, out=merit)

    def _scale_of(self, pose: np.ndarray) -> float:
        """The picture's pixels across one pixel of an image at this pose."""
        return math.sqrt(np.linalg.det(self._onto @ pose))

    def _make_room(self, corners: np.ndarray) -> None:
        """Grow the picture to hold these points, and halve it if it gets too large."""
        while True:
            needed = np.rint(mapped(corners, self._onto)).astype(int)
            size = size_of(self._merit)
            low = np.minimum(needed.min(axis=0), 0)
            high = np.maximum(needed.max(axis=0), size)
            if math.prod(high - low) <= MOST_PIXELS and max(high - low) <= MOST_SIDE:
                break
            if self._merit.size:
                half = max(size[0] // 2, 1), max(size[1] // 2, 1)
                self.picture = resample(self.picture, half)
                self._merit = resample(self._merit, half)
            self._onto = scaling(0.5) @ self._onto
        left, top = -low
        right, bottom = high - size
        margins = [(top, bottom), (left, right)]
        self.picture = np.pad(self.picture, [*margins, (0, 0)])
        self._merit = np.pad(self._merit, margins)
        self._onto = shift(*-low) @ self._onto


def _centrality(image: np.ndarray) -> np.ndarray:
    """About 1 in an image's middle, and falling to just above 0 at its edges."""
    down, across = (1.01 - np.abs(np.linspace(-1, 1, side)) for side in image.shape[:2])
    return np.outer(down, across)


def _similarity(warp: np.ndarray, size: Size) -> np.ndarray:
    """The shift, turn and scale that act as a warp does between the two pictures' middles."""
    middle = np.divide(size, 2)
    middle = (middle + mapped(middle, np.linalg.inv(warp))) / 2
    here = mapped(middle, warp)
    across, down = mapped(middle + np.eye(2), warp) - mapped(middle, warp)
    along = (across[0] + down[1]) / 2
    turn = (across[1] - down[0]) / 2
    turned = np.array([[along, -turn, 0], [turn, along, 0], [0, 0, 1]])
    return shift(*here) @ turned @ shift(*-middle)
