"""Tell a thing that has come from the gap left by one that has gone, and from shadow or light."""

import cv2
import numpy as np

from bgsub.scene.geometry import size_of
from bgsub.scene.judge.network import PATCH
from bgsub.scene.judge.windows import SUSPECT_DEVIATIONS
from bgsub.scene.model import Reading
from bgsub.scene.planes import (
    LARGE_SHARE,
    ROUNDING,
    SAME_GAIN,
    Tone,
    alike,
    as_mask,
    chosen_parts,
    contrast,
    disc,
    gradients,
    mean_filter,
    positive_part,
    quantile,
    resize,
    square,
    steepness,
    tone,
    without_rim,
)

# A region is a ghost if its outline is this faint in the frame, next to the background.
GHOST_CONTRAST = 0.6
DEPTHS = (2, 3)  # pixels from an outline: past its blur, and still within a limb
_ACROSS = np.outer([1, -1], DEPTHS)[..., None]
# A real thing adds edges to the frame along its outline, and a ghost does not.
OWN_EDGE = 0.3  # the least strength of such an edge, as a share of the thing's contrast
OWN_OUTLINE = 0.35  # the share of the outline that must have one

SAME_SURFACE = 0.7  # the correlation of slopes above which only the light has changed
OWN_SLOPE = 0.08  # of the light, for each pixel: an edge that the background does not explain
SOFTEST_OUTLINE = 4.0  # pixels over which a thing's contrast may build up; light takes more

# These stand for the greatest slope and contrast in a region, without a few stray pixels.
OUTLINE_QUANTILE = 0.95
CONTRAST_QUANTILE = 0.9
FEWEST_PIXELS = PATCH**2  # that say anything about texture or an edge


