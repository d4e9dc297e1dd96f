"""Compare pictures by where their edges run, which light does not change."""

import numpy as np

from bgsub.scene.geometry import size_of
from bgsub.scene.planes import gradients, reduced, resize, tone

PIXELS = 25_000  # about 160 x 120: fine enough for texture, coarse enough to average noise away
BLOCK = 8
FLAT_TRUST = 0.1  # of two flat blocks, against 1 for shared edges
FLAT_SLOPE = 0.004  # of the contrast per pixel: gentler blocks count as having no edges
FLAT_LEVELS = 0.05  # per pixel, added to that for pictures of very low contrast
WHOLE_BLOCK = 0.9  # the share of a block that must be in view for it to be compared


def blocks(planes: np.ndarray) -> np.ndarray:
    """Cut (planes, height, width) into (rows, columns, values), stretching to whole blocks."""
    columns, rows = (max(1, round(side / BLOCK)) for side in size_of(planes))
    whole = resize(planes, (columns * BLOCK, rows * BLOCK))
    cut = whole.reshape(-1, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    return cut.reshape(rows, columns, -1)


def signature(luma: np.ndarray) -> np.ndarray:
    """Each block's slopes as a vector of length near 1, or near 0 where it is flat."""
    small = reduced(luma, PIXELS)
    slopes = blocks(np.stack(gradients(small)))
    flat_slope = FLAT_SLOPE * tone(small).contrast + FLAT_LEVELS
    flat_energy = flat_slope**2 * BLOCK**2
    lengths = np.sqrt(agreement(slopes, slopes) + flat_energy)
    return slopes / lengths[..., None]


def agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Per block of two signatures: 1 for the same edges, 0 for unrelated ones or none."""
    return np.einsum("rcv,rcv->rc", first, second)


def most_typical(signatures: list[np.ndarray]) -> int:
    """The picture that agrees best with all the others. Things that move agree with nothing."""
    total = np.sum(signatures, axis=0)
    return int(np.argmax([np.vdot(one, total - one) for one in signatures]))


def trust(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Per block, how surely two pictures show the same surface, in whatever light.

    Shared edges are proof. Two flat blocks are a hint, which matters where nothing has edges.
    """
    flat = (1 - agreement(first, first)) * (1 - agreement(second, second))
    shared = np.maximum(agreement(first, second), 0) ** 4  # the power discounts a partial match
    return shared + FLAT_TRUST * flat + 1e-4


def trust_within(trust: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """`trust`, with 0 for the blocks that are not wholly inside a mask of 0 and 1."""
    shares = resize(shown.astype(np.float32), size_of(trust))
    return np.where(shares > WHOLE_BLOCK, trust, 0)
