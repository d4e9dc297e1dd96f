"""Follow a shaking camera."""

from functools import cached_property

import cv2
import numpy as np

from bgsub.resample import Size
from bgsub.scene.planes import gradients, size_of

CORNERS = 120
FEWEST_CORNERS = 12
WINDOW = 13
EDGE_SAMPLES = 1500
# Frames whose edges are off by less than this many pixels are not worth tracking.
STEADY_PIXELS = 0.3
# A warp must cut the typical misfit on edges to this share: a large mover or a tree cannot.
CLEAR_GAIN = 0.75


def track(before: np.ndarray, after: np.ndarray, corners: np.ndarray) -> np.ndarray | None:
    """The 2 x 3 map that most `corners` follow between two 8-bit planes, if there is one."""
    if len(corners) < FEWEST_CORNERS:
        return None
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, corners, None, winSize=(WINDOW, WINDOW), maxLevel=3, criteria=stop
    )
    found = found.ravel() > 0
    if found.sum() < FEWEST_CORNERS:
        return None
    warp, follow = cv2.estimateAffine2D(
        corners[found], moved[found], ransacReprojThreshold=1.5, maxIters=100
    )
    return warp if warp is not None and follow.sum() >= 0.3 * len(corners) else None


def find_corners(plane: np.ndarray) -> np.ndarray:
    """Points worth tracking, spread over the picture so that no one thing owns them."""
    spacing = max(3.0, np.sqrt(plane.size / CORNERS) * 0.6)
    corners = cv2.goodFeaturesToTrack(plane, CORNERS, 0.005, spacing)
    return np.empty((0, 1, 2), np.float32) if corners is None else corners


def to_bytes(luma: np.ndarray) -> np.ndarray:
    """8 bits with the mean at mid-grey, since tracking assumes equal brightness."""
    return cv2.convertScaleAbs(luma, alpha=110 / max(cv2.mean(luma)[0], 1))


def warped(picture: np.ndarray, warp: np.ndarray | None, *, back: bool = False) -> np.ndarray:
    """A plane or stack moved from the scene's place to the frame's, or `back`."""
    if warp is None:
        return picture
    if picture.ndim > 2:
        return np.stack([warped(plane, warp, back=back) for plane in picture])
    flags = cv2.INTER_LINEAR | (cv2.WARP_INVERSE_MAP if back else 0)
    return cv2.warpAffine(
        picture, warp, size_of(picture), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def travel(warp: np.ndarray, size: Size) -> float:
    """How far a warp moves the picture's corners at most, in pixels."""
    corners = np.array([[0, 0, 1], [size[0], 0, 1], [0, size[1], 1], [*size, 1]])
    return float(np.linalg.norm(corners @ warp[:2].T - corners[:, :2], axis=1).max())


def known_area(warp: np.ndarray, size: Size) -> np.ndarray:
    """1 where a moved frame still shows the scene that the model knows, else 0."""
    return cv2.warpAffine(np.ones(size[::-1], np.uint8), warp, size, flags=cv2.INTER_NEAREST)


class Aligner:
    """Finds where a reference picture lies in a frame."""

    def __init__(self, luma: np.ndarray):
        self.luma, self._reference = luma, to_bytes(luma)
        # The steepest pixel of each cell: misfit there shows movement, anywhere in the picture.
        slope = cv2.magnitude(*gradients(self._reference))
        side = max(2, round((luma.size / EDGE_SAMPLES) ** 0.5))
        steepest = np.flatnonzero(slope >= cv2.dilate(slope, np.ones((side, side), np.uint8)))
        self._edges = steepest[slope.take(steepest) > max(2, np.median(slope.take(steepest)) / 2)]
        self._slopes = slope.take(self._edges)

    @cached_property
    def _corners(self) -> np.ndarray:
        return find_corners(self._reference)

    def find(self, luma: np.ndarray) -> np.ndarray | None:
        """The warp from the reference to this frame; None if it has not clearly moved."""
        if len(self._edges) < FEWEST_CORNERS:
            return None
        frame = to_bytes(luma)
        misfit = self._misfit(frame)
        if misfit < STEADY_PIXELS:
            return None
        warp = track(self._reference, frame, self._corners)
        if warp is None or self._misfit(warped(frame, warp, back=True)) > CLEAR_GAIN * misfit:
            return None
        return warp

    def _misfit(self, frame: np.ndarray) -> float:
        """The median difference on edges over their slope: roughly, a distance in pixels."""
        seen = frame.take(self._edges).astype(np.float32)
        expected = self._reference.take(self._edges).astype(np.float32)
        gain = np.median((seen + 1) / (expected + 1))
        return float(np.median(np.abs(seen - gain * expected) / self._slopes))
