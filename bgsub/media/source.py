"""What every kind of input has in common."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from bgsub.media.clock import Clock
from bgsub.media.ffmpeg.decoding import KEYS_APART, Beat
from bgsub.media.ffmpeg.index import Index, Landing
from bgsub.media.ffmpeg.process import DEFAULT_RATE, LONGEST_FRAME
from bgsub.media.levels import Levels
from bgsub.media.picture import Picture
from bgsub.runtime.notices import Notices
from bgsub.scene.geometry import Size

SEEK_FRAMES = 25  # a seek takes about as long as decoding this many


@dataclass(frozen=True)
class Span:
    """The frames wanted: every `every`-th of those with start <= time < end."""

    start: float = 0.0
    end: float = math.inf
    every: int = 1

    def __contains__(self, time: float) -> bool:
        return self.has_begun(time) and not self.has_ended(time)

    def has_begun(self, time: float) -> bool:
        return time >= self.start - 1e-6

    def has_ended(self, time: float) -> bool:
        return time >= self.end - 1e-6


class Location(NamedTuple):
    """Where and when a moment of the recording is."""

    file: str
    seconds: float  # within that file
    clock: datetime | None


class Outage(NamedTuple):
    """A stream has no pictures now. It says so again after each vain attempt to get them."""

    time: float
    reason: str


class Sound(NamedTuple):
    """A piece of the clip's audio; silence if `path` is None."""

    path: Path | None
    start: float
    length: float


