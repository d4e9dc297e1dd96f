"""The files of a join: their order, and where each lies, after a gap or over the one before."""

import filecmp
import math
import os
import threading
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.errors import InputError, SettingsError
from bgsub.media.clock import CONTAINER, Clock, of_video, seconds_between
from bgsub.media.ffmpeg.contents import Contents, Inspector, contents_of
from bgsub.media.ffmpeg.index import Index, Probe, probe
from bgsub.media.listing import list_videos, natural_key
from bgsub.media.picture import Picture
from bgsub.options.addresses import is_stream, is_url
from bgsub.options.values import timecode

GAP_SECONDS = 2.0  # between two parts' clocks, either way; file names give only whole seconds

THUMBNAIL = (96, 54)  # small enough to average noise away, and to hold hours
CLOCK_ERROR = 1  # whole seconds by which the two may be out of step, as names are rounded
ENCODING_LEVELS = 16  # grey levels by which two encodings of one picture differ, at that size


class Listing(NamedTuple):
    """A file, as far as its header and name tell."""

    path: Path
    contents: Contents | InputError
    clock: Clock | None = None
    follows_on: bool = False  # it has only the date of the recording that it is a later piece of

    @property
    def duration(self) -> float:
        return (isinstance(self.contents, Contents) and self.contents.duration) or 0.0


def parts_of(clip: object) -> list[Path]:
    """The files of a folder, or of a list of files and folders, in natural order."""
    given = clip if isinstance(clip, list | tuple) else [clip]
    found: dict[str, Path] = {}
    for one in given:
        if not isinstance(one, str | os.PathLike) or is_stream(str(one)) or is_url(str(one)):
            raise SettingsError("join needs video files, or a folder of them")
        for path in list_videos(Path(one)) if os.path.isdir(one) else [Path(one)]:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise InputError(f"{', '.join(map(str, given)) or 'join'}: no videos found")
    return sorted(found.values(), key=natural_key)


def in_order(paths: Sequence[Path]) -> list[Listing]:
    """The files, sorted by their times.

    A file with none stays behind the one that it was given after.
    """
    entries = _entries(paths)
    first = next((one.clock.start for one in entries if one.clock), None)
    if first is None:
        return entries
    start = 0.0
    starts: dict[Path, float] = {}
    for entry in entries:
        since = seconds_between(first, entry.clock.start) if entry.clock else start
        if since is None:
            return entries
        start = since
        starts[entry.path] = start
    ordered = sorted(entries, key=lambda one: starts[one.path])
    return entries if _are_dates_of_export(ordered, starts) else ordered


def _entries(paths: Sequence[Path]) -> list[Listing]:
    entries = []
    stamps = set()
    for path, contents in zip(paths, contents_of(paths), strict=True):
        if isinstance(contents, InputError):
            entries.append(Listing(path, contents))
            continue
        stamp = contents.tags.get("creation_time")
        own = of_video(path, contents, has_own_tags=not stamp or stamp not in stamps)
        shared = None if own else of_video(path, contents)
        entries.append(Listing(path, contents, own or shared, follows_on=bool(shared)))
        stamps.add(stamp)
    return entries


def _are_dates_of_export(ordered: Sequence[Listing], starts: dict[Path, float]) -> bool:
    """Whether the files' dates are those of an export.

    Files that were stamped faster than they play were not stamped as they were recorded.
    """
    stamped = [
        one for one in ordered if one.clock and one.clock.origin == CONTAINER and not one.follows_on
    ]
    crowded = [
        starts[after.path] - starts[before.path] < before.duration / 2
        for before, after in pairwise(stamped)
    ]
    return sum(crowded) > len(crowded) / 2


class Repeat(NamedTuple):
    """The beginning of a part that is left out."""

    frames: int
    seconds: float


NO_REPEAT = Repeat(0, 0.0)


@dataclass(frozen=True)
class Part:
    """One file of a join, and its place.

    `start` and `first_frame` count through the whole recording, with no gaps or repeats.
    """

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
    """The parts of a join, in order. They are measured only as reading reaches them."""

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
        """The part that holds this time, among those that reading has reached."""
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
        """The part with any gap or repeat, by its clock and that of the part before."""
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
        """Do nothing, since it has no inspector to end."""


def index_of_whole(parts: Sequence[Part], first: Index) -> Index:
    """The index of consecutive parts as one file, whose stamps are its times.

    It has the rate of the `first` part's index.
    """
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
        opening=0.0,
        stamped_rate=first.rate,
        is_steady=first.is_steady,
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
    """Whether two files have the same bytes.

    A copy bears its original's date, just as the next chapter would.
    """
    try:
        return filecmp.cmp(path, other, shallow=False)
    except OSError:  # told when the part is read
        return False


# Whether a part repeats the end of the one before, as their clocks claim. Clocks can be wrong, or
# belong to two cameras. Footage is left out only if its pictures agree.


def repeat_of(
    ending: Iterable[Picture], since: float, beginning: Iterable[Picture], seconds: float
) -> Repeat | None:
    """The beginning of a part that repeats the end of the one before.

    None unless the first `seconds` of `beginning` show only what `ending` does from `since`.
    """
    darkest: dict[int, np.ndarray] = {}
    brightest: dict[int, np.ndarray] = {}
    for picture in ending:
        second = math.floor(picture.time - since)
        small = _thumbnail(picture)
        darkest[second] = np.minimum(darkest.get(second, small), small)
        brightest[second] = np.maximum(brightest.get(second, small), small)

    def was_seen(picture: Picture) -> bool:
        second = math.floor(picture.time)
        small = _thumbnail(picture).astype(np.int16)
        near = [at for at in range(second - CLOCK_ERROR, second + CLOCK_ERROR + 1) if at in darkest]
        if not near:
            return False
        below = np.min([darkest[at] for at in near], axis=0) - small
        above = small - np.max([brightest[at] for at in near], axis=0)
        return bool(max(below.max(), above.max()) <= ENCODING_LEVELS)

    frames = 0
    for picture in beginning:
        if picture.time >= seconds - 1e-3 or not was_seen(picture):
            # The repeat may truly end that much before the clocks say.
            is_near_end = picture.time >= seconds - CLOCK_ERROR - 1e-3
            return Repeat(frames, picture.time) if is_near_end else None
        frames += 1
    return Repeat(frames, math.inf)


def _thumbnail(picture: Picture) -> np.ndarray:
    return cv2.resize(picture.luma(), THUMBNAIL, interpolation=cv2.INTER_AREA)
