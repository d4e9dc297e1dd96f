"""The full-size pictures that go with one stretch's model, and how they change during it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.media.picture import Picture
from bgsub.pipeline.analysis.result import Backdrop, Detail
from bgsub.scene.judge.large import detail as full_size
from bgsub.scene.judge.large.closeup import CloseUp
from bgsub.scene.model import Reading

FADE_SECONDS = 1.0  # from one stretch's background to the next's


class Fade(NamedTuple):
    """The last stretch's background, which gives way to the new one from the time `start`."""

    backdrop: Backdrop
    start: float


@dataclass(eq=False)
class StretchImages:
    """What one stretch's frames are searched and drawn with, besides its model."""

    plate: Backdrop | None = None  # its empty scene; for a moving camera, its first frame's
    detail: Detail | None = None  # only for a fixed camera's reduced frames
    close_up: CloseUp | None = None  # only for its large frames
    fade: Fade | None = None

    def fading_at(self, time: float) -> tuple[Backdrop, float] | None:
        """The last stretch's background and its share, while that is still shown."""
        if self.fade is None or time >= self.fade.start + FADE_SECONDS:
            self.fade = None
            return None
        return self.fade.backdrop, 1 - (time - self.fade.start) / FADE_SECONDS

    def patch(self, picture: Picture, reading: Reading, settled: np.ndarray) -> None:
        """Take a frame's own detail where something has `settled` into the background."""
        if self.close_up:
            self.close_up.adopt(settled)
        if self.detail:
            luma = full_size.patched(self.detail.luma, picture.luma(), reading, settled)
            colour = self.detail.colour
            if colour is not None:
                colour = full_size.patched(colour, picture.rgb(), reading, settled)
            self.detail = Detail(luma, colour)
