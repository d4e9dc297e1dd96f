"""Look only as often as the shortest event needs, and analyse every frame around what shows.

A thing that must be seen for `min_event` is in one of any looks that are so close together.
"""

import math
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Self

from bgsub.media.ffmpeg.decoding import Beat
from bgsub.media.picture import Picture, no_pixels
from bgsub.media.source import SEEK_FRAMES, Cursor, Recording
from bgsub.options.settings import Settings, seconds
from bgsub.outputs.result import Result
from bgsub.pipeline.analysis.looks import (
    Backlog,
    Glimpse,
    Look,
    QuickLook,
    with_copies,
)
from bgsub.pipeline.analysis.recorded import FileAnalyser, Pause
from bgsub.runtime.machine import one_blas_thread
from bgsub.runtime.stopping import check_stop
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.scout import KEENNESS
from bgsub.tracking.evidence import WEAK_SHARE
from bgsub.tracking.pairing import HIDDEN_SECONDS
from bgsub.tracking.verdict import TIME_SLACK, least_sure_seconds

# Frames from one look to the next. With fewer, a decoder of their own would not repay its work.
LEAST_STRIDE = 3
LONGEST_CALM = 30.0  # seconds that are awaited, at most, where pauses keep coming to nothing
DAMAGE_LOOKS = 16  # by which a decoder's complaint may run ahead of its frames


def pace_for(video: Recording, settings: Settings) -> float:
    """The most seconds between two looks, so that no track which counts can lie between them."""
    sightings = math.ceil(seconds(settings.min_event) / video.interval - TIME_SLACK)
    # Half a frame more allows for the jitter of timestamps.
    return (sightings - 1) * video.interval + 1.5 / video.rate


