"""What the analysers of a file and of a live camera have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from bgsub.media.levels import Levels
from bgsub.media.picture import Picture
from bgsub.media.source import Source
from bgsub.options.settings import Settings, seconds
from bgsub.pipeline.analysis.diagnostics import Diagnostics
from bgsub.pipeline.analysis.known_background import KnownBackground
from bgsub.pipeline.analysis.result import Backdrop, Detail, Result
from bgsub.pipeline.analysis.search import Finds, Search
from bgsub.runtime.cores import reuse_freed_memory
from bgsub.scene.judge.candidates import distinct
from bgsub.scene.judge.floods import is_unexplained
from bgsub.scene.judge.reader import unjudged
from bgsub.scene.model import Reading, working_size
from bgsub.scene.sizes import Size

FAR_APART = 0.4  # seconds between frames, from which movement can hardly be followed
FEW_FRAMES = 12  # in a whole clip; nothing can be seen to travel in so few
NO_PLATE = np.empty(0)


class Analyser(ABC):
    """Fed a clip's pictures in order."""

    def __init__(
        self,
        size: Size,
        settings: Settings,
        watched: np.ndarray | None = None,
        levels: Levels | None = None,
    ):
        """`levels` are those of the clip, if its values are not grey levels as they stand."""
        reuse_freed_memory()
        self.size = size
        self.working_size = working_size(size)
        self.settings = settings
        self.watched = watched
        self.diagnostics = Diagnostics()
        self._backdrop: Backdrop | None = None
        self._judged: Result | None = None  # the last that did not repeat the one before
        self._masks: tuple[int, np.ndarray] | None = None  # a revision, and its distinct parts
        self._turn = 0
        self.search = Search(size, seconds(settings.absorb))
        self.snapshots = False  # whether the frames are separate pictures, and not a film
        self._known = KnownBackground(settings, size, levels)

    def take_pace_from(self, source: Source) -> None:
        """Before the first frame."""
        self.snapshots = source.snapshots
        is_brief = 0 < (source.expected_frames or 0) <= FEW_FRAMES
        self.search.tracker.snapshots = is_brief or source.interval >= FAR_APART

    @abstractmethod
    def plate(self) -> np.ndarray:
        """One picture of the empty scene. It is `NO_PLATE` until a frame has been analysed."""

    def _clock(self, picture: Picture) -> float | None:
        """The picture's time, or None for a snapshot, since anything may happen between two."""
        return None if self.snapshots else picture.time

    def _find(
        self,
        picture: Picture,
        reading: Reading,
        detail: Detail | None,
        lost_since: float | None,
        fading: tuple[Backdrop, float] | None = None,
    ) -> Finds:
        """Make a frame's result, and search it for things. `fading` is as in `Backdrop`."""
        backdrop = self._backdrop_for(picture, reading, detail, fading)
        self._backdrop = backdrop
        reading = self._with_distinct_mask(self._checked(picture, reading, lost_since))
        last = self._judged
        twin = last if last and last.reading.revision == reading.revision else None
        result = Result(picture, reading, backdrop, self.watched, self.settings.min_area, twin)
        self._judged = twin or result
        turn = self._turn
        self._turn += 1
        return self.search.look(result, turn)

    def _backdrop_for(
        self,
        picture: Picture,
        reading: Reading,
        detail: Detail | None,
        fading: tuple[Backdrop, float] | None,
    ) -> Backdrop:
        """The last frame's, if that still serves, so that it is drawn and encoded only once."""
        if reading.is_lost:
            detail = None
        last = self._backdrop
        is_changing = fading or reading.is_moving
        if last and not is_changing and last.serves(reading, detail):
            return last
        needs_frame = self.size != self.working_size and not detail
        return Backdrop(reading, picture.colours, detail, fading, picture if needs_frame else None)

    def _checked(self, picture: Picture, reading: Reading, lost_since: float | None) -> Reading:
        """Note a frame that could not be judged, and empty a mask that is the model's failure."""
        is_reported = picture.time in self.diagnostics.reported
        if reading.is_lost:
            if is_reported:
                self.diagnostics.lost.add(picture.time, lost_since or 0.0)
            return reading
        if not is_unexplained(reading):
            return reading
        if is_reported:
            self.diagnostics.unexplained.add(picture.time)
        # Only the result is emptied. The model still learns from the mask, and so recovers.
        emptied = unjudged(reading.frame, reading.background, reading.lighting)
        return replace(emptied, step=reading.step)

    def _with_distinct_mask(self, reading: Reading) -> Reading:
        """Without the small or faint parts of the mask, which count only once they have moved."""
        if self._masks is None or self._masks[0] != reading.revision:
            self._masks = reading.revision, distinct(reading, self.size[0] / self.working_size[0])
        return replace(reading, mask=self._masks[1])
