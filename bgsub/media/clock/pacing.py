"""Give a stream's frames their times, and tie those to this machine's clock."""

import math
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple, TypeVar

from bgsub.media.ffmpeg.numbering import RisingTimes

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
    """Times count from the first frame, which was filmed at `began` by the monotonic clock.

    Where stamps cannot be trusted, `by_arrival` stands in for `by_stamp`.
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
        """Read anew each time, since the machine's clock and its offset may be changed."""
        moment = time.time() - self.now() - self._delay + seconds
        return datetime.fromtimestamp(moment).astimezone()

    def rejoin(self, stamp: float, filmed: float) -> None:
        """A new connection begins with this stamp. The outage stays in the timeline."""
        is_first = self._timeline.last is None
        at = 0.0 if is_first else max(filmed - self._began, self.last + self._interval)
        self._timeline.resume(at, stamp)
        self._last_stamp = None

    def as_stamped(self, stamp: float) -> float:
        """For a file, which has nothing to do with the wall clock."""
        self._last_stamp = stamp
        return self._timeline.place(stamp)

    def by_stamp(
        self, stamp: float, arrival: Arrival, in_bursts: bool, resumed_at: float | None = None
    ) -> float:
        """Frames that come `in_bursts` say little by when they arrive.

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
        """Frames that queued while nothing was read were filmed at the usual pace."""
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
        """For `by_arrival`. A late frame waits for the next, which shows whether it had queued."""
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
