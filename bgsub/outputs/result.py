"""What every output is fed. Full-size pictures are made when first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.media.picture import Colours, Picture
from bgsub.scene.blob import Blob, blobs_of, place_of, without_specks
from bgsub.scene.geometry import Size, rescaled, size_of
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge.windows import sparse_in
from bgsub.scene.model import Reading, new_revision
from bgsub.scene.planes import BLUR
from bgsub.tracking.observation import Observation, Observer, silhouette_of
from bgsub.tracking.tracks import Detections

NO_DETECTIONS = Detections.blank()
EMPTY_REVISION = -1


@dataclass(frozen=True, eq=False)
class Detail:
    """What the working size loses of a background. It has `colour` only if that will be drawn."""

    luma: np.ndarray
    colour: np.ndarray | None
    revision: int = field(default_factory=new_revision)

    def for_rgb(self) -> np.ndarray:
        """The detail for three channels.

        Without colour, the luma's detail serves for each channel.
        """
        return cv2.merge([self.luma] * 3) if self.colour is None else self.colour


@dataclass(frozen=True, eq=False)
class Backdrop:
    """A background at full size. Frames whose background is the same share one."""

    reading: Reading
    colours: Colours
    detail: Detail | None
    fading: tuple["Backdrop", float] | None = None  # the last stretch's, and its share of the image
    picture: Picture | None = None  # without `detail`, this frame's own is used outside objects
    revision: int = field(default_factory=new_revision)

    def serves(self, reading: Reading, detail: Detail | None) -> bool:
        """Whether another frame has the very same background."""
        if self.fading or not (_is_in_place(reading) and _is_in_place(self.reading)):
            return False
        ours = self.reading.lighting.revision, self.detail and self.detail.revision
        return ours == (reading.lighting.revision, detail and detail.revision)

    @cached_property
    def image(self) -> np.ndarray:
        image = self.colours.to_rgb(self.reading.background)
        if self.detail:
            image = full_size.full_background(image, self.detail.for_rgb(), self.reading)
        elif self.picture:
            image = full_size.without_objects(self.picture.rgb(), image, self.reading.mask)
        if self.fading:
            earlier, share = self.fading
            image = cv2.addWeighted(image, 1 - share, earlier.image, share, 0)
        return image


@dataclass(eq=False)
class Result:
    """An analysed frame, as outputs take it.

    Its last four fields are set as it leaves the analysis, before `mask` is asked for.
    """

    picture: Picture
    reading: Reading
    backdrop: Backdrop
    watched: np.ndarray | None
    min_area: int
    twin: "Result | None"  # an earlier frame's result with the very same distinct things
    faint: Sequence[Blob] = ()  # the faint things that time has proven
    detections: Detections = NO_DETECTIONS
    ended: Sequence[int] = ()  # tracks
    carried: Detections | None = None  # after a seam: each track as last seen before it

    def observed(self, observer: Observer) -> Observation:
        """What events need of it."""
        picture = self.picture
        found = self.detections
        if self.carried is not None:
            observer.forget()
        zones = []
        tests = {}
        silhouette = None
        if found:
            zones = observer.locate(found, self.uncut_mask if observer.needs_masks else None)
            tests = observer.examine(found, picture.time, self.reading)
            silhouette = silhouette_of(self.mask) if observer.needs_silhouettes else None
        observer.forget(self.ended)
        moment = picture.index, picture.time, picture.after_gap, self._pixel, self.camera_step
        return Observation(*moment, found, self.ended, zones, tests, self.carried, silhouette)

    def logged(self, observer: Observer | None) -> "Logged":
        """What another process needs of it. Without an observer, that has no objects."""
        observation = self.observed(observer) if observer else None
        return Logged(self.picture.without_pixels(), observation)

    @cached_property
    def image(self) -> np.ndarray:
        return self.picture.rgb()

    @property
    def background(self) -> np.ndarray:
        return self.backdrop.image

    @property
    def camera_step(self) -> np.ndarray | None:
        """A moving camera's warp from the last frame to this one, at full size."""
        if self.reading.step is None:
            return None
        return rescaled(self.reading.step, self._pixel)

    @cached_property
    def distinct(self) -> np.ndarray:
        """The mask of the distinct things alone, at full size."""
        if self.twin:
            return self.twin.distinct
        if self._is_blank:
            return _empty_mask(self.picture.size)
        size = self.picture.size
        if size_of(self.reading.mask) == size:
            return self.reading.mask
        detail = self.backdrop.detail
        luma_detail = detail.luma if detail else None
        return full_size.full_mask(self.picture.luma, size, luma_detail, self.reading)

    @cached_property
    def uncut_mask(self) -> np.ndarray:
        """The mask before it is cut to the watched area."""
        if self._same_as:
            return self._same_as.uncut_mask
        mask = self.distinct.copy() if self.faint else self.distinct
        # A blob that overlaps a distinct thing was found at half size. It is sharper, so it
        # replaces that thing.
        for blob in self.faint:
            while cv2.countNonZero(shared := mask[blob.place] & blob.pixels):
                _, _, _, (x, y) = cv2.minMaxLoc(shared)  # any one of the shared pixels
                cv2.floodFill(mask, None, (blob.left + x, blob.top + y), 0, flags=8)
        for blob in self.faint:
            mask[blob.place] |= blob.pixels
        return without_specks(mask, self.min_area)

    @cached_property
    def mask(self) -> np.ndarray:
        if self._same_as:
            return self._same_as.mask
        return self.uncut_mask if self.watched is None else self.uncut_mask & self.watched

    @property
    def mask_revision(self) -> int | None:
        """A number that frames with the same mask share. None if the mask is this frame's alone."""
        if self.faint:
            return None
        return EMPTY_REVISION if self._is_blank else self.reading.revision

    @cached_property
    def sparse(self) -> np.ndarray:
        """S, as signed RGB levels: what D keeps of the residual, and all of it under the mask."""
        shares = cv2.resize(sparse_in(self.reading), self.picture.size) | self.uncut_mask
        if self.watched is not None:
            shares &= self.watched
        residual = cv2.subtract(self.image, self.background, dtype=cv2.CV_16S)
        return cv2.multiply(residual, cv2.merge([shares] * 3), scale=1 / 255, dtype=cv2.CV_16S)

    @cached_property
    def parts(self) -> list[Blob]:
        """The connected parts of `distinct`, each with its surest pixel's confidence."""
        if self.twin:
            return self.twin.parts
        if self._is_blank:
            return []
        confidence = self.reading.confidence
        scale = confidence.shape[1] / self.picture.size[0]
        small = self.reading.mask
        around = full_size.Crop.of(cv2.boundingRect(small), BLUR, size_of(small), self.picture.size)
        return [
            replace(part, confidence=confidence[place_of(part.box, scale)].max(initial=0) / 255)
            for part in blobs_of(self.distinct, around.full)
            if part.area >= self.min_area
        ]

    @cached_property
    def objects(self) -> np.ndarray:
        """A row of x, y, width, height and area for each connected part of the mask."""
        left, top, width, height = cv2.boundingRect(self.mask)
        if not width:
            return np.empty((0, 5), int)
        part = self.mask[top : top + height, left : left + width]
        _, _, stats, _ = cv2.connectedComponentsWithStats(part)
        return stats[1:] + np.array([left, top, 0, 0, 0])  # the first row is the background's

    @cached_property
    def _is_blank(self) -> bool:
        """Whether it has no distinct thing."""
        return self.twin._is_blank if self.twin else not cv2.countNonZero(self.reading.mask)

    @property
    def _pixel(self) -> float:
        """The side of a working pixel, at full size."""
        return self.picture.size[0] / self.reading.mask.shape[1]

    @property
    def _same_as(self) -> "Result | None":
        """An earlier result whose whole mask is this one's too."""
        if self.twin and not (self.faint or self.twin.faint):
            return self.twin
        return None


