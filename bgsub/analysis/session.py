"""Open an input, and pass its frames through the analysis that the settings ask for."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.areas import watched_area, zone_areas
from bgsub.analysis.live import Live
from bgsub.analysis.recording import FORESIGHT, Recording
from bgsub.analysis.result import Result
from bgsub.errors import InputError, SettingsError
from bgsub.events.activity import Activity
from bgsub.events.records import Moment, News
from bgsub.options.addresses import is_stream, is_url, public_name, remember
from bgsub.options.settings import Settings, seconds
from bgsub.options.times import parse_clock, timecode
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import available_cores, read_ahead
from bgsub.sources.clock.trust import GIVEN, Clock
from bgsub.sources.joining.joined import Joined
from bgsub.sources.joining.order import parts_of
from bgsub.sources.opening import Clip, open_clip
from bgsub.sources.source import Outage, Source, Span
from bgsub.sources.streams import Expectation, Stream
from bgsub.sources.videofile import VideoFile

MOST_THREADS = 8  # each decoder thread holds frames of its own, and more gain nothing
# With fewer, ffmpeg keeps the spare core busy, and Python's threads only contend for its lock.
OVERLAP_THREADS = 3
FAR_APART = 0.4  # seconds between frames, from which movement can hardly be followed
QUEUE_PIXELS = 4_000_000  # of frames waiting between two stages


class Session:
    """Opening checks the input and the settings against it. `close` frees everything."""

    def __init__(
        self,
        clip: Clip,
        settings: Settings,
        draws_background: bool,
        progress: Progress,
        expected: Expectation | None = None,
    ):
        self.threads = settings.threads or min(available_cores(), MOST_THREADS)
        self.source = source = open_source(clip, settings, self.threads, expected)
        self.queue_depth = max(2, min(12, QUEUE_PIXELS // (source.size[0] * source.size[1])))
        if self.threads < OVERLAP_THREADS and isinstance(source, VideoFile | Joined):
            self.queue_depth = 0
        self.progress = progress
        self.analysis: Analysis
        try:
            picture = source.name, source.size, source.pixel_aspect
            watched, zones = watched_area(settings, *picture), zone_areas(settings, *picture)
            if settings.live:
                self.analysis = Live(source.size, settings, watched, source.levels)
            else:
                self.analysis = Recording(source, settings, watched, draws_background, progress)
        except BaseException:
            source.close()
            raise
        self.analysis.snapshots = source.snapshots
        self.analysis.search.tracker.snapshots = (
            source.interval >= FAR_APART or 0 < (source.expected_frames or 0) <= FORESIGHT
        )
        self.activity = Activity(
            settings, source.size, source.interval, source.snapshots, watched, zones
        )
        self.signals = self._signals()

    @property
    def results(self) -> Iterator[Result]:
        """The `signals`, without a stream's outages."""
        return (one for one in self.signals if isinstance(one, Result))

    def follow(self, result: Result) -> News:
        """Bring the tracks and events up to this result. Only runs that want them call it."""
        picture = result.picture
        if (step := result.camera_step) is not None:
            self.activity.follow_camera(step)
        now = Moment(picture.index, picture.time)
        return self.activity.add(
            now,
            result.sightings,
            result.ended,
            result.uncut_mask,
            result.reading,
            picture.after_gap,
        )

    def close(self) -> None:
        self.signals.close()
        self._warn_of_lapses()
        self.analysis.close()
        self.source.close()

    def _warn_of_lapses(self) -> None:
        for lapses in (self.analysis.lost, self.analysis.unexplained):
            if warning := lapses.warning():
                self.source.warn(warning)

    def _signals(self) -> Generator[Result | Outage, None, None]:
        source, count = self.source, 0
        with closing(self._analysed()) as signals:
            for signal in signals:
                if isinstance(signal, Result):
                    count += 1
                    self.progress("separating", count, source.expected_frames)
                yield signal
        self._warn_of_lapses()
        if not count:
            after = f" from {timecode(source.span.start)} on" if source.span.start else ""
            raise InputError(f"{source.name}: has no frames{after}")

    def _analysed(self) -> Generator[Result | Outage, None, None]:
        source, analysis, depth = self.source, self.analysis, self.queue_depth
        reduced = (
            one if isinstance(one, Outage) else (one, one.planes(analysis.working_size))
            for one in source.signals()
        )
        with closing(read_ahead(reduced, depth, source.interrupt) if depth else reduced) as frames:
            for frame in frames:
                if signal := frame if isinstance(frame, Outage) else analysis.step(*frame):
                    yield signal
        yield from iter(analysis.release, None)


def check_stream(address: str, settings: Settings) -> None:
    remember([address])
    if not settings.live:
        raise SettingsError(f"{public_name(address)}: a stream can be read only with --live")


def open_source(
    clip: Clip, settings: Settings, threads: int, expected: Expectation | None = None
) -> Source:
    span = Span(seconds(settings.start), seconds(settings.end), settings.every)
    source: Source
    remember([clip] if isinstance(clip, str) else [])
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
    else:
        source.warn_of_clock()
    return source
