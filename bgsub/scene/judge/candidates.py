"""What may be a thing, but is too doubtful or too small for the mask.

A candidate counts only once it has persisted and travelled, which `objects.persistence` decides.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from bgsub.scene.blob import Blob, blobs_of
from bgsub.scene.judge.decision import CUT, DOUBTFUL
from bgsub.scene.planes import above


def candidates(
    confidence: np.ndarray,
    taken: np.ndarray,
    scale: tuple[float, float],
    corner: tuple[int, int] = (0, 0),
) -> Iterator[Blob]:
    """The parts of a plane of confidence that touch nothing `taken`, at `scale` times the size.

    The plane may be a window, whose `corner` lies at this x and y.
    """
    for blob in blobs_of(above(confidence, DOUBTFUL)):
        if cv2.countNonZero(taken[blob.place] & blob.pixels):
            continue
        own = confidence[blob.place] & blob.pixels
        peak = int(own.max())
        first = np.add(corner, (blob.left, blob.top))
        first, last = np.rint(np.multiply([first, first + own.shape[::-1]], scale)).astype(int)
        pixels = above(cv2.resize(own, (last - first).tolist()), min(peak / 2, CUT))
        if cv2.countNonZero(pixels):
            left, top = first.tolist()
            yield Blob.cropped(left, top, pixels, peak / 255)
