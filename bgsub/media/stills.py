"""Clips whose frames can be read in any order: folders, multi-page TIFFs, and arrays."""

from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media import clock
from bgsub.media.clock import Clock, of_photo, seconds_between
from bgsub.media.ffmpeg.process import DEFAULT_RATE, check_size
from bgsub.media.images import read_exif, read_image
from bgsub.media.levels import Levels
from bgsub.media.listing import NoPicturesError, holdings
from bgsub.media.picture import Picture
from bgsub.media.source import Location, Source, Span
from bgsub.media.tiff import TiffStack
from bgsub.runtime.stopping import check_stop

LEVEL_SAMPLES = 24
CLIPPED_SHARE = 0.25  # of a frame: more than a lamp or an animal covers
SIZE_VOTES = 5
NAMED_OTHERS = 3  # of what a folder holds in place of stills
BURST_FRAMES = 12  # so few frames in memory are a burst of pictures, not a film

FIRST_FEW = 3
LONGEST_BURST = 30  # more pictures than this with one and the same time only copy it


class Stills(Source):
    """A clip of separate pictures, which can be read in any order.

    A still that cannot be read is replaced by the one before, so that numbers do not slip.
    """

    def __init__(
        self, name: str, count: int, span: Span, fps: float | None, times: np.ndarray | None = None
    ):
        """Open a clip of `count` stills, and find its size and levels.

        Videos made from stills that have `times` of their own play at the default rate.
        """
        super().__init__(name, span)
        self.rate = fps or DEFAULT_RATE
        self._has_own_times = times is not None
        self._count = count
        self.snapshots = not fps
        self._times = np.arange(count) / self.rate if times is None else times
        if times is not None:
            self.rate = 1 / float(np.median(np.diff(times)))
        first, last = np.searchsorted(self._times, [span.start - 1e-6, span.end - 1e-6])
        self._wanted = range(first, last, span.every)
        self.expected_frames = len(self._wanted)
        # By vote, since the first picture may be the odd one.
        sizes = [(image.shape[1], image.shape[0]) for image in self._spread(SIZE_VOTES)]
        if not sizes:
            sizes = [(image.shape[1], image.shape[0]) for image in self._spread(count)]
        if not sizes:
            self._read(0)  # for its error
        self.size = max(sizes, key=sizes.count)
        check_size(name, *self.size)
        self.levels: Levels = Levels.of(self._spread(LEVEL_SAMPLES))

    @abstractmethod
    def _read(self, index: int) -> np.ndarray:
        """One picture as stored. Raises InputError, naming it."""

    def _label(self, index: int) -> str:
        return f"{self.name}: frame {index}"

    def _check_present(self) -> None:
        """Raise if the whole input is gone, not just one picture."""

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        last = None
        for index in self._wanted[::stride]:
            try:
                stored = self._read(index)
                image = self.levels.to_rgb(stored)
                if not quick_look:
                    self._check_levels(stored, index)
            except InputError as error:
                self._check_present()
                if quick_look:
                    continue
                cause = str(error).rpartition(": ")[2]
                self.report_damage(f"{cause}; its neighbour stands in", self._label(index))
                image = self.levels.to_rgb(self._next_readable(index)) if last is None else last
            if image.shape[1::-1] != self.size:
                if quick_look:
                    continue
                self.report_damage(
                    "is {}x{}, not {}x{}, and was resized".format(*image.shape[1::-1], *self.size),
                    self._label(index),
                )
                image = cv2.resize(image, self.size, interpolation=cv2.INTER_AREA)
            last = image
            yield Picture(index, float(self._times[index]), image)

    @property
    def _shown_rate(self) -> float | None:
        return DEFAULT_RATE if self._has_own_times else super()._shown_rate

    def _check_levels(self, stored: np.ndarray, index: int) -> None:
        """Check a frame against the levels, whose sample may have missed other light."""
        if stored.dtype != np.uint8 and not self.levels.holds(stored, but_for=CLIPPED_SHARE):
            self.warn(
                "is far brighter or darker than the rest, and is cut off at white or black",
                self._label(index),
            )

    def _spread(self, count: int) -> Iterator[np.ndarray]:
        for index in np.unique(np.linspace(0, self._count - 1, count).astype(int)):
            check_stop()
            with suppress(InputError):
                yield self._read(int(index))

    def _next_readable(self, index: int) -> np.ndarray:
        for other in (*range(index + 1, self._count), *range(index - 1, 0, -1)):
            with suppress(InputError):
                return self._read(other)
        return self._read(0)


