"""Register a frame to a picture by its edges, for a camera that pans, tilts, rolls or zooms.

Gauss-Newton steps on the warp (inverse compositional, after Baker and Matthews) are reweighted by
the fraction function, so that whatever moves by itself has no say.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import cv2
import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.geometry.warps import IDENTITY, mapped, rescaled, warped
from bgsub.rpca.penalty import fraction_weight
from bgsub.scene.align import CELL, FEWEST_CORNERS, edge_points, find_corners, to_bytes, track
from bgsub.scene.planes import BLUR, gradients, square

LEVELS = 3  # each of half the size; the last reaches about 8 pixels from a guess
STEPS = 4  # at most, on each level
FIT_PIXELS = 0.5  # an edge that is off by less agrees with the warp
AGREEING = 0.4  # the share of the edges in view that must
SURE_SHARE = 0.65  # with this share, no other guess is tried
FEWEST = 2 * FEWEST_CORNERS  # edges, since each fixes a place in one direction only
DAMPING = 1e-4  # pulls a warp towards the guess; the edges themselves pull with about 1
FIRM_DAMPING = 3e-3  # for shear and perspective, which run wild where there are few edges


class _Level:
    def __init__(self, luma: np.ndarray, where: np.ndarray | None, cell: int):
        at = edge_points(luma, cell, where)
        self._levels = luma.take(at).astype(np.float32)
        across, down = (slope.take(at) for slope in gradients(luma))
        self._slopes = np.hypot(across, down) + 1
        self._upright = np.abs(across) > np.abs(down)
        radius = np.hypot(*luma.shape) / 2
        self._to_unit = np.array(
            [[1, 0, -luma.shape[1] / 2], [0, 1, -luma.shape[0] / 2], [0, 0, radius]]
        )
        self._from_unit = np.linalg.inv(self._to_unit)
        self._radius = radius
        self._points = np.column_stack(np.divmod(at, luma.shape[1])[::-1]).astype(np.float32)
        x, y = mapped(self._points, self._to_unit).T
        outward = across * x + down * y
        motions = (
            across,
            down,
            outward,
            down * x - across * y,
            across * x - down * y,
            across * y + down * x,
            -outward * x,
            -outward * y,
        )
        self._damping = np.diag(np.repeat([DAMPING, FIRM_DAMPING, DAMPING], [4, 4, 2]))
        self._design = (
            np.array([*motions, self._levels / 20, np.full_like(x, 5)]) / self._slopes
        ).astype(np.float32)

    def refine(self, frame: np.ndarray, warp: np.ndarray) -> tuple[np.ndarray, float]:
        """A better warp, and the share of the edges that agree with it."""
        if len(self._points) < FEWEST:
            return warp, 0.0
        for _ in range(STEPS):
            places = cv2.perspectiveTransform(self._points[None], warp)
            seen = cv2.remap(frame, places, None, cv2.INTER_LINEAR, borderValue=np.nan)[0]
            if (count := np.count_nonzero(inside := seen == seen)) < FEWEST:
                return warp, 0.0
            seen = seen[inside]
            levels = self._levels[inside]
            design = self._design[:, inside]
            gain = np.partition((levels + 1) / (seen + 1), count // 2)[count // 2]
            offsets = (gain * seen - levels) / self._slopes[inside]  # roughly, in pixels
            sizes = np.abs(offsets)
            weights = fraction_weight(
                sizes, 1 / max(2 * np.partition(sizes, count // 3)[count // 3], FIT_PIXELS)
            )
            weighted = design * (weights / weights.sum())
            change = np.linalg.solve(weighted @ design.T + self._damping, weighted @ offsets)[:8]
            x, y, scale, turn, stretch, shear, *tilt = change / self._radius
            step = IDENTITY + np.array(
                [[scale + stretch, shear - turn, x], [shear + turn, scale - stretch, y], [*tilt, 0]]
            )
            warp = warp @ self._from_unit @ cv2.invert(step)[1] @ self._to_unit
            if np.abs(change).max() < FIT_PIXELS / 5:
                break
        # The courses of a brick wall agree with any shift along them, so each direction counts.
        fits = sizes < FIT_PIXELS
        upright = self._upright[inside]
        shares = [
            fits[part].mean()
            for part in (upright, ~upright)
            if np.count_nonzero(part) >= FEWEST / 2
        ]
        return warp, float(min(shares))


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
        warp, share = self._finest.refine(np.where(things, np.float32(np.nan), luma), guess)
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
        """The cheapest first."""
        tried = []
        for guess in guesses:
            tried.append(guess)
            yield self._finest.refine(frame, guess)
            yield self._from_afar(frame, guess)
        if (rough := self._by_corners(frame, tried[0])) is not None:
            yield self._from_afar(frame, rough)

    @cached_property
    def _coarser(self) -> list[_Level]:
        return [
            _Level(
                luma,
                None
                if self._where is None
                else cv2.resize(self._where, size_of(luma), interpolation=cv2.INTER_NEAREST),
                CELL // 2,
            )
            for luma in self._pyramid[1:]
        ]

    def _from_afar(self, frame: np.ndarray, warp: np.ndarray) -> tuple[np.ndarray, float]:
        for depth, small in reversed(list(enumerate(_pyramid(frame)))[1:]):
            warp = rescaled(
                self._coarser[depth - 1].refine(small, rescaled(warp, 0.5**depth))[0], 2**depth
            )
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
