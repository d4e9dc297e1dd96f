"""What the analysers of a file and of a live camera have in common, and note about themselves."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import SettingsError
from bgsub.media.images import read_rgb
from bgsub.media.levels import Levels
from bgsub.media.picture import Picture
from bgsub.media.source import Source, Span
from bgsub.options.settings import Settings, seconds
from bgsub.options.values import timecode
from bgsub.outputs.result import Backdrop, Detail, Result
from bgsub.pipeline.analysis.search import PendingResult, Search
from bgsub.runtime.machine import reuse_freed_memory
from bgsub.scene.geometry import Size
from bgsub.scene.judge.decision import distinct
from bgsub.scene.judge.reader import is_unexplained, unjudged
from bgsub.scene.learn.lowrank import SolverSummary
from bgsub.scene.model import Reading, working_size

FAR_APART = 0.4  # seconds between frames, from which movement can hardly be followed
FEW_FRAMES = 12  # in a whole clip; nothing can be seen to travel in so few
NO_PLATE = np.empty(0)

CAMERA_LOST = "the camera could not be followed"
UNEXPLAINED = "the picture changed in a way that the model could not explain"
MOST_KEPT = 1000  # a live run may go on for years
LISTED = 10
JOINED_SECONDS = 1.0  # lapses with less between them are reported as one


class Analyser(ABC):
    """Turns a clip's pictures, which it is given in order, into results."""

    def __init__(
        self,
        size: Size,
        settings: Settings,
        watched: np.ndarray | None = None,
        levels: Levels | None = None,
    ):
        """Prepare for frames of this size.

        `levels` are those of the clip, if its values are not grey levels as they stand.
        """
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
        """Learn how far apart the source's frames are, before the first of them."""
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
    ) -> PendingResult:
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
        """The frame's background at full size.

        It is the last frame's if that still serves, so that it is drawn and encoded only once.
        """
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
        """The reading without its small or faint parts, which count only once they move."""
        if self._masks is None or self._masks[0] != reading.revision:
            self._masks = reading.revision, distinct(reading, self.size[0] / self.working_size[0])
        return replace(reading, mask=self._masks[1])


class Restart(NamedTuple):
    """A frame from which the old model no longer served."""

    frame: int
    time: float
    reason: str


class Fit(NamedTuple):
    """One run of the solver. A live model has no `first_frame`, since it is renewed in place."""

    summary: SolverSummary
    first_frame: int | None = None

    def as_json(self) -> dict[str, int]:
        start = {} if self.first_frame is None else {"first_frame": self.first_frame}
        return start | self.summary._asdict()


class Lapses:
    """The unjudged frames of one cause, which `cause` states as a clause."""

    def __init__(self, cause: str):
        self._cause = cause
        self._kept: deque[Lapse] = deque(maxlen=MOST_KEPT)

    def add(self, time: float, since: float | None = None) -> None:
        """Count a frame. `since` is the time at which its lapse began, if that is known."""
        if self._kept and _goes_on(self._kept[-1], time, since):
            self._kept[-1].last = time
            self._kept[-1].frames += 1
        else:
            self._kept.append(Lapse(time if since is None else since, time))

    def extend(self, later: "Lapses") -> None:
        self._kept += later._kept

    def take_back_last(self) -> None:
        if self._kept:
            self._kept.pop()

    def warning(self) -> str | None:
        """One line on all that were counted since the last call, if any were."""
        spans: list[Lapse] = []
        frames = sum(lapse.frames for lapse in self._kept)
        while self._kept:
            lapse = self._kept.popleft()
            if spans and lapse.first - spans[-1].last < JOINED_SECONDS:
                lapse.first = spans.pop().first
            spans.append(lapse)
        if not spans:
            return None
        times = ", ".join(
            f"{timecode(one.first)} to {timecode(one.last)}" for one in spans[:LISTED]
        )
        if len(spans) > LISTED:
            times += f", and {len(spans) - LISTED} more times"
        count = "1 frame" if frames == 1 else f"{frames} frames"
        return f"{self._cause}, so masks are empty from {times} ({count})"


@dataclass
class Diagnostics:
    reported: Span = field(default_factory=Span)  # restarts and lapses outside it are not noted
    restarts: list[Restart] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)
    lost: Lapses = field(default_factory=lambda: Lapses(CAMERA_LOST))
    unexplained: Lapses = field(default_factory=lambda: Lapses(UNEXPLAINED))

    def note_restart(self, picture: Picture, reason: str) -> None:
        if picture.time in self.reported:
            self.restarts.append(Restart(picture.index, round(picture.time, 6), reason))

    def begin_at(self, picture: Picture) -> None:
        """Forget the fits that served only earlier frames."""
        while len(self.fits) > 1 and (self.fits[1].first_frame or 0) <= picture.index:
            del self.fits[0]
        self.fits[0] = self.fits[0]._replace(first_frame=picture.index)

    def extend(self, later: "Diagnostics") -> None:
        self.restarts += later.restarts
        self.fits += later.fits
        self.lost.extend(later.lost)
        self.unexplained.extend(later.unexplained)


@dataclass
class Lapse:
    first: float
    last: float
    frames: int = 1


def _goes_on(lapse: Lapse, time: float, since: float | None) -> bool:
    if since is None:
        return time - lapse.last < JOINED_SECONDS
    return since == lapse.first


class KnownBackground:
    """The picture of the empty scene that a user may give.

    It serves the first model alone, since it says nothing about the view after a cut.
    """

    def __init__(self, settings: Settings, size: Size, levels: Levels | None):
        """Reads the picture, if the settings name one, and checks it against the video's size."""
        self._image = _read(settings.background, size, levels) if settings.background else None

    def take(self, like: Picture) -> Picture | None:
        """The picture, with the time and colours of a frame. Later calls give None."""
        image = self._image
        self.discard()
        return None if image is None else Picture(like.index, like.time, image, like.colours)

    def replace_by(self, picture: Picture) -> None:
        """Take one of the clip's own frames for the empty scene."""
        self._image = picture.data

    def discard(self) -> None:
        self._image = None


def _read(path: str | PathLike[str], size: Size, levels: Levels | None) -> np.ndarray:
    image = read_rgb(Path(path), levels)
    height, width = image.shape[:2]
    if (width, height) != size:
        raise SettingsError(
            f"background {path} is {width}x{height}, but the video is {size[0]}x{size[1]}"
        )
    return image