class Folder(Stills):
    has_photos = True

    def __init__(self, path: Path, span: Span, fps: float | None):
        self._path = path
        found = holdings(path)
        self._files = found.stills
        if not self._files:
            others = [one.name for one in (*found.films, *found.folders, *found.others)]
            listed = ", ".join(others[:NAMED_OTHERS]) + (" and more" * (len(others) > NAMED_OTHERS))
            only = f", only {listed}" if others else ""
            raise NoPicturesError(f"{path}: the folder holds no still pictures{only}")
        self._taken = clocks_of(self._files)
        times = None if fps else times_of(self._taken)
        super().__init__(str(path), len(self._files), span, fps, times)
        self.clock = self._taken[0] if self._taken else None
        if times is None and not fps and self._count > 1:
            self.clock = None  # the time of day of any but the first would be a guess

    def locate(self, time: float) -> Location:
        index = min(int(np.searchsorted(self._times, time - 1e-6)), self._count - 1)
        place = super().locate(time)._replace(file=str(self._files[index]))
        if not self._has_own_times or (self.clock and self.clock.origin == clock.GIVEN):
            return place
        taken = self._taken[index]
        return place._replace(clock=taken and taken.start)

    def warn_of_clock(self) -> None:
        for file, taken in zip(self._files, self._taken, strict=False):
            if taken and taken.doubt:
                self.warn(taken.doubt, str(file))
                return

    def _read(self, index: int) -> np.ndarray:
        return read_image(self._files[index])

    def _label(self, index: int) -> str:
        return f"{self.name}: {self._files[index].name} (frame {index})"

    def _check_present(self) -> None:
        if not self._path.is_dir():
            raise InputError(f"{self.name}: the folder vanished while it was being read")


class Tiff(Stills):
    def __init__(self, path: Path, span: Span, fps: float | None):
        self._stack = TiffStack(path)
        try:
            super().__init__(str(path), len(self._stack), span, fps or self._stack.rate)
        except BaseException:
            self.close()
            raise
        if not self._stack.is_whole:
            self.report_damage(f"cut short after frame {len(self._stack)}")

    def close(self) -> None:
        self._stack.close()

    def _read(self, index: int) -> np.ndarray:
        return self._stack.read(index)


class Frames(Stills):
    """Frames already in memory."""

    def __init__(self, frames: Sequence[np.ndarray] | np.ndarray, span: Span, fps: float | None):
        self._frames = frames
        shapes = {np.shape(frame) for frame in frames} if np.iterable(frames) else set()
        shape = shapes.pop() if len(shapes) == 1 else ()
        is_picture = len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)
        if not is_picture or 0 in shape:
            raise InputError(
                "frames must have the shape (n, height, width) or (n, height, width, 3)"
            )
        if np.asarray(frames[0]).dtype.kind not in "biuf":
            raise InputError("frames must hold real numbers")
        super().__init__("frames", len(frames), span, fps)
        self.snapshots &= len(frames) <= BURST_FRAMES

    def _read(self, index: int) -> np.ndarray:
        return np.asarray(self._frames[index])


def clocks_of(files: Sequence[Path]) -> list[Clock | None]:
    """When each was taken. Empty if the first few do not say, which spares reading the rest."""
    clocks = map(_clock_of, files)
    first = list(islice(clocks, FIRST_FEW))
    return [*first, *clocks] if any(first) else []


def _clock_of(file: Path) -> Clock | None:
    check_stop()  # a card may hold many thousands
    return of_photo(file, read_exif(file))


def times_of(taken: Sequence[Clock | None]) -> np.ndarray | None:
    """Rising seconds from the first still, unless most have no time or all have the same."""
    known = [(at, one.start) for at, one in enumerate(taken) if one]
    if len(known) < max(2, len(taken) / 2):
        return None
    first = known[0][1]
    seconds = [seconds_between(first, start) for _, start in known]
    if None in seconds or (len(known) > LONGEST_BURST and not any(seconds)):
        return None
    times = np.interp(range(len(taken)), [at for at, _ in known], np.array(seconds, float))
    # Most cameras give whole seconds, so the pictures of a burst are spread over theirs.
    for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        times[run] += np.arange(len(run)) / len(run)
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    # Where the camera's clock was set back, the usual step stands in.
    steps = np.where(steps > 0, steps, np.median(steps[steps > 0]))
    return np.cumsum([0, *steps])
