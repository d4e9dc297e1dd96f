"""Tell leaves and water from things: they move light about without changing its sum."""

from collections.abc import Iterable
from itertools import pairwise

import cv2
import numpy as np

from bgsub.scene.planes import mean_filter, square

WINDOW, BIAS = 15, 0.5  # over this window, under this share of a change is left in its sum
# Parts of a swaying person pass that test too, so a recording's samples vote over a wider area.
VOTING_WINDOW, MAJORITY = 35, 0.8
LEAST_SHARE = 0.12  # of the samples; fewer cannot measure a gust
FRESH_SHARE = 0.5  # of a difference from the background, which leaves renew with each sample


def is_shuffled(error: np.ndarray) -> np.ndarray:
    """Where a frame's difference from its background sums to little."""
    bias = np.abs([mean_filter(plane, WINDOW) for plane in error]).sum(axis=0)
    return mean_filter(bias, WINDOW) < BIAS * _size(error)


def _size(error: np.ndarray) -> np.ndarray:
    return mean_filter(np.abs(error).sum(axis=0), WINDOW)


def gusts(errors: Iterable[np.ndarray], covered: np.ndarray) -> np.ndarray:
    """Which of the samples' `covered` pixels are only restless.

    After a calm spell, a tree in the wind is as far from its usual look as any object.
    """
    shuffled = np.zeros_like(covered)
    for index, (last, error) in enumerate(pairwise(errors), 1):
        # Someone who stands before a pattern also changes it both ways, but holds still.
        fresh = _size(error - last) > FRESH_SHARE * np.maximum(_size(error), _size(last))
        shuffled[index] = covered[index] & fresh & is_shuffled(error)
    votes, voters = (
        mean_filter(stack.mean(axis=0, dtype=np.float32), VOTING_WINDOW)
        for stack in (shuffled, covered)
    )
    sure = votes > np.maximum(MAJORITY * voters, LEAST_SHARE)
    near = cv2.dilate(sure.view(np.uint8), square(2 * VOTING_WINDOW + 1)) > 0
    return shuffled & near & (votes > (1 - MAJORITY) * voters)  # a tree's sparse fringe
