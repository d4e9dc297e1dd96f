"""Number and time a stream's frames, through all its connections."""

import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bgsub.media.clock.pacing import Arrival, Pacer
from bgsub.media.feeds.connection import Connection
from bgsub.media.feeds.piped import FASTEST_RATE
from bgsub.media.ffmpeg.decoding import Stamp, without_wild_times
from bgsub.media.ffmpeg.index import usual_rate
from bgsub.media.picture import Picture
from bgsub.media.source import Outage

RATE_FRAMES = 5  # from whose arrivals a rate is measured
MOST_BURST_FRAMES = 50  # that may come at once before them
OPENING_FRAMES = 12  # at most, whose stamps give a rate
OPENING_SECONDS = 0.5  # which are enough for that
OPENING_RATE_ERROR = 0.3  # of a rate from so few frames
REPLAY_FRAMES = 10_000  # remembered, since HLS begins a few segments back when it reconnects

Frames = Iterable[tuple[Picture, Stamp]]


class Timing:
    """Frames go by `fps` if the user gave that, else by their stamps, else by their arrival.

    `is_file` says whether the stream has so far behaved as a file does.
    """

    def __init__(
        self, pacer: Pacer, first: Connection, fps: float | None, is_file: Callable[[], bool]
    ):
        self.pacer = pacer
        self._fps = fps
        self._is_file = is_file
        self.goes_by_arrival = first.lacks_stamps and not (is_file() or fps)
        self._count = 0
        self._seen: OrderedDict[tuple[float, int], None] = OrderedDict()

    def timed(self, connection: Connection, frames: Frames, filmed: float) -> Iterator[Picture]:
        """`filmed` is when the connection's first frame was, by the monotonic clock."""
        if self.goes_by_arrival:
            times = self._by_arrival(frames)
        else:
            times = self._by_stamp(connection, frames, filmed)
        for picture, seconds in times:
            self._count += 1
            yield replace(picture, index=self._count - 1, time=seconds)

    def _by_arrival(self, frames: Frames) -> Iterator[tuple[Picture, float]]:
        for turn, ((picture, _), arrival) in enumerate(self.pacer.watch(frames)):
            if turn == 0:  # it is late by the outage, and not because it queued
                arrival = Arrival(arrival.at)
            yield picture, self.pacer.by_arrival(arrival)

    def _by_stamp(
        self, connection: Connection, frames: Frames, filmed: float
    ) -> Iterator[tuple[Picture, float]]:
        if connection.is_segmented:
            frames = self._without_replays(frames)
        for turn, (picture, stamp) in enumerate(without_wild_times(iter(frames), 0)):
            seconds = self._count / self._fps if self._fps else stamp.time
            if turn == 0:
                self.pacer.rejoin(seconds, filmed + stamp.time - connection.first_stamp)
            if self._is_file():
                yield picture, self.pacer.as_stamped(seconds)
            else:
                arrival = Arrival(time.monotonic())
                bursts = connection.is_segmented, connection.resumed_at
                yield picture, self.pacer.by_stamp(seconds, arrival, *bursts)

    def _without_replays(self, frames: Frames) -> Frames:
        for picture, stamp in frames:
            key = round(stamp.time, 3), zlib.crc32(picture.data[::8].tobytes())
            if key not in self._seen:
                self._seen[key] = None
                if len(self._seen) > REPLAY_FRAMES:
                    self._seen.popitem(last=False)
                yield picture, stamp


def opening_of(frames: Iterator[tuple[Picture, Stamp]]) -> list[tuple[Picture, Stamp]]:
    """The first frames, which show the rate. Most have waited while ffmpeg looked at them."""
    opening: list[tuple[Picture, Stamp]] = []
    for frame in islice(frames, OPENING_FRAMES):
        opening.append(frame)
        if len(opening) >= RATE_FRAMES and frame[1].time - opening[0][1].time >= OPENING_SECONDS:
            break
    return opening


def stamped_rate(opening: Frames, stated: float) -> float:
    steps = np.diff([stamp.time for _, stamp in opening])
    return usual_rate(steps, stated, OPENING_RATE_ERROR)


def measure_rate(
    first: Picture, signals: Iterator[Picture | Outage]
) -> tuple[float | None, list[Picture | Outage]]:
    """Of frames that go by arrival. Returns the rate if it shows, and the signals that it took.

    The first frames waited while ffmpeg looked at them, and come all at once.
    """
    times = [first.time]
    taken: list[Picture | Outage] = []
    for signal in islice(signals, MOST_BURST_FRAMES):
        taken.append(signal)
        if isinstance(signal, Outage):
            break
        is_in_burst = len(times) == 1 and signal.time - times[0] < 1 / FASTEST_RATE
        times = [signal.time] if is_in_burst else [*times, signal.time]
        if len(times) == RATE_FRAMES:
            break
    later = times[1:]
    if len(later) < 2:
        return None, taken
    return min((len(later) - 1) / (later[-1] - later[0]), FASTEST_RATE), taken
