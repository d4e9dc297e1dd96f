"""What may be a thing, but is too doubtful for the mask.

A candidate counts only once it has persisted and travelled, which `objects.persistence` decides.
"""

import cv2
import numpy as np

from bgsub.scene.blob import Blob, blobs_of
from bgsub.scene.model import Reading
from bgsub.scene.planes import square

DOUBTFUL = 40  # of 255: the least confidence that is worth following


def candidates(reading: Reading) -> list[Blob]:
    """At the working size. A blob's strength is its peak confidence over the least."""
    marks = cv2.compare(reading.verdict.thing, DOUBTFUL, cv2.CMP_GE)
    found = []
    for blob in blobs_of(marks):
        if cv2.countNonZero(reading.mask[blob.place] & blob.pixels):
            continue
        confidence = reading.verdict.thing[blob.place] & blob.pixels
        peak = int(confidence.max())
        pixels = cv2.compare(confidence, peak / 2, cv2.CMP_GE)
        found.append(Blob.cropped(blob.left, blob.top, pixels, peak / DOUBTFUL))
    return found
