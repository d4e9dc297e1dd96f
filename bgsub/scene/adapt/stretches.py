"""Divide a recording into stretches of time, each with samples for its own model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsub.scene.adapt.views import Change, View, Watch
from bgsub.scene.learn.samples import packed
from bgsub.scene.light import is_blank, thumbnail

T = TypeVar("T")

STRETCH_SECONDS = 120.0  # daylight changes little in this time, and most passers-by move on
OVERLAP_SECONDS = 30.0  # a stretch's samples reach this far into the next
SAMPLES = 100
# Enough for a stretch that starts from the last one's background. In a time lapse, a stretch
# lasts as long as it takes to get these.
FEWEST_SAMPLES = 50


class Timed(NamedTuple, Generic[T]):
    number: int  # among the looks
    time: float
    item: T


def _add_evenly(kept: list[Timed[T]], new: Timed[T], most: int) -> None:
    """Keep at most `most`, by letting go of the one with the closest neighbours."""
    kept.append(new)
    if len(kept) > most:
        numbers = np.array([one.number for one in kept])
        del kept[1 + int(np.argmin(numbers[2:] - numbers[:-2]))]


@dataclass
class Stretch(Generic[T]):
    """It begins at `time`, or where `change` falls if the view changed."""

    time: float
    change: Change | None = None
    most_samples: int = SAMPLES
    samples: list[Timed[np.ndarray]] = field(default_factory=list)  # packed
    originals: list[Timed[T]] = field(default_factory=list)  # a few frames at full size

    def split(self, last: float, following: "Stretch[T]") -> "Stretch[T]":
        """Share out the samples: up to the time `last` stay, from `following.time` go on."""
        following.samples = [one for one in self.samples if one.time >= following.time]
        following.originals = [one for one in self.originals if one.time >= following.time]
        self.samples = [one for one in self.samples if one.time <= last]
        self.originals = [one for one in self.originals if one.time <= last]
        return following


class Planner(Generic[T]):
    """Iterate over it for each stretch, with the next one's start (None for the last)."""

    def __init__(self, frames: Iterable[tuple[float, np.ndarray, T]], originals: int):
        self._frames, self._originals = frames, originals
        self.watch = Watch()

    def __iter__(self) -> Iterator[tuple[Stretch[T], Stretch[T] | None]]:
        stretch: Stretch[T] | None = None
        blank = None
        for number, (time, frame, original) in enumerate(self._frames):
            stretch = stretch or Stretch(time)
            sample = Timed(number, time, packed(frame))
            if is_blank(small := thumbnail(frame)):
                blank = sample
                continue
            _add_evenly(stretch.samples, sample, stretch.most_samples)
            if self._originals:
                _add_evenly(stretch.originals, Timed(number, time, original), self._originals)
            change = self.watch.add(View(frame, time, small)) if self.watch.is_due(time) else None
            if change:
                following = Stretch[T](change.after.time, change)
                stretch.split(change.before.time, following)
            elif time - stretch.time > STRETCH_SECONDS + OVERLAP_SECONDS and (
                len(stretch.samples) >= FEWEST_SAMPLES
            ):
                begins = next(one for one in stretch.samples if one.time >= time - OVERLAP_SECONDS)
                following = stretch.split(time, Stretch(begins.time, None, FEWEST_SAMPLES))
            else:
                continue
            following.samples = following.samples or [sample]
            if stretch.samples:
                yield stretch, following
            stretch = following
        if stretch:
            stretch.samples = stretch.samples or ([blank] if blank else [])
            yield stretch, None
