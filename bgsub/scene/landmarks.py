"""Register a frame to a picture by its edges, for a camera that pans, tilts, rolls or zooms.

Gauss-Newton steps on the warp (inverse compositional, after Baker and Matthews) are reweighted by
the fraction function, so that whatever moves by itself has no say.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import cv2
import numpy as np

from bgsub.rpca.penalty import fraction_weight
from bgsub.scene.align import CELL, FEWEST_CORNERS, edge_points, find_corners, to_bytes, track
from bgsub.scene.geometry import IDENTITY, mapped, rescaled, size_of, warped
from bgsub.scene.planes import BLUR, gradients, square

LEVELS = 3  # each of half the size; the last reaches about 8 pixels from a guess
STEPS = 4  # at most, on each level
FIT_PIXELS = 0.5  # an edge that is off by less agrees with the warp
CONVERGED_PIXELS = FIT_PIXELS / 5  # a smaller step ends the search on a level
AGREEING = 0.4  # the share of the edges in view that must agree, for a warp to be accepted
SURE_SHARE = 0.65  # with this share, no other guess is tried
FEWEST = 2 * FEWEST_CORNERS  # edges, since each fixes a place in one direction only
DAMPING = 1e-4  # pulls a warp towards the guess; the edges themselves pull with about 1
FIRM_DAMPING = 3e-3  # for shear and perspective, which run wild where there are few edges

# The unknowns of a step: 4 for shift, scale and turn, 4 for shear and perspective, 2 for light.
_PULL = np.diag(np.repeat([DAMPING, FIRM_DAMPING, DAMPING], [4, 4, 2]))
_WARP_TERMS = 8
# These bring the terms for gain and offset to about the size of the others.
_GAIN_UNIT = 20
_OFFSET_UNIT = 5


class _Level:
    """The edges of one size of the picture, and how each would change under a small warp."""

    def __init__(self, luma: np.ndarray, where: np.ndarray | None, cell: int):
        height, width = luma.shape
        at = edge_points(luma, cell, where)
        rows, columns = np.divmod(at, width)
        self._points = np.column_stack([columns, rows]).astype(np.float32)
        self._levels = luma.take(at).astype(np.float32)
        across, down = (slope.take(at) for slope in gradients(luma))
        self._slopes = np.hypot(across, down) + 1
        self._upright = np.abs(across) > np.abs(down)
        # Steps are solved for with the picture inside the unit circle, so that all terms are alike.
        self._radius = np.hypot(height, width) / 2
        self._to_unit = np.array([[1, 0, -width / 2], [0, 1, -height / 2], [0, 0, self._radius]])
        self._from_unit = np.linalg.inv(self._to_unit)
        x, y = mapped(self._points, self._to_unit).T
        outward = across * x + down * y
        changes = [
            across,  # a shift to the right
            down,  # a shift downwards
            outward,  # scale
            down * x - across * y,  # a turn
            across * x - down * y,  # stretch
            across * y + down * x,  # shear
            -outward * x,  # perspective, across
            -outward * y,  # perspective, down
            self._levels / _GAIN_UNIT,
            np.full_like(x, _OFFSET_UNIT),
        ]
        self._design = (np.array(changes) / self._slopes).astype(np.float32)

    def refine(self, frame: np.ndarray, warp: np.ndarray) -> tuple[np.ndarray, float]:
        """A better warp, and the share of the edges that agree with it."""
        if len(self._points) < FEWEST:
            return warp, 0.0
        for _ in range(STEPS):
            points = cv2.perspectiveTransform(self._points[None], warp)
            seen = cv2.remap(frame, points, None, cv2.INTER_LINEAR, borderValue=np.nan)[0]
            inside = ~np.isnan(seen)
            if np.count_nonzero(inside) < FEWEST:
                return warp, 0.0
            offsets = self._offsets(seen[inside], inside)
            change = _robust_step(self._design[:, inside], offsets)
            step = _warp_of(change / self._radius)
            warp = warp @ self._from_unit @ cv2.invert(step)[1] @ self._to_unit
            if np.abs(change).max() < CONVERGED_PIXELS:
                break
        return warp, _agreeing_share(offsets, self._upright[inside])

    def _offsets(self, seen: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Roughly, by how many pixels each edge `inside` the frame is out of place."""
        levels = self._levels[inside]
        gain = _ranked((levels + 1) / (seen + 1), len(seen) // 2)
        return (gain * seen - levels) / self._slopes[inside]


def _ranked(values: np.ndarray, rank: int) -> float:
    return np.partition(values, rank)[rank]


def _robust_step(design: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The terms of a warp that explain the offsets, of which two thirds may be outliers."""
    sizes = np.abs(offsets)
    scale = max(2 * _ranked(sizes, len(sizes) // 3), FIT_PIXELS)
    weights = fraction_weight(sizes, 1 / scale)
    weighted = design * (weights / weights.sum())
    terms = np.linalg.solve(weighted @ design.T + _PULL, weighted @ offsets)
    return terms[:_WARP_TERMS]


def _warp_of(terms: np.ndarray) -> np.ndarray:
    x, y, scale, turn, stretch, shear, tilt_across, tilt_down = terms
    change = [
        [scale + stretch, shear - turn, x],
        [shear + turn, scale - stretch, y],
        [tilt_across, tilt_down, 0],
    ]
    return IDENTITY + np.array(change)


def _agreeing_share(offsets: np.ndarray, upright: np.ndarray) -> float:
    """The lesser of the shares among upright and among level edges.

    The courses of a brick wall agree with any shift along them, so both directions must agree.
    """
    fits = np.abs(offsets) < FIT_PIXELS
    directions = [part for part in (upright, ~upright) if np.count_nonzero(part) >= FEWEST / 2]
    return float(min(fits[part].mean() for part in directions))


class Landmarks:
    """The edges of a picture, `where` it is known."""

    def __init__(self, luma: np.ndarray, where: np.ndarray | None = None):
        self._pyramid = _pyramid(to_bytes(luma))
        self._where = None if where is None else cv2.erode(where, square(2 * BLUR + 1))
        self._finest = _Level(self._pyramid[0], self._where, CELL)

    def locate(
        self, luma: np.ndarray, guesses: Iterable[np.ndarray], least: float = AGREEING
    ) -> np.ndarray | None:
        """The best warp from the picture to a frame near any of the guesses, if one is good.

        `least` is the share of the edges that must agree with it.
        """
        warp, share = self.best_fit(luma, guesses)
        return warp if share >= least else None

    def locate_past(
        self, luma: np.ndarray, things: np.ndarray, guess: np.ndarray
    ) -> np.ndarray | None:
        """Like `locate`, but only close to the guess, and by the edges that no `things` hide."""
        unhidden = np.where(things, np.float32(np.nan), luma)
        warp, share = self._finest.refine(unhidden, guess)
        return _of_unit_volume(warp) if share >= AGREEING else None

    def best_fit(self, luma: np.ndarray, guesses: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
        """The best warp, however poor, and the share of the edges that agree with it."""
        best = IDENTITY
        most = 0.0
        for warp, share in self._trials(luma.astype(np.float32, copy=False), guesses):
            if share > most and (scaled := _of_unit_volume(warp)) is not None:
                best = scaled
                most = share
            if most >= SURE_SHARE:
                break
        return best, most

    def _trials(
        self, frame: np.ndarray, guesses: Iterable[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Refined warps with their agreeing shares, from the cheapest search to the dearest."""
        tried = []
        for guess in guesses:
            tried.append(guess)
            yield self._finest.refine(frame, guess)
            yield self._coarse_to_fine(frame, guess)
        if (rough := self._by_corners(frame, tried[0])) is not None:
            yield self._coarse_to_fine(frame, rough)

    @cached_property
    def _coarser(self) -> list[_Level]:
        levels = []
        for luma in self._pyramid[1:]:
            where = self._where
            if where is not None:
                where = cv2.resize(where, size_of(luma), interpolation=cv2.INTER_NEAREST)
            levels.append(_Level(luma, where, CELL // 2))
        return levels

    def _coarse_to_fine(self, frame: np.ndarray, warp: np.ndarray) -> tuple[np.ndarray, float]:
        pyramid = _pyramid(frame)
        for depth in range(LEVELS - 1, 0, -1):
            level = self._coarser[depth - 1]
            refined, _ = level.refine(pyramid[depth], rescaled(warp, 0.5**depth))
            warp = rescaled(refined, 2**depth)
        return self._finest.refine(frame, warp)

    def _by_corners(self, frame: np.ndarray, guess: np.ndarray) -> np.ndarray | None:
        moved = to_bytes(warped(self._pyramid[0], guess, size_of(frame)))
        rest = track(moved, to_bytes(frame), find_corners(moved))
        return None if rest is None else rest @ guess


def _of_unit_volume(warp: np.ndarray) -> np.ndarray | None:
    """The same warp with a determinant of 1. None if it mirrors the picture, as no camera does."""
    volume = np.linalg.det(warp)
    return warp / np.cbrt(volume) if volume > 0 else None


def _pyramid(plane: np.ndarray) -> list[np.ndarray]:
    planes = [plane]
    while len(planes) < LEVELS:
        planes.append(cv2.pyrDown(planes[-1]))
    return planes
