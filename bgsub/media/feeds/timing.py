"""Number and time a stream's frames through all its connections, and tie them to the clock."""

import math
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from bgsub.media.feeds.connection import Connection
from bgsub.media.feeds.piped import FASTEST_RATE
from bgsub.media.ffmpeg.decoding import Stamp, without_wild_times
from bgsub.media.ffmpeg.index import usual_rate
from bgsub.media.ffmpeg.numbering import RisingTimes
from bgsub.media.picture import Picture
from bgsub.media.source import Outage

RATE_FRAMES = 5  # from whose arrivals a rate is measured
MOST_BURST_FRAMES = 50  # that may come at once before them
OPENING_FRAMES = 12  # at most, whose stamps give a rate
OPENING_SECONDS = 0.5  # which are enough for that
OPENING_RATE_ERROR = 0.3  # of a rate from so few frames
REPLAY_FRAMES = 10_000  # remembered, since HLS begins a few segments back when it reconnects

Frames = Iterable[tuple[Picture, Stamp]]

CLOCK_SLEW = 0.01  # seconds a second by which a camera's drift from the wall clock is corrected
JUMP_SECONDS = 2.0  # a stamp that steps this far, and into the future, marks no real time
LEAST_STEP = 0.002  # seconds between frames that arrive together
LATE_INTERVALS = 3  # more than a network's jitter
PACE_MEMORY = 20  # frames over which the usual interval is averaged

Item = TypeVar("Item")


class Arrival(NamedTuple):
    at: float  # by the monotonic clock
    has_queued: bool = False  # it came late, with the next right behind it


class Pacer:
    """Gives a stream's frames their times.

    Times count from the first frame, which was filmed at `began` by the monotonic clock. Where
    stamps cannot be trusted, `by_arrival` stands in for `by_stamp`.
    """

    def __init__(self, rate: float, began: float, delay: float = 0.0):
        """`delay` is how long frames take to reach the server, if it says so."""
        self._timeline = RisingTimes(rate)
        self._interval = 1 / rate
        self._began = began
        self._delay = delay
        self._last_stamp: float | None = None  # of this connection
        self._last_arrival = 0.0

    @property
    def last(self) -> float:
        return self._timeline.last or 0.0

    def now(self) -> float:
        """The time of a frame that was filmed this moment."""
        return time.monotonic() - self._began

    def wall_clock(self, seconds: float) -> datetime:
        """The time of day at these seconds of the stream.

        Read anew each time, since the machine's clock and its offset may be changed.
        """
        moment = time.time() - self.now() - self._delay + seconds
        return datetime.fromtimestamp(moment).astimezone()

    def rejoin(self, stamp: float, filmed: float) -> None:
        """A new connection begins with this stamp. The outage stays in the timeline."""
        is_first = self._timeline.last is None
        at = 0.0 if is_first else max(filmed - self._began, self.last + self._interval)
        self._timeline.resume(at, stamp)
        self._last_stamp = None

    def as_stamped(self, stamp: float) -> float:
        """The time of a file's frame, which has nothing to do with the wall clock."""
        self._last_stamp = stamp
        return self._timeline.place(stamp)

    def by_stamp(
        self, stamp: float, arrival: Arrival, in_bursts: bool, resumed_at: float | None = None
    ) -> float:
        """A frame's time by its stamp, checked against its arrival.

        Frames that come `in_bursts` say little by when they arrive.
        Their sender may say when it last `resumed_at`, by the monotonic clock.
        """
        if self._last_stamp is None:
            self._last_arrival = arrival.at
            return self.as_stamped(stamp)
        last = self.last
        step = stamp - self._last_stamp
        now = arrival.at - self._began
        waited = arrival.at - self._last_arrival
        jitter = LATE_INTERVALS * self._interval
        has_jumped = step > max(JUMP_SECONDS, jitter) and last + step > now + JUMP_SECONDS
        # A muxer holds its stamps still when the camera's clock is set back.
        is_stuck = abs(step) < LEAST_STEP and now - last > jitter
        if has_jumped or is_stuck or step < -max(JUMP_SECONDS, jitter):
            passed = (resumed_at or -math.inf) - self._began - last if in_bursts else waited
            self._timeline.resume(last + max(self._interval, passed), stamp)
        placed = self.as_stamped(stamp)
        self._last_arrival = arrival.at
        most = CLOCK_SLEW * (placed - last)
        # An early frame proves drift, but a late one may only have been held up on its way.
        self._began += max(-most, min(now - placed, most / 10))
        return placed

    def by_arrival(self, arrival: Arrival) -> float:
        """A frame's time by its arrival.

        Frames that queued while nothing was read were filmed at the usual pace.
        """
        if self._timeline.last is None:
            return self._timeline.place(0.0)
        step = max(arrival.at - self._began - self.last, LEAST_STEP)
        if arrival.has_queued:
            step = min(step, self._interval)
        elif step > LEAST_STEP:
            usual = min(step, LATE_INTERVALS * self._interval)
            self._interval += (usual - self._interval) / PACE_MEMORY
        self._timeline.resume(self.last + step, 0.0)
        return self._timeline.place(0.0)

    def watch(self, frames: Iterable[Item]) -> Iterator[tuple[Item, Arrival]]:
        """The frames with their arrivals, for `by_arrival`.

        A late frame waits for the next, which shows whether it had queued.
        """
        held: list[tuple[Item, float]] = []
        for frame in frames:
            now = time.monotonic()
            for earlier, at in held:
                yield earlier, Arrival(at, has_queued=now - at < self._interval / 2)
            is_late = now - self._began - self.last > LATE_INTERVALS * self._interval
            held = [(frame, time.monotonic())] if is_late else []
            if not is_late:
                yield frame, Arrival(now)
        for earlier, at in held:
            yield earlier, Arrival(at)


class Timing:
    """Numbers and times the frames of a stream's connections.

    Frames go by `fps` if the user gave that, else by their stamps, else by their arrival.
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
        """A connection's frames, with their numbers and times.

        `filmed` is when the connection's first frame was, by the monotonic clock.
        """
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
    """Measure the rate of frames that go by arrival.

    Returns the rate if it shows, and the signals that it took. The first frames waited while ffmpeg
    looked at them, and come all at once.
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
