"""A frame's background as a combination of a few pictures, fitted past the foreground."""

from functools import cache, cached_property

import cv2
import numpy as np

from bgsub.rpca.penalty import fraction, fraction_weight
from bgsub.scene.geometry import Size, size_of
from bgsub.scene.planes import (
    SAME_GAIN,
    SAME_LEVEL,
    positive_part,
    quantile,
    reduced,
    resize,
    square,
    tone,
)

THUMBNAIL_PIXELS = 1600
LEAST_SHARE = 0.01  # of the picture; less is hardly seen in a thumbnail
GAIN_DEGREE = 3  # follows a lamp's fall-off across a room, but not the shape of a person
GAINS = (GAIN_DEGREE + 1) * (GAIN_DEGREE + 2) // 2

LUMA, BLUE, RED = range(3)
CONSTANT, LIT, BLUENESS, REDNESS, UPPER_HALF, HIGHLIGHTS = range(6)
# The plane that each term changes, and the plane that it adds. Saved models keep this order.
TERMS = (
    (LUMA, CONSTANT),
    (BLUE, LIT),
    (RED, LIT),
    (BLUE, CONSTANT),
    (RED, CONSTANT),
    (BLUE, BLUENESS),
    (BLUE, REDNESS),
    (RED, BLUENESS),
    (RED, REDNESS),
    (LUMA, UPPER_HALF),
    (LUMA, HIGHLIGHTS),
)
LIGHT_TERMS = GAINS + len(TERMS)  # the coefficients before those of the basis
# Residuals, as shares of the picture's contrast, at which a pixel's weight falls to a quarter.
ANNEALING = (0.08, 0.04, 0.02, 0.02)
LEAST_TRUST = 0.02  # under this mean, the foreground hides too much to measure the light
# The pull of every term towards plain exposure, against a perfect fit's pull of 1. It keeps
# the gain calm where the foreground hides the picture.
STIFFNESS = 2e-4
EXPOSURE_STIFFNESS = 0.2  # of that, for exposure itself, which changes most
LEAST_GAIN = 0.4  # of its mean: a cubic runs wild in corners that have no edges to hold it
DIMMEST_GAIN = 0.05  # pictures are divided by the gain, so it is never taken to be less
DIM_GAIN = 0.5  # below this, noise no longer falls with the light
COMPONENT_TRUST = 0.5  # the least prior weight of a pixel that a component can redraw
BLANK_LEVELS = 6  # a frame wholly within this of black or white shows nothing

_CHANGED_PLANES, _ADDED_PLANES = np.transpose(TERMS)
OFFSETS = [TERMS.index((plane, CONSTANT)) for plane in (LUMA, BLUE, RED)]
KNEES = (0.5, 0.9)  # quantiles of the plate's luma, at which the curve may bend

BURNT_LEVEL = 232  # short of 255, since a plate is a mean over samples in varied light


@cache
def _gain_terms(size: Size) -> np.ndarray:
    """Legendre polynomials over the picture, the constant first: (terms, height, width)."""
    width, height = size
    across = _legendre(width)
    down = _legendre(height)
    powers = [(i, j) for i in range(GAIN_DEGREE + 1) for j in range(GAIN_DEGREE + 1 - i)]
    return np.array([np.outer(down[j], across[i]) for i, j in powers], np.float32)


def _legendre(length: int) -> np.ndarray:
    """Each polynomial's values at the middles of this many pixels, which span -1 to 1."""
    positions = (np.arange(length) + 0.5) / length * 2 - 1
    return np.polynomial.legendre.legvander(positions, GAIN_DEGREE).T


def thumbnail(picture: np.ndarray) -> np.ndarray:
    return reduced(picture, THUMBNAIL_PIXELS)


