"""Open an input, and pass its frames through the analyser that the settings ask for."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from bgsub.errors import InputError, SettingsError
from bgsub.media.clock import GIVEN, Clock
from bgsub.media.feeds.stream import Expectation, Stream
from bgsub.media.joining import Joined
from bgsub.media.opening import Clip, open_clip
from bgsub.media.parts import parts_of
from bgsub.media.source import Outage, Recording, Source, Span
from bgsub.options.addresses import is_stream, is_url, public_name, remember
from bgsub.options.settings import Settings, seconds
from bgsub.options.values import parse_clock, timecode
from bgsub.outputs.result import Logged, Result
from bgsub.pipeline.analysis.areas import watched_area, zone_areas
from bgsub.pipeline.analysis.live import LiveAnalyser
from bgsub.pipeline.analysis.sections import RecordingAnalyser
from bgsub.runtime.progress import Progress
from bgsub.runtime.stopping import check_stop
from bgsub.runtime.threads import read_ahead, usable_cores
from bgsub.tracking.activity import Activity
from bgsub.tracking.observation import Observer
from bgsub.tracking.records import EventUpdate

# With fewer, ffmpeg keeps the spare core busy, and Python's threads only contend for its lock.
OVERLAP_THREADS = 3
QUEUE_PIXELS = 4_000_000  # of frames waiting between two stages
SHORTEST_QUEUE = 2  # frames, however large they are
LONGEST_QUEUE = 12


class Analysis:
    """An open input, with its analyser and its events.

    Opening checks the input and the settings against it. `close` frees everything.
    """

    def __init__(
        self,
        clip: Clip,
        settings: Settings,
        draws_background: bool,
        progress: Progress,
        expected: Expectation | None = None,
    ):
        self.threads = usable_cores(settings.threads)
        source = open_source(clip, settings, self.threads, expected)
        self.source = source
        if not settings.clock:
            source.warn_of_clock()
        self.queue_depth = _queue_depth(source, self.threads)
        self.progress = progress
        try:
            watched = watched_area(settings, source.name, source.size, source.pixel_aspect)
            zones = zone_areas(settings, source.name, source.size, source.pixel_aspect)
            self.analyser = self._analyser_for(settings, watched, draws_background)
        except BaseException:
            source.close()
            raise
        self.activity = Activity(settings, source.size, source.interval, source.snapshots, zones)
        self.observer: Observer | None = None  # until events are asked for
        self.signals = self._signals()

    @property
    def results(self) -> Iterator[Result]:
        """The `signals`, without a stream's outages."""
        return (one for one in self.signals if isinstance(one, Result))

    def find_events(self, needs_silhouettes: bool = False) -> None:
        """Ask for events, before the first frame. Without this, `follow` has no news."""
        watched = self.analyser.watched
        self.observer = Observer(self.source.size, watched, self.activity.zones, needs_silhouettes)

    def follow(self, frame: Result | Logged) -> EventUpdate:
        """Bring the tracks and events up to this frame, and return what that settles."""
        if isinstance(frame, Logged):
            return self.activity.add(frame.observation) if frame.observation else EventUpdate()
        return self.activity.add(frame.observed(self.observer)) if self.observer else EventUpdate()

    def close(self) -> None:
        self.signals.close()
        self.warn_of_lapses()
        self.source.close()

    def warn_of_lapses(self) -> None:
        diagnostics = self.analyser.diagnostics
        for lapses in (diagnostics.lost, diagnostics.unexplained):
            if warning := lapses.warning():
                self.source.warn(warning)

    def _analyser_for(
        self, settings: Settings, watched: np.ndarray | None, draws_background: bool
    ) -> LiveAnalyser | RecordingAnalyser:
        source = self.source
        if settings.live:
            analyser = LiveAnalyser(source.size, settings, watched, source.levels)
            analyser.take_pace_from(source)
            return analyser
        return RecordingAnalyser(source, settings, watched, draws_background)

    def _signals(self) -> Generator[Result | Outage, None, None]:
        source = self.source
        count = 0
        with closing(self._analysed()) as signals:
            for signal in signals:
                if isinstance(signal, Result):
                    count += 1
                    self.progress("separating", count, source.expected_frames)
                check_stop()
                yield signal
        self.warn_of_lapses()
        if not count:
            after = f" from {timecode(source.span.start)} on" if source.span.start else ""
            raise InputError(f"{source.name}: has no frames{after}")

    def _analysed(self) -> Generator[Result | Outage, None, None]:
        source = self.source
        analyser = self.analyser
        depth = self.queue_depth
        if isinstance(analyser, RecordingAnalyser):
            yield from analyser.results(self.progress, self.threads, depth)
            return
        reduced = (
            one if isinstance(one, Outage) else (one, one.reduced(analyser.working_size))
            for one in source.signals()
        )
        with closing(read_ahead(reduced, depth, source.interrupt)) as frames:
            for one in frames:
                if isinstance(one, Outage):
                    yield one
                else:
                    picture, frame = one
                    yield analyser.step(picture, frame.planes)


def _queue_depth(source: Source, threads: int) -> int:
    """The frames that may wait between two stages. With 0, the stages share one thread."""
    if threads < OVERLAP_THREADS and isinstance(source, Recording):
        return 0
    width, height = source.size
    return max(SHORTEST_QUEUE, min(LONGEST_QUEUE, QUEUE_PIXELS // (width * height)))


def check_stream(address: str, settings: Settings) -> None:
    remember([address])
    if not settings.live:
        raise SettingsError(f"{public_name(address)}: a stream can be read only with --live")


def open_source(
    clip: Clip, settings: Settings, threads: int, expected: Expectation | None = None
) -> Source:
    span = Span(seconds(settings.start), seconds(settings.end), settings.every)
    source: Source
    if isinstance(clip, str):
        remember([clip])
    if settings.join:
        source = Joined(parts_of(clip), span, threads, settings.fps)
    elif isinstance(clip, str) and is_stream(clip):
        check_stream(clip, settings)
        source = Stream(clip, span, threads, settings, expected or Expectation())
    elif isinstance(clip, str) and is_url(clip) and not os.path.exists(clip):
        raise InputError(f"{public_name(clip)}: not a kind of URL that bgsub reads")
    else:
        source = open_clip(clip, span, threads, settings.fps)
    if settings.clock:
        source.clock = Clock(parse_clock(settings.clock), GIVEN)
    return source
