"""From scores to solid shapes with tight outlines. Files and live cameras share this."""

import cv2
import numpy as np

from bgsub.scene import evidence
from bgsub.scene.planes import disc, mean_filter, square

# An object needs a core: this many pixels whose pooled score passes CORE_SCORE.
CORE_SCORE = 2.0
CORE_PIXELS = 12
CORE_CAP = 1.5
# Around a core, what scores under this share of it is its shadow, reflection or glow.
HALO_SHARE = 0.33
HALO_WINDOW = 29
EXTENT_CAP = 1.85  # so that a strong pixel cannot pull weak neighbours in
EXTENT = 1.0
BAY = 53
BAY_SCORE = 0.6
BAY_THICK = 9
SEE = 0.2
SEE_WINDOW = 7
SEE_OPEN = 5
SEE_GROW = 7
SEE_DARK = 0.4
SEE_TINT = 0.05
GAP = 5  # narrower gaps are closed
HOLE_SHARE = 0.06  # of an object's area: smaller holes are filled
# Pooling widens a shape. Outline pixels under this share of the nearby contrast are shed.
TRIM_SHARE = 0.45
TRIM_WINDOW = 13
MARGIN = 32  # how far an object is followed beyond the box around all cores


def segment(
    frame: np.ndarray, background: np.ndarray, energy: np.ndarray, score: np.ndarray
) -> np.ndarray:
    """The mask, 0 or 255, for the cues' energies and their combined score."""
    mask = np.zeros(score.shape, np.uint8)
    cores = (mean_filter(np.minimum(score, CORE_CAP * CORE_SCORE), 5) > CORE_SCORE).view(np.uint8)
    if cv2.countNonZero(cores) < CORE_PIXELS:
        return mask
    left, top, width, height = cv2.boundingRect(cores)
    rows = slice(max(top - MARGIN, 0), top + height + MARGIN)
    columns = slice(max(left - MARGIN, 0), left + width + MARGIN)
    cores = cores[rows, columns]
    opaque = ~_see_through(frame[:, rows, columns], background[:, rows, columns])
    shapes = _solid_with_cores(_extent(score[rows, columns] * opaque, cores), cores & opaque)
    mask[rows, columns] = _trim(shapes, evidence.contrast(energy[:2, rows, columns]))
    return mask


def _extent(score: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Where the score is significant, and not dwarfed by the cores nearby."""
    inside = cores.astype(np.float32)
    strength = mean_filter(score * inside, HALO_WINDOW) / (mean_filter(inside, HALO_WINDOW) + 0.01)
    relative = np.minimum(score / np.maximum(HALO_SHARE * strength, 1), EXTENT_CAP)
    extent = (mean_filter(relative, 3) > EXTENT).view(np.uint8)
    extent = cv2.morphologyEx(extent, cv2.MORPH_CLOSE, disc(GAP))
    thick = cv2.morphologyEx(extent, cv2.MORPH_OPEN, square(BAY_THICK))
    bays = cv2.morphologyEx(thick, cv2.MORPH_CLOSE, square(BAY))
    return extent | (bays & (mean_filter(relative, 3) > BAY_SCORE))


def _see_through(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    seen, known = frame[0], background[0]
    seen_mean, known_mean = mean_filter(seen, SEE_WINDOW), mean_filter(known, SEE_WINDOW)
    gain = (seen_mean + 2) / (known_mean + 2)
    texture = gain * (known - known_mean)
    misfit = mean_filter(np.square(seen - seen_mean - texture), SEE_WINDOW)
    ratio = (seen + 2) / (known + 2)
    tint = np.abs(frame[1:] - ratio * background[1:]).sum(axis=0)
    plausible = (ratio > SEE_DARK) & (tint < SEE_TINT * known_mean + 2)
    proven = plausible & (misfit < SEE * mean_filter(np.square(texture), SEE_WINDOW))
    proven = cv2.morphologyEx(proven.view(np.uint8), cv2.MORPH_OPEN, square(SEE_OPEN))
    lowest = cv2.erode(np.where(proven, gain, 9), square(SEE_GROW))
    highest = cv2.dilate(gain * proven, square(SEE_GROW))
    return (
        plausible
        & (lowest < 9)
        & (ratio > np.minimum(lowest, 1) * 0.9)
        & (ratio < np.maximum(highest, 1) * 1.1)
    )


def _solid_with_cores(extent: np.ndarray, cores: np.ndarray) -> np.ndarray:
    count, labels = cv2.connectedComponents(extent)
    keep = np.bincount(labels.take(np.flatnonzero(cores)), minlength=count) >= CORE_PIXELS
    keep[0] = False
    shapes = (keep * np.uint8(255)).take(labels)
    outlines, family = cv2.findContours(shapes, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    areas = [cv2.contourArea(outline) for outline in outlines]
    for index, parent in enumerate(family[0, :, 3] if outlines else ()):
        if parent >= 0 and areas[index] < HOLE_SHARE * areas[parent]:
            cv2.drawContours(shapes, outlines[index : index + 1], 0, 255, cv2.FILLED)
    return shapes


def _trim(shapes: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    peak = cv2.dilate(mean_filter(contrast, 3), square(TRIM_WINDOW))
    firm = shapes * (contrast > TRIM_SHARE * peak)
    return cv2.medianBlur(firm | cv2.erode(shapes, disc(3)), 3)


def without_specks(mask: np.ndarray, min_area: float) -> np.ndarray:
    """Drop the objects of fewer than `min_area` pixels."""
    if min_area <= 1 or not cv2.countNonZero(mask):
        return mask
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    keep = stats[:, cv2.CC_STAT_AREA] >= min_area
    keep[0] = False
    return (keep * np.uint8(255)).take(labels)
