"""Remember the views in which the camera has rested, and know one when it returns."""

from collections import deque
from functools import cached_property

import cv2
import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.geometry.warps import MOST_ZOOM, footprint, warped, zoom
from bgsub.scene.align import CORNER_SLACK, FEWEST_CORNERS, to_bytes
from bgsub.scene.camera.views import RECOGNISABLE, View, is_relit
from bgsub.scene.landmarks import SURE_SHARE, Landmarks

MOST_VIEWS = 12  # about as many presets as a dome camera patrols
KEPT_SECONDS = 600.0  # after which too much has come and gone


class KnownView:
    """A view's background, which can be found in another from any offset."""

    def __init__(self, plate: np.ndarray, time: float = 0.0):
        self.plate = plate
        self.time = time
        self.luma = to_bytes(plate[0])

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray | None]:
        if min(self.luma.shape) < 32:
            return np.empty(0), None
        points, descriptions = cv2.ORB.create(
            edgeThreshold=15, patchSize=15, fastThreshold=7
        ).detectAndCompute(self.luma, None)
        return np.array([point.pt for point in points], np.float32), descriptions

    def warp_to(self, other: "KnownView") -> np.ndarray | None:
        points, ours = self.features
        other_points, theirs = other.features
        if ours is None or theirs is None:
            return None
        pairs = np.array(
            [
                (one.queryIdx, one.trainIdx)
                for one in cv2.BFMatcher(cv2.NORM_HAMMING, True).match(ours, theirs)
            ]
        )
        if len(pairs) < FEWEST_CORNERS:
            return None
        rough, agree = cv2.estimateAffinePartial2D(
            points[pairs[:, 0]], other_points[pairs[:, 1]], ransacReprojThreshold=CORNER_SLACK
        )
        if rough is None or agree.sum() < FEWEST_CORNERS:
            return None
        warp = Landmarks(self.luma).locate(other.luma, [np.vstack([rough, [0, 0, 1]])], SURE_SHARE)
        return warp if warp is not None and zoom(warp, size_of(self.luma)) < MOST_ZOOM else None


class ViewCache:
    def __init__(self) -> None:
        self._views: deque[KnownView] = deque(maxlen=MOST_VIEWS)

    def remember(self, plate: np.ndarray, time: float) -> None:
        self._views.appendleft(KnownView(plate, time))

    def recall(self, picture: np.ndarray, time: float) -> np.ndarray:
        """The picture with a remembered background laid over it, or else the picture itself."""
        here = KnownView(picture)
        size = size_of(picture)
        for place in self._views:
            if time - place.time < KEPT_SECONDS and (warp := place.warp_to(here)) is not None:
                inside = footprint(warp, size_of(place.plate), size) > 0
                known = warped(place.plate, warp, size)
                known *= np.median((picture[0][inside] + 1) / (known[0][inside] + 1))
                before = View(np.where(inside, known, 0))
                now = View(np.where(inside, picture, 0))
                if before.likeness(now) > RECOGNISABLE and not is_relit(before, now):
                    return np.where(inside, known, picture)
        return picture
