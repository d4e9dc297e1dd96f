"""Give each decoded frame its number and time, by finding it in the file's index."""

from collections.abc import Iterator
from itertools import chain, dropwhile, pairwise
from typing import NamedTuple

import numpy as np

from bgsub.media.ffmpeg.decoding import Stamp
from bgsub.media.ffmpeg.index import REORDERED_FRAMES, SAME_STAMP, Index, Landing

Decoded = Iterator[tuple[np.ndarray, Stamp]]


class MissedLandingError(Exception):
    """A seek did not come down where the index said it would."""


class Numbered(NamedTuple):
    number: int
    data: np.ndarray
    stamp: Stamp | None  # None if `data` is a neighbour's, which stands in


class RisingTimes:
    """Makes timestamps rise: after a step back, later frames follow on at the nominal rate."""

    def __init__(self, rate: float):
        self._interval = 1 / rate
        self._shift = 0.0
        self.last: float | None = None

    def place(self, stamp: float, frames_on: int = 1) -> float:
        time = stamp + self._shift
        if self.last is None:
            self._shift += max(-time, 0)
            time = max(time, 0)
        elif time <= self.last - REORDERED_FRAMES * self._interval:
            time = self.last + frames_on * self._interval
            self._shift = time - stamp
        elif time <= self.last:  # a repeated or swapped stamp must not delay all that follow
            time = self.last + min(0.001, self._interval / 2)
        self.last = time
        return time

    def resume(self, time: float, stamp: float) -> None:
        """Let `stamp` mean `time` from here on."""
        self._shift = time - stamp


def every_frame(
    frames: Decoded, index: Index, landing: Landing | None, is_followed: bool
) -> Iterator[Numbered]:
    """A frame for each number. A file that `is_followed` by another is filled up to its end."""
    due = landing.number if landing else index.first
    if due:  # decoding may have begun at an earlier key frame
        begins = index.stamp_of(due) - SAME_STAMP
        frames = dropwhile(lambda frame: frame[1].time < begins, frames)
    last = None
    for frame, following in pairwise(chain(frames, [None])):
        assert frame
        data, stamp = frame
        number = _number(index, max(due, index.unshown), stamp, following and following[1])
        if landing and last is None and number != due:
            raise MissedLandingError
        if number is not None:
            yield from _stand_ins(data if last is None else last, due, number)
            yield Numbered(number, data, stamp)
            last = data
            due = number + 1
    if is_followed and last is not None:
        yield from _stand_ins(last, due, index.frames)


def some_frames(frames: Decoded, index: Index) -> Iterator[Numbered]:
    """Number the frames that are left once ffmpeg has thinned them out."""
    for data, stamp in frames:
        counted = index.unshown + stamp.number
        number = index.number_of(stamp.time, counted)
        if number is not None or not index.can_seek:  # after a seek, the count means nothing
            yield Numbered(counted if number is None else number, data, stamp)


def timed(frames: Iterator[Numbered], index: Index) -> Iterator[tuple[Numbered, float]]:
    """Each frame with its time, by the index.

    A frame that cannot be found there goes by its own stamp.
    """
    timeline = RisingTimes(index.rate)
    shift = -index.origin
    before = 0
    for frame in frames:
        number = frame.number
        is_listed = index.is_stamped and index.first <= number < index.frames
        if index.fps:
            time = float(index.steadied(number / index.fps))
        elif frame.stamp and not is_listed:
            time = frame.stamp.time + shift
        else:
            time = index.time_of(number)
            shift = time - index.stamp_of(number)
        yield frame, timeline.place(time, number - before)
        before = number


def _number(index: Index, due: int, stamp: Stamp, following: Stamp | None) -> int | None:
    """A frame's number, by its stamp, or else the one that is `due`.

    None for a frame that the index lacks. Damage can give a frame any stamp, so the following one
    must bear a leap out.
    """
    own = index.number_of(stamp.time, due)
    if own == due or not index.is_stamped:
        return due
    after = index.number_of(following.time, due) if following else None
    if own is not None and own > due and (after is None or after >= own):
        return own
    return None if after is not None and after <= due else due


def _stand_ins(data: np.ndarray, first: int, end: int) -> Iterator[Numbered]:
    return (Numbered(number, data, None) for number in range(first, end))
