"""Remember the views in which the camera has rested, and know one when it returns."""

from collections import deque
from functools import cached_property

import cv2
import numpy as np

from bgsub.scene.align import CORNER_SLACK, FEWEST_CORNERS, to_bytes
from bgsub.scene.camera.views import RECOGNISABLE, View, is_relit
from bgsub.scene.landmarks import SURE_SHARE, Landmarks
from bgsub.scene.sizes import size_of
from bgsub.scene.warps import IDENTITY, MOST_ZOOM, footprint, warped, zoom

MOST_VIEWS = 12  # about as many presets as a dome camera patrols
KEPT_SECONDS = 600.0  # after which too much has come and gone
# For ORB features. Its defaults suit larger pictures of more contrast than the working size has.
FEATURE_PATCH = 15  # pixels across
FEATURE_LEVELS = 7  # by which a corner must differ from the ring around it
SMALLEST_SIDE = 32  # pixels; a smaller picture has no room for a feature


class KnownView:
    """A view's background, which can be found in another from any offset."""

    def __init__(self, plate: np.ndarray, time: float = 0.0):
        self.plate = plate
        self.time = time
        self.luma = to_bytes(plate[0])

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The positions of ORB features, and their descriptions if there are any."""
        if min(self.luma.shape) < SMALLEST_SIDE:
            return np.empty(0), None
        detector = cv2.ORB.create(
            edgeThreshold=FEATURE_PATCH, patchSize=FEATURE_PATCH, fastThreshold=FEATURE_LEVELS
        )
        points, descriptions = detector.detectAndCompute(self.luma, None)
        return np.array([point.pt for point in points], np.float32), descriptions

    def warp_to(self, other: "KnownView") -> np.ndarray | None:
        points, ours = self.features
        other_points, theirs = other.features
        if ours is None or theirs is None:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(ours, theirs)
        pairs = np.array([(match.queryIdx, match.trainIdx) for match in matches])
        if len(pairs) < FEWEST_CORNERS:
            return None
        rough, agree = cv2.estimateAffinePartial2D(
            points[pairs[:, 0]], other_points[pairs[:, 1]], ransacReprojThreshold=CORNER_SLACK
        )
        if rough is None or agree.sum() < FEWEST_CORNERS:
            return None
        guess = np.vstack([rough, IDENTITY[2]])
        warp = Landmarks(self.luma).locate(other.luma, [guess], SURE_SHARE)
        if warp is None or zoom(warp, size_of(self.luma)) >= MOST_ZOOM:
            return None
        return warp


class ViewCache:
    def __init__(self) -> None:
        self._views: deque[KnownView] = deque(maxlen=MOST_VIEWS)

    def remember(self, plate: np.ndarray, time: float) -> None:
        self._views.appendleft(KnownView(plate, time))

    def recall(self, picture: np.ndarray, time: float) -> np.ndarray:
        """The picture with a remembered background laid over it, or else the picture itself."""
        here = KnownView(picture)
        for view in self._views:
            if time - view.time >= KEPT_SECONDS:
                continue
            warp = view.warp_to(here)
            if warp is not None and (laid := _laid_over(picture, view.plate, warp)) is not None:
                return laid
        return picture


def _laid_over(picture: np.ndarray, plate: np.ndarray, warp: np.ndarray) -> np.ndarray | None:
    """The picture with the plate warped onto it; None if the view or its light has changed."""
    size = size_of(picture)
    inside = footprint(warp, size_of(plate), size) > 0
    known = warped(plate, warp, size)
    exposure = np.median((picture[0][inside] + 1) / (known[0][inside] + 1))
    known *= exposure
    before = View(np.where(inside, known, 0))
    now = View(np.where(inside, picture, 0))
    if before.likeness(now) <= RECOGNISABLE or is_relit(before, now):
        return None
    return np.where(inside, known, picture)
