"""Notice when the camera stops showing the same view, and know a view when it returns."""

from collections import deque
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.align import CORNER_SLACK, FEWEST_CORNERS, find_corners, to_bytes, track
from bgsub.scene.geometry import IDENTITY, MOST_ZOOM, footprint, size_of, travel, warped, zoom
from bgsub.scene.landmarks import SURE_SHARE, Landmarks
from bgsub.scene.light import Subspace, thumbnail
from bgsub.scene.planes import ROUNDING, SAME_LEVEL, contrast, quantile, resize

# The reasons for a fresh start, as run.json gives them.
CUT_TO_ANOTHER_VIEW = "cut"
CAMERA_MOVED = "camera moved"
RELIT = "light changed"

LOOK_SECONDS = 0.3  # between looks: the frames that are checked for a change of view
STEADY_LOOKS = 4  # on each side of a change; a passing lorry does not hold still for a second
RECOGNISABLE = 0.4  # likeness between looks at a view, even a shaking or busy one
STEADY = 0.75  # likeness between looks at a view that holds still
EXPLAINED = 0.6  # likeness that a warp must restore, to pass for the camera's movement
NUDGED_SHARE = 0.85  # of the likeness within the views: less across them may be a nudge
CUT_SHARE = 0.25  # of the likeness within the views: what is left across a cut
NUDGE_SHARE = 0.005  # of the diagonal: the least movement that counts
PAN_SHARE = 0.1  # of the diagonal: further than a shake strays, yet most of the view is the same
COLOURFUL = 6.0  # levels of chroma by day; under infrared there is only rounding
COLOUR_QUANTILE = 0.9  # near the most chroma, so that a grey lorry is not taken for infrared
UNLIT_SHARE = 0.6  # if this much of the picture is as it was, the light has not changed
SAME_SURFACE_TRUST = 0.3  # above this, two views show the same surface
LEAST_SAME_SURFACE = 0.1  # of the picture; with less, light cannot be told from something large

MOST_VIEWS = 12  # about as many presets as a dome camera patrols
KEPT_SECONDS = 600.0  # after which too much has come and gone
# For ORB features. Its defaults suit larger pictures of more contrast than the working size has.
FEATURE_PATCH = 15  # pixels across
FEATURE_LEVELS = 7  # by which a corner must differ from the ring around it
SMALLEST_SIDE = 32  # pixels; a smaller picture has no room for a feature


class View:
    """One look at the scene."""

    def __init__(self, frame: np.ndarray, time: float = 0.0, small: np.ndarray | None = None):
        self.time = time
        self.small = thumbnail(frame) if small is None else small
        self.luma = to_bytes(frame[0])
        self.signature = structure.signature(frame[0])

    @cached_property
    def edges(self) -> float:
        return float(np.vdot(self.signature, self.signature))

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.luma)

    @cached_property
    def colour(self) -> float:
        """How colourful it is, in levels of chroma."""
        return quantile(np.abs(self.small[1:]).sum(axis=0), COLOUR_QUANTILE)

    def likeness(self, other: "View") -> float:
        """The share of the plainer view's edges that the other has too."""
        return float(np.vdot(self.signature, other.signature)) / (min(self.edges, other.edges) + 1)

    def is_elsewhere(self, other: "View") -> bool:
        """Whether both have edges to go by, and share next to none."""
        blocks = self.signature[..., 0].size
        has_edges = min(self.edges, other.edges) > RECOGNISABLE * blocks
        return has_edges and self.likeness(other) < CUT_SHARE * RECOGNISABLE

    def difference(self, other: "View") -> float:
        """Smaller for the nearer of two views, whether they differ in place or in light."""
        light = float(np.abs(self.small - other.small).mean()) / contrast(self.small)
        return light - self.likeness(other)

    def warp_to(self, other: "View") -> np.ndarray | None:
        """How the whole picture moved, if moving it explains the difference."""
        warp = track(self.luma, other.luma, find_corners(self.luma))
        if warp is None:
            return None
        is_explained = self.likeness_after(warp, other) > max(EXPLAINED, self.likeness(other))
        return warp if is_explained else None

    def likeness_after(self, warp: np.ndarray, other: "View") -> float:
        """The share of the richer view's edges that both have, once this one is warped."""
        moved = structure.signature(warped(self.luma, warp).astype(np.float32))
        return float(np.vdot(moved, other.signature)) / (max(self.edges, other.edges) + 1)


class Change(NamedTuple):
    """The view changed somewhere after one look, and by the next."""

    before: View
    after: View
    reason: str


def change_between(before: list[View], after: list[View]) -> str | None:
    """Why two runs of looks need separate models, if they do."""
    last = before[-1]
    first = after[0]
    within_before = min(last.likeness(one) for one in before)
    within_after = min(first.likeness(one) for one in after)
    within = min(within_before, within_after)
    if within < RECOGNISABLE:
        return None
    across = max(one.likeness(other) for one in before for other in after)
    if within > STEADY and across < NUDGED_SHARE * within:
        warp = last.warp_to(first)
        if warp is not None and travel(warp, size_of(last.luma)) >= NUDGE_SHARE:
            return CAMERA_MOVED
    if across < CUT_SHARE * within:
        return CUT_TO_ANOTHER_VIEW
    # The outer looks must show it too, or it was only a flash.
    pairs = [(last, first), (last, after[-1]), (before[0], first)]
    if all(is_relit(*pair) for pair in pairs):
        return RELIT
    return None


