"""Tell a thing that has come from the gap left by one that has gone."""

import cv2
import numpy as np

from bgsub.scene.planes import disc, square

# A region is a ghost if its outline is this faint in the frame, next to the background.
GHOST_CONTRAST = 0.6


def ghosts(
    mask: np.ndarray, still: np.ndarray, frame: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """The still parts of a mask whose outline belongs to the background picture."""
    regions = cv2.morphologyEx(((mask > 0) & still).view(np.uint8), cv2.MORPH_OPEN, disc(3))
    count, labels = cv2.connectedComponents(regions)
    outline = np.flatnonzero(regions > cv2.erode(regions, square(3)))
    owner = labels.take(outline)
    seen, expected = (_contrast(picture, outline) for picture in (frame, background))
    # Each pixel votes, so that one strong edge that an outline happens to follow cannot decide.
    # Where a region borders on something that moves, its true outline is hidden: no vote.
    hidden = cv2.erode(mask, square(5)).take(outline) > 0
    votes = np.bincount(owner, np.where(hidden, 0.5, seen / (seen + expected)), count)
    limit = GHOST_CONTRAST / (1 + GHOST_CONTRAST)
    is_ghost = votes < limit * np.bincount(owner, minlength=count)
    return (is_ghost * np.uint8(255)).take(labels)


def _contrast(picture: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The range of colours around some pixels, plus a level for what noise alone would give."""
    _, height, width = picture.shape
    row, column = np.divmod(at, width)
    steps = np.array([[-2, 2, 0, 0, 0], [0, 0, -2, 2, 0]])[..., None]
    places = np.clip(row + steps[0], 0, height - 1) * width + np.clip(
        column + steps[1], 0, width - 1
    )
    return np.ptp(picture.reshape(3, -1).take(places, axis=1), axis=1).sum(axis=0) + 2
