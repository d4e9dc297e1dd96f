"""Inputs that can be read only once: standard input, cameras, and network streams."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from bgsub.errors import InputError
from bgsub.media.clock import WALL_CLOCK, Clock, seconds_since
from bgsub.media.feeds.connection import SEGMENT_SECONDS, Connection, Request
from bgsub.media.feeds.piped import Pipe, is_piped
from bgsub.media.feeds.playlist import Lag
from bgsub.media.feeds.relay import Relay
from bgsub.media.feeds.timing import Frames, Pacer, Timing, measure_rate, opening_of, stamped_rate
from bgsub.media.ffmpeg.decoding import Stamp
from bgsub.media.ffmpeg.index import is_pause
from bgsub.media.picture import Picture
from bgsub.media.source import Location, Outage, Source, Span
from bgsub.options.addresses import public_name, with_escaped_login
from bgsub.options.settings import Settings, seconds
from bgsub.options.values import timecode
from bgsub.runtime.notices import Notices
from bgsub.runtime.threads import await_call, read_ahead
from bgsub.scene.geometry import Size

SILENCE_SECONDS = 10.0  # with no video; a network's hiccup is shorter
FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 8.0
BACKLOG_BYTES = 200 << 20
BACKLOG_FRAMES = 50
CALM_SECONDS = 60.0  # with no frame dropped, after which the next one is warned of again

Signal = Picture | Outage


@dataclass(frozen=True)
class Expectation:
    """What a run brings to its stream, before there is any picture."""

    warnings: Notices = field(default_factory=Notices)
    size: Size | None = None  # to which frames are scaled, with this `pixel_aspect`
    pixel_aspect: float = 1.0
    on_silence: Callable[[Outage], None] = lambda outage: None  # after each vain first attempt


class Stream(Source):
    """A live source: a camera, a URL or standard input.

    Connects at once. A stream that drops is tried again for `reconnect` seconds.
    """

    clock: Clock  # a stream always has one
    first: Picture
    _timing: Timing
    _read_early: list[Signal]

    def __init__(
        self, address: str, span: Span, threads: int, settings: Settings, expected: Expectation
    ):
        super().__init__(public_name(address), span)
        self.warnings = expected.warnings
        self._expected = expected
        address = with_escaped_login(address)
        self._request = Request(address, threads, SILENCE_SECONDS, settings.insecure)
        self._request = self._request._replace(
            camera_rate=settings.fps or self._request.camera_rate, size=expected.size
        )
        if address == "-" and is_piped() and not settings.fps:
            self._request = self._request._replace(pipe=Pipe())
        if address.lower().startswith("http"):
            relay = Relay(address, settings.insecure, self._request.first_silence)
            self._request = self._request._replace(relay=relay)
        self._reconnect = seconds(settings.reconnect)
        self._fps = settings.fps
        self._stopping = threading.Event()
        self._connection: Connection | None = None
        self._has_dropped = False
        self._count = 0
        self._dropped_at = -math.inf
        self._earlier_frames = 0  # of earlier runs, which this one follows
        self._earlier_seconds = 0.0
        self._signals = self._receive()
        try:
            await_call(self._open, self.interrupt)
        except BaseException:
            self.close()
            raise

    def signals(self) -> Generator[Signal, None, None]:
        depth = min(BACKLOG_FRAMES, 2 + BACKLOG_BYTES // self.first.data.nbytes)
        return read_ahead(self._wanted(), depth, self.interrupt, self._choose_to_drop)

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        with closing(self.signals()) as signals:
            yield from (one for one in signals if isinstance(one, Picture))

    def carry_on(self, frame: int, seconds: float, clock: str) -> float:
        """Follow a run that ended just before this frame and time. The outage counts.

        Returns the time of the first frame.
        """
        self._earlier_frames = frame
        self._earlier_seconds = seconds + seconds_since(clock, self.clock.start)
        self.clock = self.clock._replace(
            start=self.clock.at(-self._earlier_seconds) or self.clock.start
        )
        return self._earlier_seconds

    def locate(self, time: float) -> Location:
        if self.clock.origin == WALL_CLOCK:
            return Location(self.name, time, self._pacer.wall_clock(time - self._earlier_seconds))
        return super().locate(time)

    def interrupt(self) -> None:
        self._stopping.set()
        if self._connection:
            self._connection.process.kill()

    def close(self) -> None:
        self.interrupt()
        self._signals.close()
        if self._request.relay:
            self._request.relay.close()
        if self._request.pipe:
            self._request.pipe.close()

    @property
    def _pacer(self) -> Pacer:
        return self._timing.pacer

    @property
    def _failure(self) -> str:
        if self._connection and self._connection.failure:
            return self._connection.failure
        return "it ended" if self._count else "it is empty"

    @property
    def _is_finite(self) -> bool:
        return not self._has_dropped and self._connection is not None and self._connection.is_finite

    def _open(self) -> None:
        """Wait for the first picture, and for as many more as it takes to know the rate."""
        self.first = self._await_picture()
        self.clock = Clock(self._pacer.wall_clock(0), WALL_CLOCK)
        self._read_early = [self.first]
        if self._timing.goes_by_arrival:
            rate, taken = measure_rate(self.first, self._signals)
            self.rate = rate or self.rate
            self._read_early += taken
            if self._request.pipe and not self._stopping.is_set():
                self.warn(  # a recording that comes slowly looks just the same
                    "its frames carry no times and come at a camera's pace, so they are "
                    "timed as they arrive; if it is a recording, give its rate with --fps"
                )

    def _await_picture(self) -> Picture:
        for signal in self._signals:
            if isinstance(signal, Picture):
                return signal
            self._expected.on_silence(signal)
        raise InputError(f"{self.name}: no video arrived ({self._failure})")

    def _wanted(self) -> Generator[Signal, None, None]:
        seen = 0
        frames = self._earlier_frames
        seconds = self._earlier_seconds
        early = self._read_early
        self._read_early = []
        after_gap = False
        last = self.first.time
        with closing(self._signals):
            for signal in chain(early, self._signals):
                if isinstance(signal, Outage):
                    after_gap = True
                    yield signal._replace(time=signal.time + seconds)
                elif self.span.has_ended(signal.time):
                    return
                elif self.span.has_begun(signal.time):
                    after_gap |= seen > 0 and is_pause(signal.time - last, self.rate)
                    last = signal.time
                    if seen % self.span.every == 0:
                        index = signal.index + frames
                        time = signal.time + seconds
                        yield replace(signal, index=index, time=time, after_gap=after_gap)
                        after_gap = False
                    seen += 1

    def _choose_to_drop(self, waiting: Sequence[Signal]) -> int | None:
        """Which waiting frame to drop. None if the sender can be made to wait, as a file can."""
        time = waiting[-1].time
        lateness = self._pacer.now() - (time - self._earlier_seconds)
        is_segmented = self._connection and self._connection.is_segmented
        allowed = SEGMENT_SECONDS if is_segmented else 0.0
        if self._is_finite or (lateness <= allowed and not self._timing.goes_by_arrival):
            return None
        if (place := most_dispensable(waiting)) is not None:
            if time > self._dropped_at + CALM_SECONDS:
                self.warn(
                    f"the analysis falls behind at {timecode(time)}, so frames are dropped evenly; "
                    "a smaller stream or --every 2 would help"
                )
            self.dropped += 1
            self._dropped_at = time
        return place

    def _should_reconnect(self) -> bool:
        if self._is_finite or self._stopping.is_set():
            return False
        if self._reconnect == math.inf:  # after a power cut, the camera may be the last to start
            return True
        return self._count > 0 and not self._has_ended

    @property
    def _has_ended(self) -> bool:
        return self._connection is not None and self._connection.has_ended

    def _receive(self) -> Generator[Signal, None, None]:
        yield from self._connect()
        if self._request.address == "-":
            return
        while self._should_reconnect():
            before = self._count
            if before:
                self._has_dropped = True
                lost_at = timecode(self._pacer.last + self._earlier_seconds)
                self.warn(f"the stream dropped at {lost_at}; reconnecting")
            else:
                self.warn(f"no video yet ({self._failure}); trying again")
            deadline = time.monotonic() + self._reconnect
            pause = FIRST_RETRY_SECONDS
            while self._count == before:
                now = max(self._pacer.now(), self._pacer.last) if before else 0
                yield Outage(now, self._failure)
                if time.monotonic() + pause > deadline:
                    self.report_damage(f"gave up reconnecting ({self._failure})")
                    return
                if self._stopping.wait(pause):
                    return
                pause = min(2 * pause, LONGEST_RETRY_SECONDS)
                yield from self._connect()

    def _connect(self) -> Iterator[Picture]:
        """The pictures of one connection.

        It tries a second time if a camera that refused one rate has offered another.
        """
        before = self._count
        connection = Connection(self._request)
        yield from self._play(connection)
        if self._count == before and (rate := connection.offered_rate()):
            self._request = self._request._replace(camera_rate=rate)
            yield from self._play(Connection(self._request))

    def _play(self, connection: Connection) -> Iterator[Picture]:
        self._connection = connection
        with connection.process:
            frames = iter(()) if self._stopping.is_set() else connection.frames()
            for first in islice(frames, 1):
                lag = connection.lag()
                opening = [first]
                if not self._count:
                    if not (self._fps or connection.lacks_stamps):
                        opening = opening_of(chain(opening, frames))
                    self._begin(connection, opening, lag)
                checked = self._checked(chain(opening, frames))
                for picture in self._timing.timed(connection, checked, lag.filmed):
                    self._count += 1
                    yield picture
        is_cut = (connection.failure or connection.log.damaged) and not self._stopping.is_set()
        if self._is_finite and self._count and is_cut:
            self.report_damage(f"cut short at {timecode(self._pacer.last)}")
        elif self._is_finite and (relay := self._request.relay) and relay.loss:
            self.report_damage(f"some of its segments are missing ({relay.loss})")

    def _begin(
        self, connection: Connection, opening: list[tuple[Picture, Stamp]], lag: Lag
    ) -> None:
        self.size = opening[0][0].size
        self.rate = self._fps or stamped_rate(opening, connection.header.rate)
        self.pixel_aspect = connection.pixel_aspect
        if self._expected.size and (sent := connection.header.size) != self.size:
            self.pixel_aspect = self._expected.pixel_aspect
            sizes = "{}x{}; frames are scaled to the earlier {}x{}".format(*sent, *self.size)
            self.warn(f"now sends {sizes}, so that zones and regions keep their places")
        self._request = self._request._replace(size=self.size)
        pacer = Pacer(self.rate, lag.filmed, lag.delay)
        self._timing = Timing(pacer, connection, self._fps, lambda: self._is_finite)

    def _checked(self, frames: Frames) -> Frames:
        """The frames, with damage reported if they are a file's.

        A camera's damaged frames are the network's doing, and no more than a glitch.
        """
        for picture, stamp in frames:
            if stamp.damaged and self._is_finite:
                self.report_damage(f"damaged near {timecode(round(self._pacer.last))}")
            yield picture, stamp


def most_dispensable(waiting: Sequence[Picture | Outage]) -> int | None:
    """The place of the frame whose loss leaves the smallest hole, so that all holes stay alike."""
    holes = []
    for place in range(1, len(waiting) - 1):
        before = waiting[place - 1]
        after = waiting[place + 1]
        if isinstance(waiting[place], Outage):
            continue
        if isinstance(before, Picture) and isinstance(after, Picture):
            holes.append((after.index - before.index, place))
    return min(holes)[1] if holes else None
