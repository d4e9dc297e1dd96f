"""A frame's background as a combination of a few pictures, fitted past the foreground."""

from functools import cache, cached_property

import cv2
import numpy as np

from bgsub.geometry.sizes import Size, size_of
from bgsub.rpca.penalty import fraction, fraction_weight
from bgsub.scene import response
from bgsub.scene.planes import SAME_GAIN, SAME_LEVEL, quantile, reduced, resize

THUMBNAIL_PIXELS = 1600
GAIN_DEGREE = 3  # follows a lamp's fall-off across a room, but not the shape of a person
GAINS = (GAIN_DEGREE + 1) * (GAIN_DEGREE + 2) // 2
LIGHT_TERMS = GAINS + len(response.TERMS)  # the coefficients before those of the basis
# Residuals, as shares of the picture's contrast, at which a pixel's weight falls to a quarter.
ANNEALING = (0.08, 0.04, 0.02, 0.02)
LEAST_TRUST = 0.02  # under this mean, the foreground hides too much to measure the light
# The pull of every term towards plain exposure, against a perfect fit's pull of 1. It keeps
# the gain calm where the foreground hides the picture.
STIFFNESS = 2e-4
EXPOSURE_STIFFNESS = 0.2  # of that, for exposure itself, which changes most
LEAST_GAIN = 0.4  # of its mean: a cubic runs wild in corners that have no edges to hold it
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
    """Whether a brightness has jumped, as a lamp makes it. Daylight is slower."""
    return abs(after - before) > SAME_GAIN * before


class Subspace:
    """L = plate x smooth gain + camera's response + basis . weights: linear in its coefficients.

    The gain and the response cover exposure, white balance and daylight that no sample showed.
    The basis holds what the solver found besides.
    """

    def __init__(self, plate: np.ndarray, basis: np.ndarray | None = None):
        self.plate = plate
        self.basis = np.empty((0, *plate.shape), np.float32) if basis is None else basis
        self.thumbnail = thumbnail(plate)
        self._response = response.Response(self.thumbnail)
        self._level = self._response.tone.contrast
        self._terms = _gain_terms(size_of(self.thumbnail))
        gains = self._terms[:, None] * self.thumbnail
        responses = response.terms(self._response.sources(self.thumbnail))
        components = thumbnail(self.basis)
        columns = np.concatenate([gains, responses, components])
        self._columns = columns.reshape(len(columns), -1)
        self._stiffness = STIFFNESS * np.square(self._columns).sum(axis=1) + 1e-3
        self._stiffness[0] *= EXPOSURE_STIFFNESS
        # Where components redraw the picture, the plate's edges say nothing about what to trust.
        self.varies = np.abs(components).sum(axis=(0, 1)) > SAME_LEVEL * self._level
        self.neutral = np.eye(len(columns), dtype=np.float32)[0]

    @cached_property
    def _sources(self) -> np.ndarray:
        return self._response.sources(self.plate)

    def fit(
        self, small: np.ndarray, trust: np.ndarray, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Coefficients by least squares, reweighted by the fraction function with a rising.

        `small` is the frame's thumbnail, `trust` a plane of prior weights of any size, and
        `guess` one more start to try.
        """
        target = small.ravel()
        prior = resize(trust, size_of(small)).flatten()
        if prior.mean() < LEAST_TRUST:
            return self.neutral if guess is None else guess
        prior[self.varies.ravel()] = np.maximum(prior[self.varies.ravel()], 1 / 2)
        starts = [self.neutral, *self._exposures(target, prior)]
        if guess is not None:
            starts.append(guess)
        if self.varies.any():
            starts.append(self._jumped(target, starts[-1]))
        sharpness = 1 / (ANNEALING[-1] * self._level)
        costs = [prior @ fraction(self._misfit(target, start), sharpness) for start in starts]
        coefficients = starts[int(np.argmin(costs))]
        rest = self.neutral if guess is None else self.neutral * guess[0]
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

    def _exposures(self, target: np.ndarray, prior: np.ndarray) -> list[np.ndarray]:
        """Starts that match the trusted pixels' median: by exposure, and by offsets alone."""
        trusted = np.flatnonzero(prior >= prior.mean() * 0.999)
        seen = target.reshape(3, -1).take(trusted, axis=1)
        known = self._columns[0].reshape(3, -1).take(trusted, axis=1)
        exposure = quantile((seen[0] + 1) / (known[0] + 1), 0.5)
        starts = []
        for gain in (exposure, 1):
            start = self.neutral * gain
            for term, gaps in zip(response.OFFSETS, seen - gain * known, strict=True):
                start[GAINS + term] = quantile(gaps, 0.5) / self._level
            starts.append(start)
        return starts

    def _jumped(self, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        """A component can jump too far for the fit to find its way."""
        parts = self._columns[LIGHT_TERMS:]
        left = target - start @ self._columns
        jumped = start.copy()
        jumped[LIGHT_TERMS:] += np.linalg.lstsq(parts @ parts.T, parts @ left, rcond=None)[0]
        return jumped

    def _misfit(self, target: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return np.abs(target - coefficients @ self._columns).reshape(3, -1).sum(axis=0)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The largest difference between the backgrounds of two sets of coefficients."""
        return float(np.abs((first - second) @ self._columns).max())

    def gain(self, coefficients: np.ndarray) -> np.ndarray:
        field = np.tensordot(coefficients[:GAINS], self._terms, 1)
        least = max(LEAST_GAIN * coefficients[0], 0.05)
        return cv2.resize(np.maximum(field, least), size_of(self.plate))

    def render(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L for these coefficients, clipped as a camera clips it, and the gain in it."""
        gain = self.gain(coefficients)
        picture = response.added(self._sources, coefficients[GAINS:LIGHT_TERMS])
        picture += self.plate * gain
        for weight, component in zip(coefficients[LIGHT_TERMS:], self.basis, strict=True):
            picture += weight * component
        np.clip(picture[0], 0, 255, out=picture[0])
        return picture, gain

    def plate_for(self, frame: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The plate with which these coefficients would render the frame."""
        components = np.tensordot(coefficients[LIGHT_TERMS:], self.basis, 1)
        return self.unlit(frame - components, coefficients)

    def unlit(self, frame: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The frame as it would look under the plate's light: gain and response undone."""
        picture = frame - response.added(self._sources, coefficients[GAINS:LIGHT_TERMS])
        picture /= self.gain(coefficients)
        return picture
