"""A frame's background as a combination of a few pictures, fitted past the foreground."""

from functools import cache

import cv2
import numpy as np

from bgsub.rpca.penalty import fraction, fraction_weight
from bgsub.scene.planes import SAME_LEVEL, quantile, reduced, resize, size_of, tone
from bgsub.scene.resample import Size

THUMBNAIL_PIXELS = 1600
GAIN_DEGREE = 3  # follows a lamp's fall-off across a room, but not the shape of a person
TINTS = 3  # an offset of luma, and a white balance for each chroma plane
# Residuals, as shares of the picture's contrast, at which a pixel's weight falls to a quarter.
ANNEALING = (0.08, 0.04, 0.02, 0.02)
LEAST_TRUST = 0.02  # under this mean, the foreground hides too much to measure the light
# The pull of every term towards plain exposure, against a perfect fit's pull of 1. It keeps
# the gain calm where the foreground hides the picture.
STIFFNESS = 2e-4
EXPOSURE_STIFFNESS = 0.2  # of that, for exposure itself, which changes most
LEAST_GAIN = 0.4  # of its mean: a cubic runs wild in corners that have no edges to hold it
SWITCH_SHARE = 0.08  # a lamp changes the brightness by more than this at once; daylight is slower
BLANK_LEVELS = 6  # a frame wholly within this of black or white shows nothing


@cache
def _gain_terms(size: Size) -> np.ndarray:
    """Legendre polynomials over the picture, the constant first: (terms, height, width)."""
    across, down = (
        np.polynomial.legendre.legvander((np.arange(side) + 0.5) / side * 2 - 1, GAIN_DEGREE).T
        for side in size
    )
    powers = [(i, j) for i in range(GAIN_DEGREE + 1) for j in range(GAIN_DEGREE + 1 - i)]
    return np.array([np.outer(down[j], across[i]) for i, j in powers], np.float32)


def thumbnail(picture: np.ndarray) -> np.ndarray:
    return reduced(picture, THUMBNAIL_PIXELS)


def is_blank(small: np.ndarray) -> bool:
    return bool(small[0].max() < BLANK_LEVELS or small[0].min() > 255 - BLANK_LEVELS)


def is_switch(before: float, after: float) -> bool:
    """Whether a brightness has jumped."""
    return abs(after - before) > SWITCH_SHARE * before


