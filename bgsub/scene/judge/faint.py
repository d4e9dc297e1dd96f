"""Candidates at the working size: what stands out from the noise, but is too weak for a mask.

A candidate counts only once it has persisted and travelled, which `objects.persistence` decides.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from bgsub.scene.blob import Blob, Place
from bgsub.scene.judge import evidence
from bgsub.scene.judge.shadows import is_light
from bgsub.scene.model import Reading
from bgsub.scene.planes import quantile, square
from bgsub.scene.resample import Size

MOST_CANDIDATES = 1000  # in a frame; beyond that the picture is disturbed as a whole
SURROUND = 6  # pixels around a candidate, whose unrest in the same frame it must also exceed
OUTLINE_SHARE = 0.2  # of a candidate's peak difference, below which a pixel is only its blur
SMALL_AREA = 150  # working pixels; a smaller region is also looked for in the full-size frame


def faint_blobs(reading: Reading, size: Size) -> tuple[list[Blob], np.ndarray]:
    """The candidates in a frame of `size`, and a mask of what needs no closer look."""
    frame, background, lighting = reading.frame, reading.background, reading.lighting
    energy = evidence.patch_energy(*(frame - background))
    excess = energy * reading.in_frame(lighting.faint_weight)
    marks = cv2.compare(excess, 1, cv2.CMP_GT)
    judged = np.zeros_like(marks) if reading.unknown is None else reading.unknown.copy()
    if lighting.doubtful is not None:
        judged |= reading.in_frame(lighting.doubtful)
    cv2.subtract(marks, marks, marks, judged)
    distinct = cv2.dilate(reading.mask, square(5))
    slack, blobs = evidence.FAINT_FLOOR * lighting.tone.contrast / lighting.sensitivity, []
    for place, pixels in regions(marks | distinct):
        area = cv2.countNonZero(pixels)
        if area > SMALL_AREA:
            judged[place] |= pixels
        if cv2.countNonZero(distinct[place] & pixels):  # it is a shadow or a reflection
            continue
        distance, seen, known = cv2.sqrt(energy[place]), frame[:, *place], background[:, *place]
        strength = standing_out(distance, cv2.sqrt(excess[place]), pixels)
        if strength <= 1 or not shows_something_new(seen, known, pixels, slack):
            continue
        if 2 * area < SMALL_AREA or not is_light(seen, known, pixels, lighting.tone):
            blobs.append(
                _enlarged(distance, pixels, place, np.divide(size, marks.shape[::-1]), strength)
            )
    return blobs, judged


def regions(marks: np.ndarray) -> Iterator[tuple[Place, np.ndarray]]:
    """Each connected part of a mask: the index of its box and surround, and its pixels there."""
    outlines, _ = cv2.findContours(marks, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    outlines = [outline for outline in outlines if len(outline) > 2]  # not a dot or a hairline
    for outline in sorted(outlines, key=cv2.contourArea)[-MOST_CANDIDATES:]:
        x, y, width, height = cv2.boundingRect(outline)
        left, top = max(x - SURROUND, 0), max(y - SURROUND, 0)
        place = slice(top, y + height + SURROUND), slice(left, x + width + SURROUND)
        pixels = np.zeros_like(marks[place])
        yield place, cv2.drawContours(pixels, [outline], 0, 1, cv2.FILLED, offset=(-left, -top))


def standing_out(distance: np.ndarray, excess: np.ndarray, pixels: np.ndarray) -> float:
    """How far a region's peak exceeds both its threshold and the unrest around it.

    A gust, or the pulse of a key frame, raises the surroundings too.
    """
    _, most, _, (x, y) = cv2.minMaxLoc(excess, pixels)
    around = distance[cv2.dilate(pixels, square(3)) == 0]
    unrest = evidence.FAINT_DEVIATIONS * quantile(around, 0.75) if around.size else 0
    return min(most, float(distance[y, x]) / (unrest + 1e-3))


def shows_something_new(
    frame: np.ndarray, background: np.ndarray, pixels: np.ndarray, slack: float, sway: int = 5
) -> bool:
    """Whether a fair part of a region cannot be the background, swaying."""
    new = evidence.is_new(frame, background, slack, sway)
    return 4 * cv2.countNonZero(pixels & new) > cv2.countNonZero(pixels)


def outlined(
    distance: np.ndarray, within: np.ndarray, left: int, top: int, strength: float
) -> Blob:
    """The blob whose outline lies where `distance` falls off from its peak `within` a mask."""
    peak = cv2.minMaxLoc(distance, within)[1]
    pixels = cv2.compare(distance, OUTLINE_SHARE * peak, cv2.CMP_GE) * within
    return Blob.cropped(
        left, top, cv2.morphologyEx(pixels, cv2.MORPH_CLOSE, square(3)) * within, strength
    )


def _enlarged(
    distance: np.ndarray, pixels: np.ndarray, place: Place, scale: np.ndarray, strength: float
) -> Blob:
    corner = np.array([place[1].start, place[0].start])
    first, last = np.rint([corner * scale, (corner + pixels.shape[::-1]) * scale]).astype(int)
    size, (left, top) = (last - first).tolist(), first.tolist()
    return outlined(cv2.resize(distance, size), cv2.resize(pixels, size), left, top, strength)
