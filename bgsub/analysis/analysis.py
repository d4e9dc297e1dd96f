"""What the analysis of a file and of a live camera have in common."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgsub.analysis.lapses import Lapses
from bgsub.analysis.result import Backdrop, Detail, Result
from bgsub.analysis.search import Finds, Search
from bgsub.errors import SettingsError
from bgsub.options.settings import Settings, seconds
from bgsub.runtime.cores import one_blas_thread, reuse_freed_memory
from bgsub.scene.camera.bearings import Bearings
from bgsub.scene.camera.places import Places
from bgsub.scene.judge import closeup
from bgsub.scene.judge.candidates import distinct
from bgsub.scene.judge.floods import is_unexplained
from bgsub.scene.judge.reader import unjudged
from bgsub.scene.model import Reading, working_size
from bgsub.scene.resample import Size
from bgsub.sources.images import read_rgb
from bgsub.sources.levels import Levels
from bgsub.sources.picture import Picture


class Analysis(ABC):
    """Fed a clip's pictures in order."""

    foresight = 0  # frames by which a result waits, for later ones to confirm its faint things

    def __init__(
        self,
        size: Size,
        settings: Settings,
        watched: np.ndarray | None = None,
        levels: Levels | None = None,
    ):
        """`levels` are those of the clip, if its values are not grey levels as they stand."""
        reuse_freed_memory()
        self.size, self.working_size = size, working_size(size)
        self._looks_closer = closeup.is_worthwhile(size, self.working_size)
        self.settings, self.watched = settings, watched
        self.restarts: list[dict[str, Any]] = []
        self.solver: list[dict[str, Any]] = []
        self.detail: Detail | None = None
        self._backdrop: Backdrop | None = None
        self._judged: Result | None = None
        self._masks: tuple[np.ndarray, np.ndarray] | None = None  # the last, and its distinct parts
        self._turn = 0
        self.search = Search(size, seconds(settings.absorb))
        self._waiting: deque[Finds] = deque()
        self.lost = Lapses("the camera could not be followed")
        self.unexplained = Lapses("the picture changed in a way that the model could not explain")
        self.snapshots = False  # whether the frames are separate pictures, and not a film
        self._bearings, self._places = Bearings(settings.camera == "fixed"), Places()
        self._known = _read_background(settings, size, levels)

    def step(self, picture: Picture, frame: np.ndarray | None = None) -> Result | None:
        """The result of the frame `foresight` steps back, if there is one yet.

        `frame` is the picture at the working size, if the caller has that already.
        """
        with one_blas_thread:
            self._step(picture, picture.planes(self.working_size) if frame is None else frame)
        return self.release() if len(self._waiting) > self.foresight else None

    def release(self) -> Result | None:
        """The oldest result that is waiting. Call it after the last step, until there is none."""
        return self._waiting.popleft().final() if self._waiting else None

    @abstractmethod
    def _step(self, picture: Picture, frame: np.ndarray) -> None:
        """Judge the frame, and pass its reading to `_queue`."""

    @abstractmethod
    def plate(self) -> np.ndarray:
        """One picture of the empty scene, after at least one step."""

    def close(self) -> None:  # noqa: B027
        """Free whatever reads ahead."""

    def _take_known(self, like: Picture) -> Picture | None:
        """The user's empty picture, once: it says nothing about the view after a cut."""
        known, self._known = self._known, None
        return None if known is None else Picture(like.index, like.time, known, like.colours)

    def _clock(self, picture: Picture) -> float | None:
        """The picture's time as `Bearings` want it."""
        return None if self.snapshots else picture.time

    def _note_restart(self, picture: Picture, reason: str) -> None:
        self.restarts.append(
            {"frame": picture.index, "time": round(picture.time, 6), "reason": reason}
        )

    def _queue(
        self, picture: Picture, reading: Reading, fading: tuple[Backdrop, float] | None = None
    ) -> None:
        detail = None if reading.is_lost else self.detail
        if (
            fading
            or reading.is_moving
            or not (self._backdrop and self._backdrop.serves(reading, detail))
        ):
            lends = picture if self.size != self.working_size and not detail else None
            self._backdrop = Backdrop(reading, picture.colours, detail, fading, lends)
        if reading.is_lost:
            self.lost.add(picture.time, self._bearings.lost_since or 0.0)
        elif is_unexplained(reading):  # the model still learns from the mask, and so recovers
            self.unexplained.add(picture.time)
            emptied = unjudged(reading.frame, reading.background, reading.lighting)
            reading = replace(emptied, step=reading.step)
        reading = self._with_distinct_mask(reading)
        is_repeat = self._judged and self._judged.reading.mask is reading.mask
        twin = self._judged if is_repeat else None
        result = Result(
            picture, reading, self._backdrop, self.watched, self.settings.min_area, twin
        )
        self._judged = twin or result
        self._waiting.append(self.search.look(result, self._turn))
        self._turn += 1

    def _with_distinct_mask(self, reading: Reading) -> Reading:
        """The model keeps clear of the whole mask, but only its distinct parts count at once."""
        # Repeated frames must go on sharing one array, by which `_queue` knows them.
        if self._masks is None or self._masks[0] is not reading.mask:
            self._masks = reading.mask, distinct(reading, self.size[0] / self.working_size[0])
        return replace(reading, mask=self._masks[1])


def _read_background(settings: Settings, size: Size, levels: Levels | None) -> np.ndarray | None:
    if not settings.background:
        return None
    image = read_rgb(Path(settings.background), levels)
    height, width = image.shape[:2]
    if (width, height) != size:
        raise SettingsError(
            f"background {settings.background} is {width}x{height}, "
            f"but the video is {size[0]}x{size[1]}"
        )
    return image
