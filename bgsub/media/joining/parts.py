"""Where each file lies in the whole recording: after a gap, or over the one before."""

import filecmp
import threading
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bgsub.errors import InputError
from bgsub.media.clock.trust import Clock, seconds_between
from bgsub.media.ffmpeg.contents import Inspector
from bgsub.media.ffmpeg.index import Index
from bgsub.media.ffmpeg.probe import Probe, probe
from bgsub.media.joining.order import Listing
from bgsub.media.joining.overlap import CLOCK_ERROR, NO_REPEAT, Repeat, repeat_of
from bgsub.media.picture import Picture
from bgsub.options.times import timecode

GAP_SECONDS = 2.0  # between two parts' clocks, either way; file names give only whole seconds


@dataclass(frozen=True)
class Part:
    """`start` and `first_frame` count through the whole recording, with no gaps or repeats."""

    path: Path
    start: float
    first_frame: int
    found: Probe | None = None  # None if it cannot be read
    problem: str = ""  # why not
    length: float = 0.0  # like `frames`, without the repeat
    frames: int = 0
    repeat: Repeat = NO_REPEAT
    clock: Clock | None = None  # of the file's first frame
    missed: float = 0.0  # seconds in all the gaps before it
    after_gap: bool = False
    warning: str = ""

    @property
    def file_length(self) -> float:
        return self.repeat.seconds + self.length


# The frames of a part's file from some time on, with times from its first frame.
Reader = Callable[[Part, float], Generator[Picture, None, None]]


class Parts:
    """They are measured only as reading reaches them."""

    def __init__(self, entries: Sequence[Listing], fps: float | None, read: Reader):
        self._entries = entries
        self._fps = fps
        self._read = read
        self._measured = MeasuredParts()
        self._last_shown: Part | None = None
        self._inspector = Inspector(is_kept=True)
        self._lock = threading.Lock()  # the quick look reads from a thread of its own

    def __iter__(self) -> Iterator[Part]:
        for index, entry in enumerate(self._entries):
            with self._lock:
                if index == len(self._measured):
                    part = self._measure(entry)
                    self._measured.append(part)
                    if part.frames:
                        self._last_shown = part
                    if entry is self._entries[-1]:
                        self.close()
            yield self._measured[index]

    def close(self) -> None:
        self._inspector.close()

    def at(self, time: float) -> Part:
        """Among those that reading has reached."""
        return self._measured.at(time)

    def _measure(self, entry: Listing) -> Part:
        last = self._measured[-1] if self._measured else Part(entry.path, 0.0, 0)
        part = Part(entry.path, last.start + last.length, last.first_frame + last.frames)
        part = replace(part, missed=last.missed, after_gap=bool(last.problem))
        if isinstance(entry.contents, InputError):
            return replace(part, problem=str(entry.contents))
        try:
            found = probe(entry.path, fps=self._fps, inspector=self._inspector)
        except InputError as error:
            return replace(part, problem=str(error))
        part = replace(part, clock=entry.clock)
        placed = self._placed(_holding(part, found, found.index.from_first_picture()), entry)
        # Frames that only the cut has made undecodable keep their places in the recording.
        is_seamless = self._last_shown and not placed.after_gap and placed.repeat == NO_REPEAT
        return _holding(placed, found, found.index) if is_seamless else placed

    def _placed(self, part: Part, entry: Listing) -> Part:
        """By its clock and that of the part before."""
        before = self._last_shown
        if not (before and before.clock and part.clock):
            return part
        if not (end := before.clock.at(before.file_length)):
            return part
        if entry.follows_on and _is_copy(part.path, before.path):
            warning = f"is a copy of {before.path.name}, and is left out"
            repeat = Repeat(part.frames, part.length)
            return replace(part, repeat=repeat, length=0.0, frames=0, warning=warning)
        if entry.follows_on:
            return replace(part, clock=before.clock._replace(start=end))
        gap = seconds_between(end, part.clock.start) or 0.0
        if gap > GAP_SECONDS:
            return replace(part, missed=part.missed + gap, after_gap=True)
        if gap < -GAP_SECONDS:
            return self._without_repeat(part, before, -gap)
        return part

    def _without_repeat(self, part: Part, before: Part, overlap: float) -> Part:
        since = before.file_length - overlap
        repeat = None
        with (
            suppress(InputError),  # told when the part is read
            closing(self._read(before, max(since - CLOCK_ERROR, 0))) as ending,
            closing(self._read(part, 0)) as beginning,
        ):
            repeat = repeat_of(ending, since, beginning, overlap)
        if repeat is None:
            warning = (
                f"begins {timecode(overlap)} before the previous part ends, but shows other "
                "pictures, so all of it is read; it is another camera's, or a time is wrong"
            )
            return replace(part, after_gap=True, warning=warning)
        repeat = repeat._replace(seconds=min(repeat.seconds, part.length))
        length = part.length - repeat.seconds
        return replace(
            part,
            repeat=repeat,
            length=length,
            frames=part.frames - repeat.frames if length else 0,
            warning=f"its first {timecode(repeat.seconds)} repeat the previous part, and are "
            "left out",
        )


class MeasuredParts(list[Part]):
    """Some of the `Parts`, in a form that can be sent to another process."""

    def at(self, time: float) -> Part:
        index = bisect_right(self, time + 1e-4, key=lambda part: part.start)
        return self[max(index - 1, 0)]

    def close(self) -> None:
        """It has no inspector to end."""


def index_of_whole(parts: Sequence[Part], rate: float) -> Index:
    """The index of consecutive parts as one file, whose stamps are its times."""
    times = []
    keys = []
    for part in parts:
        if part.found and part.frames:
            own = part.found.index
            times.append(own.times[part.repeat.frames :] - part.repeat.seconds + part.start)
            inner = own.keys[:, 0] - part.repeat.frames if own.can_seek else np.empty(0)
            keys.append(part.first_frame + np.append(0, inner[inner > 0]))
    stamps = np.concatenate(times)
    numbers = np.concatenate(keys).astype(int)
    return Index(
        stamps,
        np.column_stack([numbers, stamps[numbers]]),
        origin=0.0,
        stamped_rate=rate,
        last_lasts=0.0,
        is_stamped=True,
        can_seek=True,
        unshown=0,
        fps=None,
    )


def _holding(part: Part, found: Probe, index: Index) -> Part:
    index = index.from_zero()
    return replace(part, found=replace(found, index=index), frames=index.frames, length=index.end)


def _is_copy(path: Path, other: Path) -> bool:
    """A copy bears its original's date, just as the next chapter would."""
    try:
        return filecmp.cmp(path, other, shallow=False)
    except OSError:  # told when the part is read
        return False
