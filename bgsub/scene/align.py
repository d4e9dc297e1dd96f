"""Register a frame to a reference picture, for a camera that shakes or drifts a little."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene.geometry import IDENTITY, shift, size_of, travel, warped
from bgsub.scene.planes import (
    BLUR,
    ROUNDING,
    SUMMARY_PIXELS,
    gradients,
    mean_filter,
    quantile,
    reduced,
    square,
    steepness,
)

CORNERS = 120  # enough to outvote those that lie on moving things
FEWEST_CORNERS = 12  # four times as many as an affine warp needs
CORNER_QUALITY = 0.005  # of the strongest corner's; low, so that dull parts have corners too
CORNER_SPACING = 0.6  # of the distance that they would keep on an even grid
WINDOW = 13  # pixels around a corner that are matched
MID_GREY = 110  # the mean level of an 8-bit plane, which leaves room for its highlights
CELL = 6  # pixels; each gives its steepest one as a sample of the picture's edges
# Frames whose edges are off by less than this many pixels are not worth tracking.
STEADY_PIXELS = 0.3
# A warp must cut the typical misfit on edges to this share: a large mover or a tree cannot.
CLEAR_GAIN = 0.75
CORNER_SLACK = 2.0  # how far, in pixels, a corner may stray from the common movement
DARK_LEVELS = np.float32(10)  # added before a ratio, or noise would rule in the dark
FURTHEST = 0.2  # of the diagonal; a match further off is a chance one


class SearchRange(NamedTuple):
    halvings: int  # of the picture, each of which doubles how far a corner is sought
    slack: float  # see `CORNER_SLACK`
    quorum: float  # the share of the corners that must agree on it


WIDE = SearchRange(halvings=3, slack=CORNER_SLACK, quorum=0.3)
# In a short search, a lost corner stays put or matches a look-alike nearby, so more must agree.
NEAR = SearchRange(halvings=0, slack=CORNER_SLACK / 2, quorum=0.6)


def track(
    before: np.ndarray, after: np.ndarray, corners: np.ndarray, reach: SearchRange = WIDE
) -> np.ndarray | None:
    """The affine warp that most `corners` follow between two 8-bit planes, if there is one."""
    if len(corners) < FEWEST_CORNERS or min(before.shape) < 2 * WINDOW:
        return None
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before,
        after,
        corners,
        None,
        winSize=(WINDOW, WINDOW),
        maxLevel=reach.halvings,
        criteria=stop,
    )
    found = found.ravel() > 0
    if found.sum() < FEWEST_CORNERS:
        return None
    warp, agree = cv2.estimateAffine2D(
        corners[found], moved[found], ransacReprojThreshold=reach.slack, maxIters=100
    )
    if warp is None or agree.sum() < reach.quorum * len(corners):
        return None
    return np.vstack([warp, IDENTITY[2]])


def phase_shift(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The warp that is a plain shift, by phase correlation."""
    small = [reduced(plane, SUMMARY_PIXELS).astype(np.float32) for plane in (before, after)]
    if min(small[0].shape) < 2:  # OpenCV refuses a single row or column
        return IDENTITY
    (across, down), _ = cv2.phaseCorrelate(*(plane - plane.mean() for plane in small))
    scale = before.shape[1] / small[0].shape[1]
    return shift(across * scale, down * scale)


def find_corners(plane: np.ndarray) -> np.ndarray:
    """Points worth tracking, spread over the picture so that no one thing owns them."""
    spacing = max(3.0, np.sqrt(plane.size / CORNERS) * CORNER_SPACING)
    corners = cv2.goodFeaturesToTrack(plane, CORNERS, CORNER_QUALITY, spacing)
    return np.empty((0, 1, 2), np.float32) if corners is None else corners


def edge_points(plane: np.ndarray, cell: int, where: np.ndarray | None = None) -> np.ndarray:
    """The flat index of each cell's steepest pixel, in an 8-bit plane, unless it is nearly flat."""
    slope = steepness(plane)
    if where is not None:
        slope[where == 0] = 0
    is_steepest = slope >= cv2.dilate(slope, square(cell))
    steepest = np.flatnonzero(is_steepest & (slope > 0))
    if not len(steepest):
        return steepest
    slopes = slope.take(steepest)
    return steepest[slopes > max(ROUNDING, quantile(slopes, 0.5) / 2)]


def to_bytes(luma: np.ndarray) -> np.ndarray:
    """8 bits with the mean at mid-grey, since tracking assumes equal brightness."""
    return cv2.convertScaleAbs(luma, alpha=MID_GREY / max(cv2.mean(luma)[0], 1))


