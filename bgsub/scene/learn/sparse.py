"""S of a stretch's samples, at the working size: D on two kinds of group.

A thing either travels, and so is rare at any one pixel, or it persists from sample to sample.
Glints and leaves do neither. They keep coming back to one place, and so make its noise.
"""

import math
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from bgsub.rpca.grouped import sparse_shares
from bgsub.rpca.regression import row_quantiles
from bgsub.scene.geometry import size_of
from bgsub.scene.judge import noise
from bgsub.scene.judge.network import PATCH
from bgsub.scene.planes import OBJECT_MARGIN, as_levels, disc, mean_filter, resize, square, tone

DEVIATIONS = 3.0  # of a group's own noise, past which it is in S
PARALLAX = 2.0  # times as many under a moving camera, where near ground slides over far
PEAK = 3.0  # times the usual energy of unrest, which a glint or a branch's widest bend reaches
LASTING_SAMPLES = 3  # in a group


def sparse_part(
    residuals: Iterable[np.ndarray], plate: np.ndarray, seen: np.ndarray | None
) -> np.ndarray:
    """For each sample's M - L, the share of each pixel that S holds, from 0 to 255.

    A moving camera's samples have each `seen` only a part of the plate.
    """
    size = size_of(plate)
    half = (size[0] + 1) // 2, (size[1] + 1) // 2
    # What the plate shows a pixel away may have swayed here.
    darkest = cv2.erode(plate[0], square(3)) - plate[0]
    lightest = cv2.dilate(plate[0], square(3)) - plate[0]
    energies = []
    means = []
    steps = np.zeros_like(plate[0])
    last = None
    for residual in residuals:
        energies.append(mean_filter(_energy(residual), 3))
        if last is not None:
            steps += _energy(residual - last)
        last = residual
        unswayed = residual[0] - cv2.min(cv2.max(residual[0], darkest), lightest)
        means.append(mean_filter(resize(unswayed, half), 3))
    least = np.full_like(plate[0], noise.least_deviation(tone(plate[0])) ** 2)
    in_view = np.ones_like(least)  # the share of the samples that show each pixel
    threshold = DEVIATIONS
    if seen is not None:
        threshold *= PARALLAX
        least = noise.with_misregistration(least, plate)[0]
        in_view = (seen.sum(axis=0, dtype=np.float32) + 1) / (len(seen) + 1)
    passing = _passing(energies, steps, least, in_view)
    lasting = _lasting(np.stack(means), resize(least, half), resize(in_view, half))
    found = np.empty((len(means), *least.shape), np.uint8)
    for plane, quick, slow in zip(found, passing, lasting, strict=True):
        shares = cv2.resize(_shares(slow, threshold), size, interpolation=cv2.INTER_NEAREST)
        cv2.dilate(cv2.max(_shares(quick, threshold), shares), disc(OBJECT_MARGIN), plane)
    return found


def _passing(
    energies: list[np.ndarray], steps: np.ndarray, least: np.ndarray, in_view: np.ndarray
) -> Iterator[np.ndarray]:
    """Groups of 3 x 3 pixels in one sample, against their energy in all samples.

    Whoever waits would raise that. So the energy of the `steps` between samples counts if less.
    """
    count = len(energies) * in_view
    mean = sum(energies) / count
    own = np.minimum(mean_filter(mean, 3), mean_filter(steps, PATCH) / count)
    variance = np.maximum(own, PEAK * _usual_unrest(energies, in_view)) + least
    return (energy / variance for energy in energies)


def _usual_unrest(energies: list[np.ndarray], in_view: np.ndarray) -> np.ndarray:
    """The energy that a wide area nearby has in most samples.

    Leaves and waves are always astir somewhere in a block. A wide thing or its shadow passes, and
    would raise a mean all along its path.
    """
    size = size_of(in_view)
    coarse = math.ceil(size[0] / 4), math.ceil(size[1] / 4)
    blocks = np.stack([mean_filter(resize(one, coarse), 3).ravel() for one in energies], axis=1)
    middle = 1 - resize(in_view, coarse).ravel() / 2  # a sample has no energy where it is not seen
    usual = row_quantiles(blocks, middle)[0].reshape(coarse[::-1])
    return noise.wide_unrest(resize(usual, size)[None])[0]


def _lasting(means: np.ndarray, least: np.ndarray, in_view: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of 6 x 6 pixels in successive samples, against their steps from one to the next.

    A slow thing hardly changes from one sample to the next, and so cannot hide in its own
    noise. Signed means are taken, in which the waves around it cancel.
    """
    count = len(means)
    steps = np.square(np.diff(means, axis=0)).sum(axis=0) / (count * in_view)
    in_time = cv2.blur(means.reshape(count, -1), (1, LASTING_SAMPLES))
    energies = np.square(in_time).reshape(means.shape)
    unrest = noise.wide_unrest(mean_filter(energies.mean(axis=0) / in_view, 3)[None], step=1)[0]
    # A mean of so many pixels is surer than one is, but a codec moves them together.
    variance = np.maximum(PEAK * mean_filter(steps, 3), unrest) + least / 4
    return (energy / variance for energy in energies)


def _energy(residual: np.ndarray) -> np.ndarray:
    return np.einsum("pyx,pyx->yx", residual, residual)


def _shares(squares: np.ndarray, threshold: float) -> np.ndarray:
    """D, on groups whose energies are these multiples of their noise's."""
    return as_levels(sparse_shares(np.sqrt(squares), threshold))
