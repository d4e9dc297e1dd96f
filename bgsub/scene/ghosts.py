"""Tell a thing that has come from the gap left by one that has gone, and from a glow."""

import cv2
import numpy as np

from bgsub.scene.planes import disc, gradients, mean_filter, square

# A region is a ghost if its outline is this faint in the frame, next to the background.
GHOST_CONTRAST = 0.6
DEPTHS = (2, 3)  # pixels from an outline: past its blur, and still within a limb
NOISE_LEVELS = 3.0
# A thing brings edges of its own: this share of its contrast, along this share of its outline.
OWN_EDGE, OWN_OUTLINE = 0.3, 0.35
SAME_SURFACE = 0.7  # the correlation of slopes above which only the light has changed


def ghosts(
    mask: np.ndarray,
    still: np.ndarray,
    frame: np.ndarray,
    background: np.ndarray,
    glows: bool = False,
    contrast: float = GHOST_CONTRAST,
) -> np.ndarray:
    """The still parts of a boolean mask whose outline belongs to the background picture.

    With `glows`, also those that are mere light: with no outline of their own, or see-through.
    """
    regions = cv2.morphologyEx((mask & still).view(np.uint8), cv2.MORPH_OPEN, disc(3))
    count, labels = cv2.connectedComponents(regions)
    outline = np.flatnonzero(regions > cv2.erode(regions, square(3)))
    owner = labels.take(outline)
    sides = _across(regions, outline)
    seen, expected = _contrast(frame, sides), _contrast(background, sides)

    def mean(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        sizes = np.bincount(owners, minlength=count)
        return np.bincount(owners, values, count) / np.maximum(sizes, 1)

    # Each pixel votes, so that one strong edge that an outline happens to follow cannot decide.
    # Where a region borders on something that moves, its true outline is hidden: no vote.
    hidden = cv2.erode(mask.view(np.uint8), square(5)).take(outline) > 0
    votes = mean(owner, np.where(hidden, 0.5, seen / (seen + expected)))
    is_ghost = votes < contrast / (1 + contrast)
    if glows:
        some = np.flatnonzero(regions.view(bool))[::7]
        inside = labels.take(some)
        gap = np.abs(frame.reshape(3, -1)[:, some] - background.reshape(3, -1)[:, some]).sum(0)
        own = seen - expected > OWN_EDGE * mean(inside, gap)[owner]
        is_ghost |= mean(owner, own | hidden) < OWN_OUTLINE
        new, old = (_slopes(picture[0], some) for picture in (frame, background))
        shared, *each = (
            mean(inside, (a * b).sum(0)) for a, b in ((new, old), (new, new), (old, old))
        )
        is_ghost |= shared > SAME_SURFACE * np.sqrt(each[0] * each[1])
    is_ghost[0] = False
    return is_ghost.take(labels) if is_ghost.any() else np.zeros_like(mask)


def _slopes(luma: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.array([slope.take(at) for slope in gradients(luma)])


def _across(regions: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """For each outline pixel, the places of some pixels on either side: (2, DEPTHS, pixels)."""
    height, width = regions.shape
    inward = _slopes(mean_filter(regions.astype(np.float32), 5), outline)
    inward /= np.hypot(*inward) + 1e-6
    steps = np.multiply.outer([DEPTHS, np.negative(DEPTHS)], inward)
    row, column = np.divmod(outline, width)
    rows = np.clip(np.rint(row + steps[:, :, 1]), 0, height - 1)
    return (rows * width + np.clip(np.rint(column + steps[:, :, 0]), 0, width - 1)).astype(int)


def _contrast(picture: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The step in colour across an outline, plus what noise alone would give."""
    colours = picture.reshape(3, -1).take(sides, axis=1).mean(axis=2)
    return np.abs(colours[:, 0] - colours[:, 1]).sum(axis=0) + NOISE_LEVELS
