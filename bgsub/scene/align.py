"""Follow a shaking camera."""

from functools import cached_property

import cv2
import numpy as np

from bgsub.scene.planes import quantile, reduced, size_of, steepness
from bgsub.scene.resample import Size

CORNERS = 120
FEWEST_CORNERS = 12
WINDOW = 13
EDGE_SAMPLES = 1500
# Frames whose edges are off by less than this many pixels are not worth tracking.
STEADY_PIXELS = 0.3
# A warp must cut the typical misfit on edges to this share: a large mover or a tree cannot.
CLEAR_GAIN = 0.75
TIGHT, LOOSE = 1.5, 4.0  # how far, in pixels, a corner may stray from the common movement
SHIFT_PIXELS = 6000


def track(
    before: np.ndarray, after: np.ndarray, corners: np.ndarray, slack: float = TIGHT
) -> np.ndarray | None:
    """The 2 x 3 map that most `corners` follow between two 8-bit planes, if there is one."""
    if len(corners) < FEWEST_CORNERS or min(before.shape) < 2 * WINDOW:
        return None
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, corners, None, winSize=(WINDOW, WINDOW), maxLevel=3, criteria=stop
    )
    found = found.ravel() > 0
    if found.sum() < FEWEST_CORNERS:
        return None
    warp, follow = cv2.estimateAffine2D(
        corners[found], moved[found], ransacReprojThreshold=slack, maxIters=100
    )
    return warp if warp is not None and follow.sum() >= 0.3 * len(corners) else None


def _shift(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The map that is a plain shift, by phase correlation."""
    small = [reduced(plane, SHIFT_PIXELS) for plane in (before, after)]
    (across, down), _ = cv2.phaseCorrelate(*(plane - plane.mean() for plane in small))
    scale = before.shape[1] / small[0].shape[1]
    return np.array([[1, 0, across * scale], [0, 1, down * scale]])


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


def known_area(warp: np.ndarray, size: Size, *, back: bool = False) -> np.ndarray:
    """1 where a picture so `warped` shows something of its own, else 0."""
    flags = cv2.INTER_NEAREST | (cv2.WARP_INVERSE_MAP if back else 0)
    return cv2.warpAffine(np.ones(size[::-1], np.uint8), warp, size, flags=flags)


class Aligner:
    """Finds where a reference picture lies in a frame."""

    def __init__(self, luma: np.ndarray):
        self.luma, self._reference = luma, to_bytes(luma)
        # The steepest pixel of each cell: misfit there shows movement, anywhere in the picture.
        slope = steepness(self._reference)
        side = max(2, round((luma.size / EDGE_SAMPLES) ** 0.5))
        steepest = np.flatnonzero(slope >= cv2.dilate(slope, np.ones((side, side), np.uint8)))
        edges = steepest[slope.take(steepest) > max(2, quantile(slope.take(steepest), 0.5) / 2)]
        self._edges = edges[:: 1 + len(edges) // EDGE_SAMPLES]
        self._slopes = slope.take(self._edges)
        self._levels = self._reference.take(self._edges).astype(np.float32)

    @cached_property
    def _corners(self) -> np.ndarray:
        return find_corners(self._reference)

    def find(self, luma: np.ndarray) -> np.ndarray | None:
        """The warp from the reference to this frame; None if it has not clearly moved."""
        if len(self._edges) < FEWEST_CORNERS or min(luma.shape) < 2 * WINDOW:
            return None
        misfit = self._misfit(luma)
        if misfit < STEADY_PIXELS:
            return None
        frame = to_bytes(luma)
        warp = track(self._reference, frame, self._corners)
        if warp is None:  # a jolt blurs the corners, and carries them out of reach
            shift = _shift(self.luma, luma)
            rest = track(self._reference, warped(frame, shift, back=True), self._corners, LOOSE)
            warp = shift if rest is None else shift @ np.vstack([rest, [0, 0, 1]])
        return warp if self._misfit(warped(luma, warp, back=True)) <= CLEAR_GAIN * misfit else None

    def _misfit(self, luma: np.ndarray) -> float:
        """The median difference on edges over their slope: roughly, a distance in pixels."""
        seen = luma.take(self._edges)
        gain = quantile((self._levels + 1) / (seen + 1), 0.5)
        return quantile(np.abs(gain * seen - self._levels) / self._slopes, 0.5)
