"""From a frame's evidence to the solid shapes of distinct things."""

from types import EllipsisType

import cv2
import numpy as np

from bgsub.scene.judge import evidence
from bgsub.scene.judge.shadows import see_through
from bgsub.scene.planes import (
    EDGE_SHARE,
    PLAIN_STEP,
    Tone,
    capped,
    chosen_parts,
    disc,
    mean_filter,
    resize,
    size_of,
    square,
    steepness,
)
from bgsub.scene.resample import Size

# Only a box around the cells that differ by this share of their tolerance is looked at closely.
CELL = 4
SUSPECT_SHARE = 0.7
# An object needs a core: this many pixels whose pooled score passes CORE_SCORE.
CORE_SCORE = 2.0
CORE_PIXELS = 12
# Scores are capped before pooling, so that a strong pixel cannot pull weak neighbours in.
CORE_CAP, EXTENT_CAP = 3.0, 1.85
# Around a core, what scores under this share of it is its shadow, reflection or glow.
HALO_SHARE = 0.33
HALO_CELLS = 7
HOLE_SHARE = 0.06  # of an object's area: smaller holes are filled
TRIM_WINDOW = 13  # around an outline, in which its contrast is measured
MARGIN = 32  # how far an object is followed beyond the box around all cores


def segment(
    frame: np.ndarray,
    background: np.ndarray,
    weights: np.ndarray,
    tone: Tone,
    sensitivity: float = 1,
) -> np.ndarray:
    """The mask, 0 or 255. `weights` are those of `evidence.weights`."""
    mask = np.zeros(frame.shape[1:], np.uint8)
    difference = frame - background
    if not (suspect := _box(_suspects(difference, weights), CELL, 2 * CELL)):
        return mask
    energy = evidence.energies(difference[suspect], background[suspect], tone)
    score = evidence.score(energy, weights[suspect])
    cores = (mean_filter(capped(score, CORE_CAP), 5) > CORE_SCORE).view(np.uint8)
    if cv2.countNonZero(cores) < CORE_PIXELS or not (near := _box(cores, 1, MARGIN)):
        return mask
    frame, background = frame[suspect][near], background[suspect][near]
    opaque = ~see_through(frame, background, tone.unlit)
    extent = _extent(score[near] * opaque, cores[near])
    step = PLAIN_STEP * tone.contrast / sensitivity
    new = evidence.is_new(frame, background, step)
    shapes = _solid_with_cores(extent, cores[near] & opaque, new)
    shapes = _trim(shapes, evidence.distance(energy[near]))
    shapes = _completed(shapes, frame[0], difference[suspect][near][0] * opaque, step)
    mask[suspect][near] = shapes
    return mask


def _cells(plane: np.ndarray) -> Size:
    return max(1, plane.shape[1] // CELL), max(1, plane.shape[0] // CELL)


def _suspects(difference: np.ndarray, weights: np.ndarray) -> np.ndarray:
    energy = np.square(difference[0])
    for chroma in difference[1:]:
        cv2.accumulateSquare(chroma * evidence.CHROMA_WEIGHT, energy)
    return (resize(energy * weights[-1], _cells(energy)) > SUSPECT_SHARE**2).view(np.uint8)


def _box(marks: np.ndarray, scale: int, margin: int) -> tuple[EllipsisType, slice, slice] | None:
    """The index, into a plane or a stack `scale` times as large, of the part around all marks."""
    left, top, width, height = (scale * at for at in cv2.boundingRect(marks))
    rows = slice(max(top - margin, 0), top + height + margin)
    return (..., rows, slice(max(left - margin, 0), left + width + margin)) if width else None


def _extent(score: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Where the score is significant, and not dwarfed by the cores nearby."""
    inside = cores.astype(np.float32)
    cells = _cells(score)
    total, count = (mean_filter(resize(one, cells), HALO_CELLS) for one in (score * inside, inside))
    bar = resize(np.maximum(HALO_SHARE * total / (count + 0.01), 1), size_of(score))
    relative = mean_filter(capped(score / bar, EXTENT_CAP), 3)
    return cv2.morphologyEx((relative > 1).view(np.uint8), cv2.MORPH_CLOSE, disc(3))


def _solid_with_cores(extent: np.ndarray, cores: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The parts of `extent` that hold a core, some of it `new`, with small holes filled."""
    shapes = extent * np.uint8(255)
    outlines, family = cv2.findContours(extent, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    areas = [cv2.contourArea(outline) for outline in outlines]
    for index, parent in enumerate(family[0, :, 3] if outlines else ()):
        if parent >= 0 and areas[index] < HOLE_SHARE * areas[parent]:
            cv2.drawContours(shapes, outlines[index : index + 1], 0, 255, cv2.FILLED)
    count, labels = cv2.connectedComponents(shapes)
    strong, unexplained = (
        np.bincount(labels[one.view(bool)], minlength=count) for one in (cores, cores & new)
    )
    keep = (strong >= CORE_PIXELS) & (4 * unexplained >= strong)
    return chosen_parts(labels, keep) * np.uint8(255)


def _trim(shapes: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Pooling widens a shape, so the faint pixels of its outline are shed."""
    peak = cv2.dilate(mean_filter(distance, 3), square(TRIM_WINDOW))
    firm = shapes * (distance > EDGE_SHARE * peak)
    return cv2.medianBlur(firm | cv2.erode(shapes, disc(3)), 3)


def _completed(
    shapes: np.ndarray, luma: np.ndarray, difference: np.ndarray, step: float
) -> np.ndarray:
    """Fill the holes and bays that are one surface with the shape, such as a pale shirt.

    A real gap has an outline in the frame. A bay must also differ from the background by `step`.
    """
    outlines, _ = cv2.findContours(shapes, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    hulls, filled = np.zeros_like(shapes), np.zeros_like(shapes)
    for outline in outlines:
        cv2.fillConvexPoly(hulls, cv2.convexHull(outline), 255)
    cv2.drawContours(filled, outlines, -1, 255, cv2.FILLED)
    gaps = (filled | hulls * (np.abs(difference) > step)) & ~shapes
    gaps = cv2.morphologyEx(gaps, cv2.MORPH_OPEN, square(3))
    if not cv2.countNonZero(gaps):
        return shapes
    count, labels = cv2.connectedComponents(gaps)
    seam = (gaps & cv2.dilate(shapes, square(3))) > 0
    smooth = cv2.dilate(steepness(luma), square(3)) < step / 2
    length, unbroken = (np.bincount(labels[one], minlength=count) for one in (seam, seam & smooth))
    return shapes | chosen_parts(labels, 2 * unbroken > length) * np.uint8(255)


def without_specks(mask: np.ndarray, min_area: float) -> np.ndarray:
    """Drop the objects of fewer than `min_area` pixels."""
    if min_area <= 1 or not cv2.countNonZero(mask):
        return mask
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    return chosen_parts(labels, stats[:, cv2.CC_STAT_AREA] >= min_area) * np.uint8(255)
