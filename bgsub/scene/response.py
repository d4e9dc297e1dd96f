"""What a camera adds to a picture besides a gain: offsets, a bent curve, and a white balance.

Each term adds a multiple of one plane that is made from the plate to one plane of the picture, so
that a frame's background stays linear in its coefficients.
"""

import numpy as np

from bgsub.scene.planes import positive_part, quantile, tone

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
_CHANGED_PLANES, _ADDED_PLANES = np.transpose(TERMS)
OFFSETS = [TERMS.index((plane, CONSTANT)) for plane in (LUMA, BLUE, RED)]
KNEES = (0.5, 0.9)  # quantiles of the plate's luma, at which the curve may bend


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