class Subspace:
    """L = plate x smooth gain + tint + basis . weights, which is linear in its coefficients.

    The gain and tint cover exposure, white balance and daylight that no sample showed. The basis
    holds what the solver found besides.
    """

    def __init__(self, plate: np.ndarray, basis: np.ndarray | None = None):
        self.plate = plate
        self.basis = np.empty((0, *plate.shape), np.float32) if basis is None else basis
        self.thumbnail = thumbnail(plate)
        levels = tone(self.thumbnail[0])
        # The gain acts on what lies above the level of no light, which haze or an offset raises.
        self._level, self._floor = (
            levels.contrast,
            np.array([levels.unlit, 0, 0], np.float32)[:, None, None],
        )
        small = self.thumbnail - self._floor
        self._terms = _gain_terms(size_of(small))
        tints = np.zeros((TINTS, *small.shape), np.float32)
        tints[0, 0], tints[1, 1], tints[2, 2] = self._level, small[0], small[0]
        columns = np.concatenate([self._terms[:, None] * small, tints, thumbnail(self.basis)])
        self._columns = columns.reshape(len(columns), -1)
        self._stiffness = STIFFNESS * np.square(self._columns).sum(axis=1) + 1e-3
        self._stiffness[0] *= EXPOSURE_STIFFNESS
        # Where components redraw the picture, the plate's edges say nothing about what to trust.
        self.varies = np.abs(thumbnail(self.basis)).sum(axis=(0, 1)) > SAME_LEVEL * self._level
        self.neutral = np.eye(len(columns), dtype=np.float32)[0]

    def fit(
        self, small: np.ndarray, trust: np.ndarray, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Coefficients by least squares, reweighted by the fraction function with a rising.

        `small` is the frame's thumbnail, `trust` a plane of prior weights of any size, and
        `guess` one more start to try.
        """
        small = small - self._floor
        target = small.ravel()
        prior = resize(trust, size_of(small)).flatten()
        if prior.mean() < LEAST_TRUST:
            return self.neutral if guess is None else guess
        prior[self.varies.ravel()] = np.maximum(prior[self.varies.ravel()], 1 / 2)
        ratios = (small[0].ravel() + 1) / np.maximum(self._columns[0, : len(prior)] + 1, 1)
        exposure = quantile(ratios[prior >= prior.mean() * 0.999], 0.5)
        starts = [self.neutral, self.neutral * exposure, *([] if guess is None else [guess])]
        if self.varies.any():  # a component can jump too far for the fit to find its way
            plain, jumped = starts[-1], starts[-1].copy()
            parts = self._columns[-len(self.basis) :]
            jumped[-len(parts) :] += np.linalg.lstsq(
                parts @ parts.T, parts @ (target - plain @ self._columns), rcond=None
            )[0]
            starts.append(jumped)
        costs = [
            prior @ fraction(self._misfit(target, start), 1 / (ANNEALING[-1] * self._level))
            for start in starts
        ]
        rest = self.neutral if guess is None else self.neutral * guess[0]
        coefficients = starts[int(np.argmin(costs))]
        # The last frame's light, if it still fits best, is too near to need annealing.
        for share in ANNEALING[-2:] if coefficients is guess else ANNEALING:
            scale = share * self._level * max(coefficients[0], 0.5)
            weights = prior * fraction_weight(self._misfit(target, coefficients), 1 / scale)
            weighted = (self._columns.reshape(-1, len(weights)) * weights).reshape(-1, target.size)
            pull = self._stiffness
            normal = (weighted @ self._columns.T + np.diag(pull)).astype(np.float64)
            right = weighted @ target + pull * rest
            coefficients = np.linalg.solve(normal, right).astype(np.float32)
        return coefficients

    def _misfit(self, target: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return np.abs(target - coefficients @ self._columns).reshape(3, -1).sum(axis=0)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The largest difference between the backgrounds of two sets of coefficients."""
        return float(np.abs((first - second) @ self._columns).max())

    def gain(self, coefficients: np.ndarray) -> np.ndarray:
        field = np.tensordot(coefficients[: len(self._terms)], self._terms, 1)
        return cv2.resize(
            np.maximum(field, max(LEAST_GAIN * coefficients[0], 0.05)), size_of(self.plate)
        )

    def render(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L for these coefficients, and the gain in it."""
        offset, blue, red, *weights = coefficients[len(self._terms) :]
        gain = self.gain(coefficients)
        picture, lit = self.plate * gain, self.plate[0] - self._floor[0]
        picture[1] += blue * lit
        picture[2] += red * lit
        picture[0] += offset * self._level + self._floor[0] * (1 - gain)
        for weight, component in zip(weights, self.basis, strict=True):
            picture += weight * component
        np.clip(picture[0], 0, 255, out=picture[0])
        return picture, gain

    def plate_for(self, frame: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The plate with which these coefficients would render the frame."""
        weights = coefficients[len(self._terms) + TINTS :]
        return self.unlit(frame - np.tensordot(weights, self.basis, 1), coefficients)

    def unlit(self, frame: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The frame as it would look under the plate's light: gain and tint undone."""
        offset, blue, red = coefficients[len(self._terms) :][:TINTS]
        picture, lit = frame.copy(), self.plate[0] - self._floor[0]
        picture[0] -= offset * self._level + self._floor[0]
        picture[1] -= blue * lit
        picture[2] -= red * lit
        picture /= self.gain(coefficients)
        picture[0] += self._floor[0]
        return picture