class Source(ABC):
    """A clip. Reading it fills `warnings`, and clears `complete` if part could not be read."""

    size: Size
    rate: float = DEFAULT_RATE  # the usual one
    expected_frames: int | None = None
    pixel_aspect: float = 1.0
    sound: Path | None = None  # the file that holds the clip's audio
    clock: Clock | None = None
    levels: Levels | None = None  # by which its stored values become grey levels
    snapshots = False  # whether the frames are separate pictures, and not a film
    has_photos = False  # whether each frame is a file, which `locate` names
    is_stopped = False  # whether the user ended the reading early
    dropped = 0  # frames of a live stream that came faster than they could be used

    def __init__(self, name: str, span: Span):
        self.name = name
        self.span = span
        self.warnings = Notices()
        self.complete = True

    @abstractmethod
    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        """The span's frames.

        A quick look takes about every `stride`-th and reports no damage. Its frames have their
        own times, and their own numbers too if their stamps tell those.
        """

    def signals(self) -> Generator[Picture | Outage, None, None]:
        """The span's frames, and between them any outages."""
        return self.frames()

    def spread_frames(self, count: int) -> Generator[Picture, None, None]:
        """About `count` frames from all over the clip, as quickly as can be."""
        stride = max(1, (self.expected_frames or count * round(self.rate)) // count)
        with closing(self.frames(stride, quick_look=True)) as pictures:
            yield from islice(pictures, 2 * count)

    @property
    def interval(self) -> float:
        """The usual seconds from one frame that is read to the next."""
        return self.span.every / self.rate

    @property
    def playback_rate(self) -> float:
        """The nominal frames a second of a video made from this clip."""
        return (self._shown_rate or self.rate) / self.span.every

    def playback_time(self, picture: Picture) -> float:
        """The frame's timestamp in a video made from this clip."""
        return picture.index / self._shown_rate if self._shown_rate else picture.time

    @property
    def _shown_rate(self) -> float | None:
        """The rate at which all the input's frames would play, if not at their own times."""
        return DEFAULT_RATE * self.span.every if self.interval > LONGEST_FRAME else None

    def locate(self, time: float) -> Location:
        return Location(self.name, time, self.clock and self.clock.at(time))

    def sounds(self, start: float, length: float) -> list[Sound]:
        """The audio of a stretch of the clip, in order."""
        return [Sound(self.sound, start, length)]

    def interrupt(self) -> None:  # noqa: B027
        """From another thread, end any read that is waiting."""

    def close(self) -> None:  # noqa: B027
        """Free what opening took."""

    def report_damage(self, what: str, file: str | None = None) -> None:
        self.complete = False
        self.warn(what, file)

    def warn(self, what: str, file: str | None = None) -> None:
        self.warnings.add(file or self.name, what)

    def warn_of_clock(self) -> None:
        """Say what speaks against the time of day."""
        if self.clock and self.clock.doubt:
            self.warn(self.clock.doubt)


class Recording(Source):
    """A source with an `index`, so that reading can begin at any of its key frames."""

    _first_number: int | None = None  # from which every n-th frame is counted, if known
    _threads: int

    @property
    @abstractmethod
    def index(self) -> Index: ...

    @abstractmethod
    def key_frames(self, apart: float = KEYS_APART) -> Generator[Picture, None, None]:
        """A quick look at those of the span's key frames that are so many seconds `apart`."""

    @abstractmethod
    def looks(self, beat: Beat) -> Generator[Picture, None, None]:
        """A quick look at some of the span's frames."""

    @property
    def key_spacing(self) -> float:
        """The usual seconds between two key frames."""
        return self.index.key_spacing(self.span.start, self.span.end)

    @abstractmethod
    def _narrow_to(self, index: Index) -> None:
        """Finish the copy that `excerpt` has made: give it this index, and no open readers."""

    def excerpt(self, span: Span) -> Self:
        """A reader of its own for some of the frames. It can be sent to another process."""
        excerpt = copy.copy(self)
        excerpt.span = span
        if self._first_number is None:
            excerpt._first_number = self.index.number_at(self.span.start)
        excerpt._narrow_to(self.index.between(span.start, span.end))
        excerpt.expected_frames = self._frames_in(span)
        excerpt.warnings = Notices(is_logged=False)
        return excerpt

    def can_land(self, landing: Landing) -> bool:
        """Whether a seek comes down there. If not, a reader starts from the beginning instead."""
        return True

    def use_threads(self, threads: int) -> None:
        self._threads = threads

    def _frames_in(self, span: Span) -> int:
        frames = self.index.number_at(span.end) - self.index.number_at(span.start)
        return max(1, math.ceil(frames / span.every))


class HasTime(Protocol):
    @property
    def time(self) -> float: ...


Item = TypeVar("Item", bound=HasTime)


class Cursor(Generic[Item]):
    """Reads a recording from ever later times: by seeking, or by reading on if that is quicker.

    `read` gives the items of an excerpt. Close it after use.
    """

    def __init__(self, video: Recording, read: Callable[[Recording], Generator[Item, None, None]]):
        self._video = video
        self._read = read
        self._items: Generator[Item, None, None] | None = None
        self._time = -math.inf  # of the last item that was read

    def since(self, time: float) -> Iterator[Item]:
        """The items from this time on. The caller may leave them at any point."""
        wanted = replace(self._video.span, start=time)
        if self._items is None or self._is_far(time):
            self.close()
            self._items = self._read(self._video.excerpt(wanted))
        for item in self._items:
            self._time = item.time
            if wanted.has_begun(item.time):
                yield item

    def close(self) -> None:
        if self._items:
            self._items.close()

    def _is_far(self, time: float) -> bool:
        index = self._video.index
        landing = index.landing(time)
        return landing is not None and landing.number > index.number_at(self._time) + SEEK_FRAMES


def every_nth(pictures: Iterable[Picture], every: int, first: int | None) -> Iterator[Picture]:
    """Every n-th picture, counted from number `first`, or the first given.

    A gap before one that is left out stays.
    """
    after_gap = False
    for picture in pictures:
        first = picture.index if first is None else first
        after_gap |= picture.after_gap
        if (picture.index - first) % every == 0:
            yield picture if picture.after_gap == after_gap else replace(picture, after_gap=True)
            after_gap = False