class Logged(NamedTuple):
    """All that is left of a frame which another process has analysed."""

    picture: Picture  # without its pixels
    observation: Observation | None  # if events are wanted


def _is_in_place(reading: Reading) -> bool:
    return reading.warp is None and not reading.is_lost


@lru_cache(maxsize=1)
def _empty_mask(size: Size) -> np.ndarray:
    """A blank mask. All empty frames share it, since clearing a large array takes time."""
    return np.zeros(size[::-1], np.uint8)


class Frame:
    """One frame from `bgsub.stream`. Its arrays are the caller's to keep or change."""

    def __init__(self, result: Result):
        self._result = result
        self.index: int = result.picture.index
        """The frame's number in the recording, from 0."""
        self.time: float = round(result.picture.time, 8)  # so 2.4, and not 2.4000000004
        """Seconds from the start of the recording."""

    @cached_property
    def image(self) -> np.ndarray:
        """The input: RGB, uint8."""
        return self._result.image.copy()

    @cached_property
    def background(self) -> np.ndarray:
        """L: RGB, uint8."""
        return self._result.background.copy()

    @cached_property
    def mask(self) -> np.ndarray:
        """255 for foreground and 0 for background: uint8, (height, width)."""
        return self._result.mask.copy()

    @cached_property
    def sparse(self) -> np.ndarray:
        """S: RGB, int16. It is `image - background` where that stands out of the noise, else 0."""
        return self._result.sparse.copy()

    def __repr__(self) -> str:
        return f"Frame(index={self.index}, time={self.time:.3f})"
