"""Inputs that can be read only once: standard input, cameras, and network streams."""

import math
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice

from bgsub.errors import InputError
from bgsub.options.addresses import public_name
from bgsub.options.times import timecode
from bgsub.runtime.threads import read_ahead
from bgsub.sources.clock.trust import WALL_CLOCK, Clock, seconds_between
from bgsub.sources.connection import SEGMENT_SECONDS, SEGMENTED, Connection, Request
from bgsub.sources.picture import Picture
from bgsub.sources.source import Location, Source, Span, Timeline

SILENCE_SECONDS = 10.0  # longer than any camera's gap between key frames
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 8.0
BACKLOG_BYTES, BACKLOG_FRAMES = 200 << 20, 50
UNSTAMPED = ("mpjpeg", "mjpeg", "jpeg_pipe")  # their frames are timed as they arrive
RATE_FRAMES = 5  # of those, to measure their rate
REPLAY_FRAMES = 10_000  # remembered, since HLS begins a few segments back when it reconnects
CLOCK_SLEW = 0.01  # seconds a second by which a camera's drift from the wall clock is corrected


class Stream(Source):
    """Connects at once. A stream that drops is tried again for `reconnect` seconds."""

    def __init__(
        self,
        address: str,
        span: Span,
        threads: int,
        reconnect: float,
        fps: float | None = None,
        insecure: bool = False,
    ):
        super().__init__(public_name(address), span)
        self._request = Request(
            address,
            threads,
            SILENCE_SECONDS,
            insecure,
            fps or Request._field_defaults["camera_rate"],
        )
        self._reconnect, self._fps = reconnect, fps
        self._stopping = threading.Event()
        self._connection: Connection | None = None
        self._timeline = Timeline(self.rate)
        self._finite, self._timed_on_arrival = address == "-", False
        self._count = 0
        self._began = 0.0  # the monotonic clock at the stream's time 0
        self._earlier = 0, 0.0  # the frames and seconds of earlier runs, which this one follows
        self._seen: OrderedDict[tuple[float, int], None] = OrderedDict()
        self._pictures = self._receive()
        self._first = list(islice(self._pictures, 1))
        if not self._first:
            raise InputError(f"{self.name}: no video arrived ({self._failure})")
        self.first = self._first[0]
        self.clock = Clock(self._wall_clock(0), WALL_CLOCK)
        if self._timed_on_arrival:
            self._first += islice(self._pictures, RATE_FRAMES - 1)
            if len(later := self._first[1:]) > 1:  # the first waited while ffmpeg looked at it
                self.rate = min((len(later) - 1) / (later[-1].time - later[0].time), 120)

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        depth = min(BACKLOG_FRAMES, 2 + BACKLOG_BYTES // self.first.data.nbytes)
        return read_ahead(self._wanted(), depth, self.interrupt, self._drop_if_late)

    def carry_on(self, frame: int, seconds: float, clock: str) -> None:
        """Follow a run that ended just before this frame and time. The outage counts."""
        assert self.clock
        outage = seconds_between(datetime.fromisoformat(clock), self.clock.start) if clock else 0
        self._earlier = frame, seconds + max(outage or 0, 0)
        self.clock = self.clock._replace(start=self.clock.at(-self._earlier[1]) or self.clock.start)

    def locate(self, time: float) -> Location:
        if self.clock and self.clock.origin == WALL_CLOCK:
            return Location(self.name, time, self._wall_clock(time - self._earlier[1]))
        return super().locate(time)

    def interrupt(self) -> None:
        self._stopping.set()
        if self._connection:
            self._connection.process.kill()

    def close(self) -> None:
        self.interrupt()
        self._pictures.close()

    @property
    def _failure(self) -> str:
        return (self._connection and self._connection.failure) or (
            "it ended" if self._count else "it is empty"
        )

    def _wall_clock(self, seconds: float) -> datetime:
        """Read anew each time, since the machine's clock and its offset may be changed."""
        return datetime.fromtimestamp(
            time.time() - time.monotonic() + self._began + seconds
        ).astimezone()

    def _wanted(self) -> Generator[Picture, None, None]:
        seen, (frames, seconds) = 0, self._earlier
        with closing(self._pictures):
            for picture in chain(self._first, self._pictures):
                if self.span.has_ended(picture.time):
                    return
                if self.span.has_begun(picture.time):
                    if seen % self.span.every == 0:
                        yield replace(
                            picture, index=picture.index + frames, time=picture.time + seconds
                        )
                    seen += 1

    def _drop_if_late(self, picture: Picture) -> bool:
        """A sender that runs ahead of the clock is a file, and can wait. So can a segment."""
        assert self._connection
        late = (
            picture.time - self._earlier[1]
            < time.monotonic() - self._began + self._timed_on_arrival
        )
        if self._connection.header.container in SEGMENTED:
            late = (
                picture.time - self._earlier[1] < time.monotonic() - self._began - SEGMENT_SECONDS
            )
        self.dropped += late and not self._finite
        return late and not self._finite

    def _receive(self) -> Generator[Picture, None, None]:
        yield from self._connect()
        if not self._count and self._connection and (rate := self._connection.offered_rate()):
            self._request = self._request._replace(camera_rate=rate)
            yield from self._connect()
        # After a power cut, the camera may be the last to start.
        while (self._count or self._reconnect == math.inf) and not (
            self._finite or self._stopping.is_set()
        ):
            before = self._count
            if before:
                self.warn(
                    f"the stream dropped at {timecode(self._timeline.last or 0)}; reconnecting"
                )
            else:
                self.warn(f"no video yet ({self._failure}); trying again")
            deadline, pause = time.monotonic() + self._reconnect, FIRST_RETRY_SECONDS
            while self._count == before:
                if time.monotonic() + pause > deadline:
                    self.report_damage(f"gave up reconnecting ({self._failure})")
                    return
                if self._stopping.wait(pause):
                    return
                pause = min(2 * pause, LONGEST_RETRY_SECONDS)
                yield from self._connect()

    def _connect(self) -> Iterator[Picture]:
        self._connection = connection = Connection(self._request)
        is_fresh = True
        with connection.process:
            for picture, stamp in () if self._stopping.is_set() else connection.frames():
                if not self._count:
                    self._begin(connection, picture)
                if connection.header.container in SEGMENTED and self._is_replay(
                    picture, connection.header.start + stamp.time
                ):
                    continue
                if stamp.damaged and self._finite:
                    self.report_damage(f"damaged near {timecode(round(self._timeline.last or 0))}")
                placed = self._place(self._count / self._fps if self._fps else stamp.time, is_fresh)
                self._count, is_fresh = self._count + 1, False
                yield replace(picture, index=self._count - 1, time=placed)
        is_cut = connection.failure or connection.log.damaged
        if self._finite and self._count and is_cut and not self._stopping.is_set():
            self.report_damage(f"cut short at {timecode(self._timeline.last or 0)}")

    def _begin(self, connection: Connection, picture: Picture) -> None:
        header = connection.header
        self.size, self.pixel_aspect = picture.size, connection.pixel_aspect
        self.rate = self._fps or header.rate
        self._request, self._timeline = self._request._replace(size=self.size), Timeline(self.rate)
        self._finite |= bool(header.duration)
        self._timed_on_arrival = header.container in UNSTAMPED and not (self._finite or self._fps)
        self._began = time.monotonic()

    def _place(self, stamp: float, is_fresh: bool) -> float:
        """The frame's time in the stream."""
        now, last = time.monotonic() - self._began, self._timeline.last
        if last is None:
            self._timeline.resume(0, stamp)
        elif self._timed_on_arrival:
            self._timeline.resume(max(now, last + 0.002), stamp)
        elif is_fresh:  # the outage stays in the timeline
            self._timeline.resume(max(now, last + 1 / self.rate), stamp)
        placed = self._timeline.place(stamp)
        if last is not None and not self._finite:
            most = CLOCK_SLEW * (placed - last)
            self._began += max(-most, min(now - placed, most / 10))  # a late frame proves little
        return placed

    def _is_replay(self, picture: Picture, stamp: float) -> bool:
        key = round(stamp, 3), zlib.crc32(picture.data[::8].tobytes())
        if key in self._seen:
            return True
        self._seen[key] = None
        if len(self._seen) > REPLAY_FRAMES:
            self._seen.popitem(last=False)
        return False
