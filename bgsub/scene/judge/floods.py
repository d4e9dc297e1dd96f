"""Tell a frame that the model has failed to explain from one that something really fills."""

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.model import Reading
from bgsub.scene.planes import LARGE_SHARE, resize
from bgsub.scene.sizes import size_of


def is_unexplained(reading: Reading) -> bool:
    """Whether a large mask lies on a scene that is still in sight.

    A thing hides the edges behind it. Glare, fog or a wrong fit of the light leave them in place.
    """
    if cv2.countNonZero(reading.mask) < LARGE_SHARE * reading.mask.size:
        return False
    seen, known = (structure.signature(one[0]) for one in (reading.frame, reading.background))
    edges = structure.agreement(known, known)
    covered = np.square(resize(reading.mask, size_of(edges)) / 255)
    edges_covered = np.vdot(covered, edges)
    edges_kept = np.vdot(covered, structure.agreement(seen, known))
    return bool(2 * edges_kept > edges_covered + 1)