def _texture(luma: np.ndarray) -> np.ndarray:
    """8 bits of each pixel's share of the light around it, which exposure and shade leave alone."""
    around = mean_filter(luma, WINDOW) + DARK_LEVELS
    return cv2.divide(luma + DARK_LEVELS, around, scale=128, dtype=cv2.CV_8U)


class Aligner:
    """Finds where a reference picture lies in a frame."""

    def __init__(self, luma: np.ndarray):
        self.luma = luma
        self._reference = to_bytes(luma)
        edges = edge_points(self._reference, CELL)
        across, down = (np.abs(one.take(edges)) for one in gradients(self._reference))
        # From an edge to a pixel beside it, as a difference of flat indices.
        step = BLUR * np.where(across > down, 1, luma.shape[1])
        self._levels = self._reference.take(edges).astype(np.float32)
        self._edges = edges
        self._sides = np.clip([edges - step, edges + step], 0, luma.size - 1)
        self._beside = self._reference.take(self._sides).astype(np.float32)
        self._slopes = np.hypot(across, down)

    @cached_property
    def _corners(self) -> np.ndarray:
        return find_corners(self._reference)

    @cached_property
    def _texture(self) -> np.ndarray:
        return _texture(self.luma)

    def find(self, luma: np.ndarray, last: np.ndarray = IDENTITY) -> np.ndarray | None:
        """The warp from the reference to this frame; None if it has not clearly moved.

        `last` is that of the frame before.
        """
        if len(self._edges) < FEWEST_CORNERS or min(luma.shape) < 2 * WINDOW:
            return None
        misfit = self._misfit(luma)
        if misfit < STEADY_PIXELS:
            return None
        has_drifted = not np.array_equal(last, IDENTITY)
        if has_drifted and (followed := self._followed(luma, last)) is not None:
            return followed
        return self._searched(luma, misfit)

    def _searched(self, luma: np.ndarray, misfit: float) -> np.ndarray | None:
        """The guess that leaves the least, if that is clearly less than the frame's `misfit`."""
        best = None
        least = CLEAR_GAIN * misfit
        for warp in self._guesses(luma):
            if travel(warp, size_of(luma)) > FURTHEST:
                continue
            steadied = warped(luma, np.linalg.pinv(warp))
            left = self._misfit(steadied)
            if left > least:
                continue
            if self._misfit_in_any_light(steadied) < self._misfit_in_any_light(luma):
                best = warp
                least = left
                if left < STEADY_PIXELS / 2:
                    break
        return best

    def _followed(self, luma: np.ndarray, last: np.ndarray) -> np.ndarray | None:
        """A camera that has drifted is most likely near where it was, so less proof is asked."""
        texture = _texture(luma)
        rest = track(self._texture, warped(texture, np.linalg.inv(last)), self._corners, NEAR)
        if rest is None:
            return None
        warp = last @ rest
        known = self._texture.take(self._edges)
        steadied = warped(texture, np.linalg.inv(warp))
        error_with = cv2.absdiff(steadied.take(self._edges), known)
        error_without = cv2.absdiff(texture.take(self._edges), known)
        better = np.count_nonzero(error_with < error_without)
        worse = np.count_nonzero(error_with > error_without)
        return warp if CLEAR_GAIN * better > worse else None

    def _guesses(self, luma: np.ndarray) -> Iterator[np.ndarray]:
        frame = to_bytes(luma)
        if (warp := track(self._reference, frame, self._corners)) is not None:
            yield warp
        # A jolt carries the corners further than they are sought, so undo most of it first.
        jolt = phase_shift(self.luma, luma)
        nearer = warped(frame, np.linalg.inv(jolt))
        if (rest := track(self._reference, nearer, self._corners)) is not None:
            yield jolt @ rest
        yield jolt

    def _misfit_in_any_light(self, luma: np.ndarray) -> float:
        """Like `_misfit`, but with a gain for each edge.

        The bands from a flickering lamp travel over the picture, and could pass for movement.
        """
        beside = luma.take(self._sides)
        gains = (self._beside.sum(axis=0) + 1) / (beside.sum(axis=0) + 1)
        errors = np.maximum(
            np.abs(gains * luma.take(self._edges) - self._levels),
            np.abs(gains * beside[0] - self._beside[0]),
        )
        return quantile(errors / self._slopes, 0.75)

    def _misfit(self, luma: np.ndarray) -> float:
        """The median difference on edges over their slope: roughly, a distance in pixels."""
        seen = luma.take(self._edges)
        gain = quantile((self._levels + 1) / (seen + 1), 0.5)
        return quantile(np.abs(gain * seen - self._levels) / self._slopes, 0.5)
