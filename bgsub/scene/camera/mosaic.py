"""One picture of all the ground that a camera has shown.

Views are only shifted, turned and scaled, and each pixel comes from the view in whose middle it
lies. Unlike a perspective projection, that can unroll a full circle.
"""

import math
from collections import deque

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, resample, size_of
from bgsub.geometry.warps import IDENTITY, corners_of, mapped, shift, travel, warped
from bgsub.scene.camera.view_cache import KnownView
from bgsub.scene.camera.views import PAN_SHARE
from bgsub.scene.landmarks import Landmarks

# A picture that outgrows either of these is halved.
MOST_PIXELS = 12_000_000
MOST_SIDE = 16_000
VIEWS = 100  # remembered, so that ground which comes again is laid in the same place


class Mosaic:
    """Poses lead from a view at the working size to the mosaic's own coordinates."""

    def __init__(self) -> None:
        self.picture = np.zeros((0, 0, 3), np.uint8)
        self._merit = np.zeros((0, 0), np.float32)
        self._onto = IDENTITY  # from those coordinates to the picture's pixels
        self.views: deque[tuple[KnownView, np.ndarray]] = deque(maxlen=VIEWS)
        self._pose = self._since = IDENTITY  # of the last view, and the camera's warp since

    def follow(self, step: np.ndarray, size: Size) -> bool:
        """Take the camera's warp from the last frame, and say whether a view is due."""
        self._since = step @ self._since
        return travel(self._since, size) > PAN_SHARE

    def add(self, planes: np.ndarray, image: np.ndarray) -> None:
        """One background, at the working size and as a full-size image."""
        place = KnownView(planes)
        size = size_of(planes)
        expected = self._pose @ _plain(np.linalg.inv(self._since), size)
        if not self.views:
            self._onto = np.diag([*[image.shape[1] / size[0]] * 2, 1])
        elif (pose := self._recognise(place, expected)) is not None:
            expected = pose
        elif self._since is IDENTITY:  # a cut, to a view that shares no ground with the others
            right = mapped(np.array([self.picture.shape[1], 0.0]), np.linalg.inv(self._onto))
            expected = shift(*right)
        self._pose = expected
        self._since = IDENTITY
        if all(
            travel(np.linalg.inv(pose) @ expected, size) > PAN_SHARE / 2 for _, pose in self.views
        ):
            self.views.append((place, expected))
            self._lay(image, expected @ np.diag([*[size[0] / image.shape[1]] * 2, 1]))

    def _recognise(self, place: KnownView, expected: np.ndarray) -> np.ndarray | None:
        size = size_of(place.luma)
        nearest, pose = min(
            self.views, key=lambda view: travel(np.linalg.inv(view[1]) @ expected, size)
        )
        apart = np.linalg.inv(expected) @ pose
        # On new ground, the oldest views are tried first: the camera may have come full circle.
        is_new = self._since is IDENTITY or travel(apart, size) > PAN_SHARE / 2
        warp = Landmarks(nearest.luma).locate(place.luma, [apart])
        others = (
            list(self.views)[: None if warp is None else 2]
            if is_new
            and (warp is None or travel(np.linalg.inv(self.views[0][1]) @ expected, size) > 1)
            else []
        )
        for other, other_pose in others:
            if (found := other.warp_to(place)) is not None:
                warp = found
                pose = other_pose
                break
        return None if warp is None else pose @ _plain(np.linalg.inv(warp), size)

    def _lay(self, image: np.ndarray, pose: np.ndarray) -> None:
        self._make_room(mapped(corners_of(image.shape[1::-1]), pose))
        while (scale := math.sqrt(np.linalg.det(self._onto @ pose))) < 0.5 and min(
            image.shape[:2]
        ) > 2:
            image = resample(image, (image.shape[1] // 2, image.shape[0] // 2))
            pose = pose @ np.diag([2, 2, 1])
        corners = mapped(corners_of(image.shape[1::-1]), self._onto @ pose)
        (left, top), (right, bottom) = (
            np.rint([corners.min(axis=0), corners.max(axis=0)]).clip(0).astype(int)
        )
        picture = self.picture[top:bottom, left:right]
        merit = self._merit[top:bottom, left:right]
        if merit.size:
            warp = shift(-left, -top) @ self._onto @ pose
            middle = np.outer(
                *(1.01 - np.abs(np.linspace(-1, 1, side)) for side in image.shape[:2])
            )
            own = warped(
                (middle / scale**2).astype(np.float32), warp, size_of(merit), 0, cv2.INTER_NEAREST
            )
            laid = cv2.warpAffine(image, warp[:2], size_of(merit), borderMode=cv2.BORDER_REPLICATE)
            np.copyto(picture, laid, where=(own > merit)[..., None])
            np.maximum(merit, own, out=merit)

    def _make_room(self, corners: np.ndarray) -> None:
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
            self._onto = np.diag([0.5, 0.5, 1]) @ self._onto
        margins = list(zip(-low, high - size, strict=True))[::-1]
        self.picture = np.pad(self.picture, [*margins, (0, 0)])
        self._merit = np.pad(self._merit, margins)
        self._onto = shift(*-low) @ self._onto


def _plain(warp: np.ndarray, size: Size) -> np.ndarray:
    """The shift, turn and scale that act as a warp does between the two pictures' middles."""
    middle = np.divide(size, 2)
    middle = (middle + mapped(middle, np.linalg.inv(warp))) / 2
    here = mapped(middle, warp)
    across, down = mapped(middle + np.eye(2), warp) - mapped(middle, warp)
    along = (across[0] + down[1]) / 2
    turn = (across[1] - down[0]) / 2
    return (
        shift(*here) @ np.array([[along, -turn, 0], [turn, along, 0], [0, 0, 1]]) @ shift(*-middle)
    )