def is_blank(small: np.ndarray) -> bool:
    """Whether a thumbnail is all black or all white."""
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
        self._response = Response(self.thumbnail)
        self._level = self._response.tone.contrast
        self._terms = _gain_terms(size_of(self.thumbnail))
        gains = self._terms[:, None] * self.thumbnail
        responses = terms(self._response.sources(self.thumbnail))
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
        """Coefficients by least squares, reweighted by an ever sharper fraction function.

        `small` is the frame's thumbnail, `trust` a plane of prior weights of any size, and
        `guess` one more start to try.
        """
        target = small.ravel()
        prior = resize(trust, size_of(small)).flatten()
        if prior.mean() < LEAST_TRUST:
            return self.neutral if guess is None else guess
        varies = self.varies.ravel()
        prior[varies] = np.maximum(prior[varies], COMPONENT_TRUST)
        coefficients = self._best_start(target, prior, guess)
        resting = self.neutral if guess is None else self.neutral * guess[0]
        # The last frame's light, if it still fits best, is too near to need annealing.
        shares = ANNEALING[-2:] if coefficients is guess else ANNEALING
        for share in shares:
            scale = share * self._level * max(coefficients[0], DIM_GAIN)
            weights = prior * fraction_weight(self._misfit(target, coefficients), 1 / scale)
            coefficients = self._least_squares(target, weights, resting)
        return coefficients

    def fitted_thumbnail(self, small: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """L for a frame's thumbnail, at that size."""
        picture = (self.fit(small, trust) @ self._columns).reshape(small.shape)
        np.clip(picture[0], 0, 255, out=picture[0])
        return picture

    def _best_start(
        self, target: np.ndarray, prior: np.ndarray, guess: np.ndarray | None
    ) -> np.ndarray:
        """The coefficients to start from.

        The fit is not convex, so it begins from the best of several plain answers.
        """
        starts = [self.neutral, *self._exposures(target, prior)]
        if guess is not None:
            starts.append(guess)
        if self.varies.any():
            starts.append(self._jumped(target, starts[-1]))
        sharpness = 1 / (ANNEALING[-1] * self._level)
        costs = [prior @ fraction(self._misfit(target, start), sharpness) for start in starts]
        return starts[int(np.argmin(costs))]

    def _least_squares(
        self, target: np.ndarray, weights: np.ndarray, resting: np.ndarray
    ) -> np.ndarray:
        """A fit with a weight for each pixel, and a slight pull towards `resting`."""
        planes = self._columns.reshape(-1, len(weights))
        weighted = (planes * weights).reshape(-1, target.size)
        normal = weighted @ self._columns.T + np.diag(self._stiffness)
        right = weighted @ target + self._stiffness * resting
        return np.linalg.solve(normal.astype(np.float64), right).astype(np.float32)

    def _exposures(self, target: np.ndarray, prior: np.ndarray) -> list[np.ndarray]:
        """Starts that match the trusted pixels' median: by exposure, and by offsets alone."""
        # A little under the mean, so that rounding cannot leave none if all are equal.
        trusted = np.flatnonzero(prior >= prior.mean() * 0.999)
        seen = target.reshape(3, -1).take(trusted, axis=1)
        known = self._columns[0].reshape(3, -1).take(trusted, axis=1)
        exposure = quantile((seen[0] + 1) / (known[0] + 1), 0.5)
        starts = []
        for gain in (exposure, 1):
            start = self.neutral * gain
            for term, gaps in zip(OFFSETS, seen - gain * known, strict=True):
                start[GAINS + term] = quantile(gaps, 0.5) / self._level
            starts.append(start)
        return starts

    def _jumped(self, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        """`start` with the components fitted afresh, since a lamp's can jump between frames."""
        parts = self._columns[LIGHT_TERMS:]
        residual = target - start @ self._columns
        jumped = start.copy()
        jumped[LIGHT_TERMS:] += np.linalg.lstsq(parts @ parts.T, parts @ residual, rcond=None)[0]
        return jumped

    def _misfit(self, target: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return np.abs(target - coefficients @ self._columns).reshape(3, -1).sum(axis=0)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The largest difference between the backgrounds of two sets of coefficients."""
        return float(np.abs((first - second) @ self._columns).max())

    def gain(self, coefficients: np.ndarray) -> np.ndarray:
        """The plane by which these coefficients multiply the plate."""
        field = np.tensordot(coefficients[:GAINS], self._terms, 1)
        least = max(LEAST_GAIN * coefficients[0], DIMMEST_GAIN)
        return cv2.resize(np.maximum(field, least), size_of(self.plate))

    def render(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L for these coefficients, clipped as a camera clips it, and the gain in it."""
        gain = self.gain(coefficients)
        picture = added(self._sources, coefficients[GAINS:LIGHT_TERMS])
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
        picture = frame - added(self._sources, coefficients[GAINS:LIGHT_TERMS])
        picture /= self.gain(coefficients)
        return picture


# What a camera adds to a picture besides a gain: offsets, a bent curve, and a white balance. Each
# term adds a multiple of one plane that is made from the plate to one plane of the picture, so that
# a frame's background stays linear in its coefficients.


class Response:
    """The terms for one plate, of which `small` is a thumbnail."""

    def __init__(self, small: np.ndarray):
        self.tone = tone(small[0])
        self._knees = [quantile(small[0], share) for share in KNEES]

    def sources(self, plate: np.ndarray) -> np.ndarray:
        """The planes that terms add, for the plate at any size."""
        luma, blue, red = plate
        constant = np.full_like(luma, self.tone.contrast)
        bends = [positive_part(luma - knee) for knee in self._knees]
        return np.stack([constant, luma - self.tone.unlit, blue, red, *bends])


def terms(sources: np.ndarray) -> np.ndarray:
    """Each term as a picture."""
    pictures = np.zeros((len(TERMS), 3, *sources.shape[1:]), np.float32)
    for picture, (plane, source) in zip(pictures, TERMS, strict=True):
        picture[plane] = sources[source]
    return pictures


def added(sources: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The sum of the terms, each times its coefficient."""
    mixing = np.zeros((3, len(sources)), np.float32)
    mixing[_CHANGED_PLANES, _ADDED_PLANES] = coefficients
    return np.tensordot(mixing, sources, 1)


def _burnt(picture: np.ndarray) -> np.ndarray:
    """Where red, green or blue is at its limit, near enough in any convention and order."""
    luma, first, second = picture
    # Roughly how far each lies above the luma, in the conversions from YUV to RGB.
    red_or_blue = 1.6 * np.maximum(first, second)
    green = -0.5 * (first + second)
    return luma + np.maximum(red_or_blue, green) > BURNT_LEVEL


def doubtful_area(plate: np.ndarray, background: np.ndarray, gain: np.ndarray) -> np.ndarray | None:
    """Where L cannot be right: a highlight of unknown strength dimmed, or a colour burnt out."""
    dimmed = gain < 1 - SAME_GAIN
    lifted = gain > 1 + SAME_GAIN
    if not (dimmed.any() or lifted.any()):
        return None
    area = (dimmed & _burnt(plate)) | (lifted & _burnt(background))
    return cv2.dilate(area.view(np.uint8), square(3)) if area.any() else None


def restore(unlit: np.ndarray, frame: np.ndarray, reference: np.ndarray) -> None:
    """Copy the reference into `unlit` where the frame burnt out, and so came out too dark."""
    np.copyto(unlit, reference, where=_burnt(frame) & (reference[0] > unlit[0]))


def excused(frame: np.ndarray, background: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The background, with the frame's own pixels where they are what a highlight could be."""
    could_be = (doubtful > 0) & ((frame[0] > background[0]) | _burnt(frame))
    return np.where(could_be, frame, background)
