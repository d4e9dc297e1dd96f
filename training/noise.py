"""The noise that the network is shown, from samples in which some things were missed."""

from collections.abc import Iterable

import numpy as np

from bgsub.scene.geometry import size_of
from bgsub.scene.planes import ROUNDING, mean_filter, resize

WILDEST = 3.5  # times the usual deviation; a sample beyond that shows a thing, and not noise
_PRIOR = np.float32(0.3)  # samples without noise, so that a spot that is never seen has none
LEAST_CLEAR = 1 / 3  # of a pixel's neighbours must be uncovered, for a sample to count there


def of_samples(energies: Iterable[np.ndarray], covered: np.ndarray) -> np.ndarray:
    """Variances from some samples' `energies`, outside what is `covered` in each.

    Each is a mean without the samples far above the median, which a third of outliers cannot move
    much. It is worked out at half size, since neighbours share their noise.
    """
    size = size_of(covered)
    half = (size[0] + 1) // 2, (size[1] + 1) // 2
    clear = (resize(covered, half) == 0).astype(np.float32)[:, None]
    totals = _shared(np.stack([resize(energy, half) for energy in energies]) * clear)
    counts = _shared(clear)
    kept = totals <= (WILDEST**2 * _median(totals, counts) + ROUNDING**2) * counts
    total = np.where(kept, totals, 0).sum(axis=0)
    count = np.where(kept, counts, 0).sum(axis=0)
    return resize(total / (count + _PRIOR), size)


def _median(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of each pixel's mean energies, over the samples that show it."""
    is_seen = counts > LEAST_CLEAR
    sorted_last = np.float32(255**2)
    means = np.where(is_seen, totals / np.maximum(counts, LEAST_CLEAR), sorted_last)
    ordered = np.sort(np.moveaxis(means, 0, -1))
    middle = is_seen.sum(axis=0)[..., None] // 2
    return np.take_along_axis(ordered, middle, -1)[..., 0]


def _shared(stack: np.ndarray) -> np.ndarray:
    """Each plane of each sample, averaged over 3 x 3 pixels."""
    return np.array([[mean_filter(plane, 3) for plane in planes] for planes in stack])
