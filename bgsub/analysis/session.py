"""Open an input, and pass its frames through the analysis that the settings ask for."""

import os
from collections.abc import Generator
from contextlib import closing
from itertools import chain, starmap

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.live import Live
from bgsub.analysis.recording import Recording
from bgsub.analysis.result import Result
from bgsub.errors import InputError, SettingsError
from bgsub.options.addresses import is_stream, public_name
from bgsub.options.settings import Settings, seconds
from bgsub.options.times import timecode
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import available_cores, read_ahead
from bgsub.sources.opening import Clip, open_clip
from bgsub.sources.regions import watched_area
from bgsub.sources.source import Source, Span
from bgsub.sources.streams import Stream
from bgsub.sources.videofile import VideoFile

MOST_THREADS = 8  # each decoder thread holds frames of its own, and more gain nothing
# With fewer, ffmpeg keeps the spare core busy, and Python's threads only contend for its lock.
OVERLAP_THREADS = 3
QUEUE_PIXELS = 4_000_000  # of frames waiting between two stages


class Session:
    """Opening checks the input and the settings against it. `close` frees everything."""

    def __init__(self, clip: Clip, settings: Settings, draws_background: bool, progress: Progress):
        self.threads = settings.threads or min(available_cores(), MOST_THREADS)
        self.source = source = _open(clip, settings, self.threads)
        self.queue_depth = max(2, min(12, QUEUE_PIXELS // (source.size[0] * source.size[1])))
        if self.threads < OVERLAP_THREADS and isinstance(source, VideoFile):
            self.queue_depth = 0
        self._progress = progress
        self.analysis: Analysis
        try:
            watched = watched_area(settings, source.name, source.size, source.pixel_aspect)
            if settings.live:
                self.analysis = Live(source.size, settings, watched)
            else:
                self.analysis = Recording(source, settings, watched, draws_background, progress)
        except BaseException:
            source.close()
            raise
        self.results = self._results()

    def close(self) -> None:
        self.results.close()
        self.analysis.close()
        self.source.close()

    def _results(self) -> Generator[Result, None, None]:
        source, analysis = self.source, self.analysis
        reduced = ((one, one.planes(analysis.working_size)) for one in source.frames())
        count, warned = 0, False
        depth = self.queue_depth
        with closing(read_ahead(reduced, depth, source.interrupt) if depth else reduced) as frames:
            stepped = filter(None, starmap(analysis.step, frames))
            for count, result in enumerate(chain(stepped, iter(analysis.release, None)), 1):
                if not warned and analysis.panning_at is not None:
                    warned = True
                    source.warn(
                        f"the camera pans or zooms by {timecode(analysis.panning_at)}; "
                        "bgsub needs a fixed camera, so the masks are not reliable"
                    )
                self._progress("separating", count, source.expected_frames)
                yield result
        if not count:
            after = f" from {timecode(source.span.start)} on" if source.span.start else ""
            raise InputError(f"{source.name}: has no frames{after}")


def _open(clip: Clip, settings: Settings, threads: int) -> Source:
    span = Span(seconds(settings.start), seconds(settings.end), settings.every)
    if isinstance(clip, str) and is_stream(clip):
        if not settings.live:
            raise SettingsError(f"{public_name(clip)}: a stream can be read only with --live")
        return Stream(clip, span, threads, seconds(settings.reconnect))
    if isinstance(clip, str) and "://" in clip and not os.path.exists(clip):
        raise InputError(f"{public_name(clip)}: not a kind of URL that bgsub reads")
    return open_clip(clip, span, threads, settings.fps)