class Regions:
    """The connected still parts of a boolean mask. Each test gives a boolean for each part."""

    def __init__(
        self, mask: np.ndarray, still: np.ndarray, frame: np.ndarray, background: np.ndarray
    ):
        self._frame = frame
        self._background = background
        regions = cv2.morphologyEx((mask & still).view(np.uint8), cv2.MORPH_OPEN, disc(3))
        self._count, self._labels = cv2.connectedComponents(regions)
        self._inside = np.flatnonzero(regions.view(bool))
        self._outline = np.flatnonzero(regions > cv2.erode(regions, square(3)))
        sides = _across(regions, self._outline)
        self._seen = _contrast(frame, sides)
        self._expected = _contrast(background, sides)
        # Where a region borders on something that moves, its true outline is hidden.
        self._hidden = cv2.erode(mask.view(np.uint8), square(5)).take(self._outline) > 0

    def are_ghosts(self, faintness: float = GHOST_CONTRAST) -> np.ndarray:
        """Whether the outline belongs to the background picture."""
        return self._frame_share() < faintness / (1 + faintness)

    def are_things(self) -> np.ndarray:
        """Whether the outline belongs to the frame. Some regions are neither ghosts nor things."""
        return self._frame_share() > 1 / (1 + GHOST_CONTRAST)

    def are_brighter(self) -> np.ndarray:
        """Whether it is brighter in the frame than in the background."""
        return self.means(self._frame[0] - self._background[0]) > 0

    def are_see_through(self) -> np.ndarray:
        """Whether the frame shows the background's own texture."""
        new = _slopes(self._frame[0], self._inside)
        old = _slopes(self._background[0], self._inside)

        def mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return self._mean(self._inside, (first * second).sum(axis=0))

        strength = np.sqrt(mean_product(new, new) * mean_product(old, old))
        return mean_product(new, old) > SAME_SURFACE * strength

    def lack_outlines(self) -> np.ndarray:
        """Whether it fades out as light does, with no edge of its own in the frame.

        A region that is too narrow to look into, such as someone far away, cannot show that.
        """
        regions = (self._labels > 0).view(np.uint8)
        cores = self._labels[cv2.erode(regions, square(2 * max(DEPTHS) + 1)) > 0]
        is_wide = np.bincount(cores, minlength=self._count) > 0
        new = self._frame.reshape(3, -1)[:, self._inside]
        old = self._background.reshape(3, -1)[:, self._inside]
        difference = self._mean(self._inside, np.abs(new - old).sum(axis=0))
        least_edge = OWN_EDGE * difference[self._labels.take(self._outline)]
        has_own_edge = self._seen - self._expected > least_edge
        outlined_share = self._mean(self._outline, has_own_edge | self._hidden)
        return is_wide & (outlined_share < OWN_OUTLINE)

    def hide_the_view(self) -> np.ndarray:
        """Whether it covers much of the picture, and the scene's edges with it.

        Such a region has little outline to go by. A ghost of that size would bring edges back.
        """
        is_large = np.bincount(self._labels.ravel()) > LARGE_SHARE * self._labels.size
        if not is_large[1:].any():
            return is_large
        is_richer = self.means(steepness(self._frame[0]) - steepness(self._background[0])) > 0
        return is_large & ~self.are_see_through() & ~(is_richer & self.are_ghosts())

    def means(self, plane: np.ndarray) -> np.ndarray:
        """Each part's mean of a plane."""
        return self._mean(self._inside, plane.take(self._inside))

    def pixels(self, chosen: np.ndarray) -> np.ndarray:
        """The mask of the chosen parts."""
        return chosen_parts(self._labels, chosen)

    def _frame_share(self) -> np.ndarray:
        """Of each outline's contrast: 1 if it is all in the frame, 0 if all in the background."""
        votes = np.where(self._hidden, 0.5, self._seen / (self._seen + self._expected))
        # The soft rim of a shadow says little, yet one strong edge must not decide alone.
        weights = np.sqrt(np.abs(self._seen - self._expected)) + 1e-3
        total = self._mean(self._outline, weights) + 1e-9
        return self._mean(self._outline, weights * votes) / total

    def _mean(self, at: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each part's mean of the values that belong to the pixels `at` these flat indices."""
        owners = self._labels.take(at)
        sizes = np.bincount(owners, minlength=self._count)
        return np.bincount(owners, values, self._count) / np.maximum(sizes, 1)


def is_ghost(frame: np.ndarray, background: np.ndarray, inside: np.ndarray) -> bool:
    """Whether most of a region, given with a margin, has its outline in the background alone."""
    where = inside > 0
    regions = Regions(where, where, frame, background)
    ghosts = regions.pixels(regions.are_ghosts())
    return bool(2 * np.count_nonzero(ghosts) > np.count_nonzero(where))


def shows_a_thing(frame: np.ndarray, background: np.ndarray, place: np.ndarray) -> bool:
    """Whether what differs in a `place`, a boolean plane of any size, is mostly a thing.

    A thing brings its own outline, and hides the ground. A screen's outline is always there, and
    the ground shows through a lamp's cone.
    """
    changed = _changed(frame, background, place)
    outlined = Regions(changed, changed, frame, background)
    things = outlined.pixels(outlined.are_things())
    return bool(2 * things.sum() > changed.sum() and not _shows_ground(frame, background, things))


def shows_only_light(frame: np.ndarray, background: np.ndarray, place: np.ndarray) -> bool:
    """Whether the ground shows through what differs in such a `place`, and nobody stands there."""
    changed = _changed(frame, background, place)
    if not _shows_ground(frame, background, changed):
        return False
    return is_light(frame, background, changed.view(np.uint8), tone(background[0]))


def _shows_ground(frame: np.ndarray, background: np.ndarray, mask: np.ndarray) -> bool:
    inside = without_rim(mask.view(np.uint8)) > 0  # the rim's own edge is no texture
    regions = Regions(inside, inside, frame, background)
    return bool(2 * regions.pixels(regions.are_see_through()).sum() > inside.sum())


def _changed(frame: np.ndarray, background: np.ndarray, place: np.ndarray) -> np.ndarray:
    inside = resize(as_mask(place), size_of(frame)) > 0
    return inside & ~alike(frame, background, contrast(background))


def _slopes(luma: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.array([slope.take(at) for slope in gradients(luma)])


def _across(regions: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """For each outline pixel, the flat indices of some on either side: (2, DEPTHS, pixels)."""
    height, width = regions.shape
    inward = _slopes(mean_filter(regions.astype(np.float32), 5), outline)
    inward /= np.hypot(*inward) + 1e-6
    row, column = np.divmod(outline, width)
    rows = np.rint(row + _ACROSS * inward[1])
    columns = np.rint(column + _ACROSS * inward[0])
    rows = np.minimum(np.maximum(rows, 0), height - 1)  # `clip` is slow to start
    columns = np.minimum(np.maximum(columns, 0), width - 1)
    return (rows * width + columns).astype(int)


def _contrast(picture: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The step in colour across an outline, plus what noise alone would give."""
    colours = picture.reshape(3, -1).take(sides, axis=1).sum(axis=2) / len(DEPTHS)
    return np.abs(colours[:, 0] - colours[:, 1]).sum(axis=0) + ROUNDING


def _lit(picture: np.ndarray, unlit: float) -> np.ndarray:
    """The luma above the level of no light, which a change of light multiplies."""
    return positive_part(picture[0] - unlit)


def cast_shadows(reading: Reading) -> np.ndarray:
    """1 where the frame is plainly darker than the background, but of the same hue."""
    frame = reading.frame
    background = reading.background
    tone = reading.lighting.tone
    seen = mean_filter(_lit(frame, tone.unlit), 3) + ROUNDING
    known = mean_filter(_lit(background, tone.unlit), 3) + ROUNDING
    tint = np.abs(frame[1:] - seen / known * background[1:]).sum(axis=0)
    precision = reading.in_frame(reading.lighting.precision[0])
    significant = (known - seen) * precision > SUSPECT_DEVIATIONS
    slack = SAME_GAIN * known
    is_darker = seen < known - slack
    same_hue = mean_filter(tint, 3) < slack
    shadow = significant & is_darker & same_hue
    return cv2.morphologyEx(shadow.view(np.uint8), cv2.MORPH_OPEN, square(3))


def is_light(frame: np.ndarray, background: np.ndarray, inside: np.ndarray, tone: Tone) -> bool:
    """Whether a whole region, given with a margin, is only more or less light on the background.

    Either the background's texture stays put in it, or it has no outline of its own.
    """
    core = cv2.erode(inside, square(PATCH)) > 0
    dark = tone.contrast / 4  # added before the log, or noise would rule in dark parts
    seen = cv2.log(_lit(frame, tone.unlit) + dark)
    known = cv2.log(_lit(background, tone.unlit) + dark)
    if np.count_nonzero(core) >= FEWEST_PIXELS:
        new = np.array([slope[core] for slope in gradients(seen)])
        old = np.array([slope[core] for slope in gradients(known)])
        is_new_edge = np.hypot(*new) - 2 * np.hypot(*old) > OWN_SLOPE
        if np.count_nonzero(is_new_edge) >= FEWEST_PIXELS:
            return False  # someone stands in it
        strength = np.sqrt(np.vdot(new, new) * np.vdot(old, old))
        if np.vdot(new, old) > SAME_SURFACE * strength:
            return True
    gain = cv2.GaussianBlur(seen - known, (3, 3), 0)
    where = inside > 0
    steepest = quantile(steepness(gain)[where], OUTLINE_QUANTILE)
    strongest = quantile(np.abs(gain[where]), CONTRAST_QUANTILE)
    return strongest > SOFTEST_OUTLINE * steepest