class Scan:
    """Gives the results of a recording's frames, and reads only those that may show something.

    Its looks are the quick look's, in a `backlog`, or else come from a decoder of their own.
    Close it after use.
    """

    def __init__(self, video: Recording, settings: Settings, backlog: Backlog | None):
        self._video = video
        self._pace = pace_for(video, settings)
        self._least_sure_seconds = least_sure_seconds(settings)
        self._backlog = backlog
        self._looks = Cursor(video, self._read_looks)
        self._frames = Cursor(video, self._read_frames)
        self._queue_depth = 0
        self._last: Picture | None = None  # that has a result

    @classmethod
    def if_quicker(cls, video: Recording, settings: Settings, quick_look: QuickLook) -> Self | None:
        """A scan for this video, unless every frame would be looked at anyway."""
        pace = pace_for(video, settings)
        if pace < 2 / video.rate or not video.index.can_seek:
            return None
        if quick_look.spacing <= pace:
            quick_look.backlog = Backlog(video.span.start, pace, KEENNESS * settings.sensitivity)
            return cls(video, settings, quick_look.backlog)
        return cls(video, settings, None) if pace >= LEAST_STRIDE * video.interval else None

    def results(
        self, analyser: FileAnalyser, lead_in: Iterable[Look], queue_depth: int
    ) -> Generator[Result, None, None]:
        """A result for each frame of the `lead_in`, and then of the video."""
        self._queue_depth = queue_depth
        start = self._video.span.start
        frames: Iterable[Look] = chain(lead_in, self._frames.since(start))
        least_calm = max(analyser.least_calm, self._seek_frames())
        pause = Pause(start, least_calm)
        while True:
            for result in analyser.results(frames, pause):
                self._last = result.picture
                yield result
            if not analyser.has_paused:
                return
            first = self._next_number
            until = yield from self._skip(analyser)
            pause = Pause(until, self._calm_for(pause, self._next_number - first, least_calm))
            frames = self._following_frames()

    def close(self) -> None:
        self._looks.close()
        self._frames.close()

    @property
    def _next_number(self) -> int:
        assert self._last
        return self._last.index + self._video.span.every

    @property
    def _next_time(self) -> float:
        assert self._last
        index = self._video.index
        number = self._next_number
        return index.time_of(number) if number < index.frames else self._last.time

    def _following_frames(self) -> Iterator[Look]:
        number = self._next_number  # two frames may have one time
        return (one for one in self._frames.since(self._next_time) if one.picture.index >= number)

    def _seek_frames(self) -> int:
        """What a pause costs, in frames, if the looks lie between key frames.

        Their decoder must then start at the last key frame, which is on average half a spacing
        back. So that many calm frames are awaited first, and a brief lull causes no pause.
        """
        video = self._video
        has_to_seek = not self._backlog and video.key_spacing > self._pace
        return round(video.key_spacing / video.interval / 2) if has_to_seek else 0

    def _calm_for(self, last: Pause, skipped: int, least: int) -> int:
        """The calm frames to await next. They double after a pause that did not repay its seeks."""
        if skipped > 2 * SEEK_FRAMES:
            return least
        most = round(LONGEST_CALM / self._video.interval)
        return max(min(2 * last.calm_frames, most), least)

    def _skip(self, analyser: FileAnalyser) -> Generator[Result, None, float]:
        """Give the frames empty results, without reading them, until a look shows something.

        It returns that look's time. The analysis must not pause again before then.
        """
        assert self._last
        scout = analyser.scout()
        limit = analyser.serves_until
        empty = deque([self._last.time])  # the times of the last looks that showed nothing at all
        looked_at = self._last.time
        sure_seconds = 0.0  # the most that a track can have earned since then
        for picture, frame, half in self._glimpses():
            check_stop()
            if picture.after_damage:  # only reading every frame can tell what is lost
                return picture.time + DAMAGE_LOOKS * self._pace
            if picture.after_gap or picture.time - looked_at > self._pace:
                return picture.time
            looked_at = picture.time
            with one_blas_thread:
                confidence = scout.confidence(frame.planes, half, picture.time)
            if confidence:
                # It may have been there since the last look, and may stay until the next.
                sure_seconds += 2 * self._pace * WEAK_SHARE * confidence**2
                if sure_seconds >= self._least_sure_seconds or picture.time >= limit:
                    return picture.time
                continue
            sure_seconds = 0.0
            empty.append(picture.time)
            if picture.time >= limit:
                break
            # What the next look shows may have been behind a post in this one.
            while empty[1] <= picture.time - HIDDEN_SECONDS:
                empty.popleft()
            yield from self._skip_to(empty[0], analyser)
        # A stretch's first frames are read for its model, and the last ones in case of damage.
        yield from self._skip_to(min(empty[-1], limit), analyser)
        return max(looked_at, limit)

    def _skip_to(self, time: float, analyser: FileAnalyser) -> Iterator[Result]:
        index = self._video.index
        for number in range(self._next_number, index.number_at(time), self._video.span.every):
            self._last = Picture(number, index.time_of(number), no_pixels(self._video.size))
            yield analyser.skipped(self._last)

    def _glimpses(self) -> Iterator[Glimpse]:
        if self._next_number >= self._video.index.frames:
            return iter(())
        if self._backlog:
            return self._backlog.since(self._next_time)
        return map(Look.glimpse, self._looks.since(self._next_time))

    def _read_looks(self, excerpt: Recording) -> Generator[Look, None, None]:
        spacing = self._video.key_spacing
        if spacing <= self._pace:
            pictures = excerpt.key_frames(apart=self._pace - spacing)
        else:
            pictures = excerpt.looks(Beat(int(self._pace * excerpt.rate), skips=False))
        return read_ahead(with_copies(pictures), self._queue_depth, excerpt.interrupt)

    def _read_frames(self, excerpt: Recording) -> Generator[Look, None, None]:
        excerpt.warnings = self._video.warnings
        try:
            frames = with_copies(excerpt.frames())
            yield from read_ahead(frames, self._queue_depth, excerpt.interrupt)
        finally:
            self._video.complete &= excerpt.complete
