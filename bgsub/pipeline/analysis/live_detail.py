"""Keep a live model's full-size detail up to date, a strip at a time."""

import math
from typing import NamedTuple, Self

import cv2
import numpy as np

from bgsub.media.picture import Picture
from bgsub.pipeline.analysis.result import Detail
from bgsub.scene.judge.large import detail as full_size
from bgsub.scene.model import Reading
from bgsub.scene.sizes import size_of

STRIPS = 16  # a whole frame at once would make one call slow
RENEWAL_RATE = 0.5  # the new frame's share in a strip, which averages some of the noise away


class _Planes(NamedTuple):
    luma: np.ndarray
    colour: np.ndarray


class LiveDetail:
    """Outputs may still be drawing with the `published` detail, so strips go into a draft."""

    def __init__(self, planes: _Planes, draft: _Planes | None = None):
        self._planes = planes
        self._draft = draft  # only between a round's first strip and its last
        self.published = Detail(*planes)

    @classmethod
    def of_frame(cls, picture: Picture, reading: Reading) -> Self:
        luma = full_size.mean_detail([(picture, reading)], Picture.luma)
        colour = full_size.mean_detail([(picture, reading)], Picture.rgb)
        return cls(_Planes(luma, colour))

    @classmethod
    def restored(cls, state: dict[str, np.ndarray]) -> Self | None:
        """None if the saved model has no detail."""
        planes = _planes_in(state, "detail")
        return cls(planes, _planes_in(state, "draft")) if planes else None

    def state(self) -> dict[str, np.ndarray]:
        """The names are those of the saved model's format."""
        state = {"detail_luma": self._planes.luma, "detail_colour": self._planes.colour}
        if self._draft:
            state |= {"draft_luma": self._draft.luma, "draft_colour": self._draft.colour}
        return state

    def renew(self, picture: Picture, reading: Reading, turn: int) -> None:
        """Renew the strip whose turn it is, and publish the draft after the last."""
        strip = turn % STRIPS
        if self._draft is None:
            self._draft = _Planes(self._planes.luma.copy(), self._planes.colour.copy())
        if reading.warp is None:
            _renew_strip(self._draft, picture, reading, strip)
        if strip == STRIPS - 1:
            self._planes = self._draft
            self._draft = None
            self.published = Detail(*self._planes)


def _planes_in(state: dict[str, np.ndarray], name: str) -> _Planes | None:
    if f"{name}_luma" not in state:
        return None
    return _Planes(state[f"{name}_luma"], state[f"{name}_colour"])


def _renew_strip(draft: _Planes, picture: Picture, reading: Reading, strip: int) -> None:
    width, height = size_of(reading.mask)
    rows = math.ceil(height / STRIPS)
    if strip * rows >= height:
        return
    crop = full_size.Crop.of((0, strip * rows, width, rows), 0, (width, height), picture.size)
    clear = full_size.clear_of_objects(reading)[crop.small]
    part = Picture(0, 0, picture.rgb()[crop.full], picture.colours)
    where = full_size.enlarged(clear, part.data)
    for image, plane in ((part.luma(), draft.luma), (part.data, draft.colour)):
        new = full_size.high_pass(image, size_of(clear), reading.lighting.gain)
        mixed = cv2.addWeighted(plane[crop.full], 1 - RENEWAL_RATE, new, RENEWAL_RATE, 0)
        cv2.copyTo(mixed, where, plane[crop.full])