def is_relit(before: View, after: View) -> bool:
    """Whether the light has changed by more than a smooth gain explains on the same surfaces."""
    duller, richer = sorted([before.colour, after.colour])
    if duller < ROUNDING and richer > COLOURFUL:  # infrared was switched on or off
        return True
    change = quantile(np.abs(after.small - before.small).sum(axis=0), UNLIT_SHARE)
    if change < SAME_LEVEL * contrast(before.small):
        return False
    trust = structure.trust(before.signature, after.signature)
    same = resize(trust, size_of(after.small)) > SAME_SURFACE_TRUST
    subspace = Subspace(before.small)
    expected, _ = subspace.render(subspace.fit(after.small, trust))
    misfit = np.abs(after.small - expected).sum(axis=0)
    level = SAME_LEVEL * max(contrast(after.small), contrast(before.small))
    return bool(same.mean() > LEAST_SAME_SURFACE and quantile(misfit[same], 0.5) > level)


class ChangeDetector:
    """Finds changes of view in successive looks, and reports each `after` looks late."""

    def __init__(self, after: int = STEADY_LOOKS):
        self._after = after
        self.looks: deque[View] = deque(maxlen=STEADY_LOOKS + after)

    def is_due(self, time: float) -> bool:
        return not self.looks or time - self.looks[-1].time >= LOOK_SECONDS - 1e-6

    def add(self, view: View) -> Change | None:
        self.looks.append(view)
        looks = list(self.looks)
        before = looks[: -self._after]
        after = looks[-self._after :]
        if len(before) < 2:
            return None
        if reason := change_between(before, after):
            self.looks = deque(after, self.looks.maxlen)
            return Change(before[-1], after[0], reason)
        return None


class KnownView:
    """A view's background, which can be found in another from any offset."""

    def __init__(self, plate: np.ndarray, time: float = 0.0):
        self.plate = plate
        self.time = time
        self.luma = to_bytes(plate[0])

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The positions of ORB features, and their descriptions if there are any."""
        if min(self.luma.shape) < SMALLEST_SIDE:
            return np.empty(0), None
        detector = cv2.ORB.create(
            edgeThreshold=FEATURE_PATCH, patchSize=FEATURE_PATCH, fastThreshold=FEATURE_LEVELS
        )
        points, descriptions = detector.detectAndCompute(self.luma, None)
        return np.array([point.pt for point in points], np.float32), descriptions

    def warp_to(self, other: "KnownView") -> np.ndarray | None:
        points, ours = self.features
        other_points, theirs = other.features
        if ours is None or theirs is None:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(ours, theirs)
        pairs = np.array([(match.queryIdx, match.trainIdx) for match in matches])
        if len(pairs) < FEWEST_CORNERS:
            return None
        rough, agree = cv2.estimateAffinePartial2D(
            points[pairs[:, 0]], other_points[pairs[:, 1]], ransacReprojThreshold=CORNER_SLACK
        )
        if rough is None or agree.sum() < FEWEST_CORNERS:
            return None
        guess = np.vstack([rough, IDENTITY[2]])
        warp = Landmarks(self.luma).locate(other.luma, [guess], SURE_SHARE)
        if warp is None or zoom(warp, size_of(self.luma)) >= MOST_ZOOM:
            return None
        return warp


class ViewCache:
    def __init__(self) -> None:
        self._views: deque[KnownView] = deque(maxlen=MOST_VIEWS)

    def remember(self, plate: np.ndarray, time: float) -> None:
        self._views.appendleft(KnownView(plate, time))

    def recall(self, picture: np.ndarray, time: float) -> np.ndarray:
        """The picture with a remembered background laid over it, or else the picture itself."""
        here = KnownView(picture)
        for view in self._views:
            if time - view.time >= KEPT_SECONDS:
                continue
            warp = view.warp_to(here)
            if warp is not None and (laid := _laid_over(picture, view.plate, warp)) is not None:
                return laid
        return picture


def _laid_over(picture: np.ndarray, plate: np.ndarray, warp: np.ndarray) -> np.ndarray | None:
    """The picture with the plate warped onto it; None if the view or its light has changed."""
    size = size_of(picture)
    inside = footprint(warp, size_of(plate), size) > 0
    known = warped(plate, warp, size)
    exposure = np.median((picture[0][inside] + 1) / (known[0][inside] + 1))
    known *= exposure
    before = View(np.where(inside, known, 0))
    now = View(np.where(inside, picture, 0))
    if before.likeness(now) <= RECOGNISABLE or is_relit(before, now):
        return None
    return np.where(inside, known, picture)
