"""What may be a thing, but is too doubtful or too small for the mask.

A candidate counts only once it has persisted and travelled, which `objects.proof` decides.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from bgsub.scene.blob import Blob, blobs_of
from bgsub.scene.judge.decision import CUT, DOUBTFUL
from bgsub.scene.model import Reading
from bgsub.scene.planes import above
from bgsub.scene.sizes import size_of

DISTINCT_AREA = 45  # pixels that differ by the whole contrast, or more that differ by less


def distinct(reading: Reading, scale: float) -> np.ndarray:
    """The mask without what is very small or faint, in a frame `scale` times the working size.

    A codec's blotch or a leaf looks just like such a thing, so those are left as candidates.
    """
    mask = reading.mask.copy()
    lighting = reading.lighting
    # A codec's blotches have a fixed size in the full frame, so they shrink with `scale`.
    least = DISTINCT_AREA * lighting.tone.contrast / (lighting.sensitivity * scale)
    for blob in blobs_of(mask):
        if not _differs_by(least, blob, reading):
            mask[blob.place] &= ~blob.pixels
    return mask


def _differs_by(least: float, blob: Blob, reading: Reading) -> bool:
    """Whether the sizes of the blob's residuals add up to this much."""
    total = 0.0
    for seen, expected in zip(reading.frame, reading.background, strict=True):
        total += cv2.norm(seen[blob.place], expected[blob.place], cv2.NORM_L1, blob.pixels)
        if total >= least:  # luma alone mostly settles it
            return True
    return False


def candidates(
    confidence: np.ndarray, taken: np.ndarray, scale: tuple[float, float]
) -> Iterator[Blob]:
    """The parts of a plane of confidence that touch nothing `taken`, at `scale` times the size."""
    for blob in blobs_of(above(confidence, DOUBTFUL)):
        if cv2.countNonZero(taken[blob.place] & blob.pixels):
            continue
        own = confidence[blob.place] & blob.pixels
        peak = int(own.max())
        start = np.array([blob.left, blob.top])
        first = np.rint(start * scale).astype(int)
        last = np.rint((start + size_of(own)) * scale).astype(int)
        enlarged = cv2.resize(own, (last - first).tolist())
        pixels = above(enlarged, min(peak / 2, CUT))
        if cv2.countNonZero(pixels):
            left, top = first.tolist()
            yield Blob.cropped(left, top, pixels, peak / 255)
