"""The geometry of objects' outlines: which pieces belong together, and which are two figures."""

import cv2
import numpy as np

from bgsub.scene.blob import Blob
from bgsub.tracking import bbox

STACK_GAP = 0.3  # of the taller piece: the widest gap between a head and a body
TALL = 0.6  # of an outline's height: a piece this high may be a figure of its own
NECK = 0.8  # of the height on either side, to which an outline narrows between two figures
UPRIGHT = 1.3  # height over width, which a figure exceeds and a car or a dog does not
SMALLEST_FIGURE = 16  # pixels high; in less, a neck is only noise


def figures(part: Blob) -> list[Blob]:
    """Cut an outline where it narrows between upright figures."""
    height, width = part.pixels.shape
    could_be_several = height / 2 < width < 3 * height
    if height < SMALLEST_FIGURE or not could_be_several:
        return [part]
    columns = cv2.reduce(part.pixels, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32F)[0] / 255
    tallest_before = np.maximum.accumulate(columns)
    tallest_after = np.maximum.accumulate(columns[::-1])[::-1]
    peaks = np.minimum(tallest_before, tallest_after)
    depth = np.where(peaks > TALL * height, columns / peaks, 1)
    cut = int(depth.argmin())
    if depth[cut] > NECK:
        return [part]
    pieces = figures(Blob.cropped(part.left, part.top, part.pixels[:, :cut]))
    pieces += figures(Blob.cropped(part.left + cut, part.top, part.pixels[:, cut:]))
    upright = all(one.pixels.shape[0] > UPRIGHT * one.pixels.shape[1] for one in pieces)
    return pieces if upright else [part]


def stacked(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two boxes share their columns, with a small gap at most, as a head and a body do."""
    left, top, right, bottom = first.tolist()
    other_left, other_top, other_right, other_bottom = second.tolist()
    shared_width = min(right, other_right) - max(left, other_left)
    share_columns = 2 * shared_width > min(right - left, other_right - other_left)
    gap = max(top, other_top) - min(bottom, other_bottom)
    return bool(share_columns and gap < STACK_GAP * max(bottom - top, other_bottom - other_top))


def gathered(boxes: np.ndarray, chosen: list[int]) -> list[list[int]]:
    """The chosen boxes in groups, each of which is `stacked`."""
    groups = {at: [at] for at in chosen}
    if len(chosen) > 1:
        near = bbox.grown(boxes[chosen], STACK_GAP * bbox.sides(boxes[chosen])[:, 1])
        for row, column in zip(*bbox.touching(near, boxes[chosen]), strict=True):
            ours = groups[chosen[row]]
            theirs = groups[chosen[column]]
            if ours is not theirs and stacked(boxes[chosen[row]], boxes[chosen[column]]):
                ours += theirs
                groups.update(dict.fromkeys(theirs, ours))
    return list({id(group): group for group in groups.values()}.values())


def fitted_into(boxes: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Shift boxes so that each lies inside an outline's box, and together they reach its edges."""
    sides = np.minimum(bbox.sides(boxes), bbox.sides(outline))
    low = np.minimum(np.maximum(bbox.centres(boxes) - sides / 2, outline[:2]), outline[2:] - sides)
    for axis in (0, 1):
        first = boxes[:, axis].argmin()
        last = boxes[:, axis + 2].argmax()
        if first != last:
            low[first, axis] = outline[axis]
            low[last, axis] = outline[axis + 2] - sides[last, axis]
    return np.concatenate([low, low + sides], axis=1)
