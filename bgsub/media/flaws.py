"""Tell of a video file's damage and pauses, each with its time."""

import math

from bgsub.media.ffmpeg.decoding import STREAM_CONTAINERS
from bgsub.media.ffmpeg.index import is_pause
from bgsub.media.ffmpeg.numbering import Numbered
from bgsub.media.ffmpeg.probe import Probe
from bgsub.media.source import Source
from bgsub.options.times import timecode

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
LOG_LEAD = 32  # frames that may be on their way between the demuxer and the pipe
GAP_INTERVALS = 1.5  # a longer step than this lacks a frame


class Flaws:
    """Is shown each frame, and warns the source of what lies in its span.

    The decoder's log runs ahead of the frames. So a complaint is dated by the frames that then
    prove missing, and only if none do by when it came.
    """

    def __init__(self, source: Source, file: Probe):
        self._source = source
        self._file = file
        self._last: float | None = None
        self._complained_at: float | None = None
        self._alert_frames = 0  # in which a gap is taken for what the log has told of
        self._damaged_at = -math.inf

    def add(self, frame: Numbered, time: float) -> None:
        index = self._file.index
        last = time if self._last is None else self._last
        if frame.number < index.unshown:
            if frame.number == 0:
                self._source.warn(
                    "its first frames cannot be decoded alone; the next one stands in"
                )
        elif frame.stamp or index.is_stamped:  # without stamps, the count is only an estimate
            self._check_damage(frame, last, time)
        if time in self._source.span:
            self._check_pause(last, time)
        elif self._source.span.has_ended(time):
            self.finish()
        self._last = time

    def finish(self, is_cut_short: bool = False) -> None:
        """After the last frame that is wanted."""
        if is_cut_short:
            self._source.report_damage(f"cut short or damaged at {timecode(self._last or 0)}")
        elif self._complained_at is not None:
            self._note_damage(self._complained_at)

    def _check_damage(self, frame: Numbered, last: float, time: float) -> None:
        stamp = frame.stamp
        interval = 1 / self._source.rate
        if stamp and (stamp.damaged or stamp.suspect):
            self._alert_frames = LOG_LEAD
        if stamp and stamp.damaged and self._complained_at is None:
            self._complained_at = time
        if not stamp:
            self._note_damage(time)
        elif self._alert_frames and time - last > GAP_INTERVALS * interval:
            self._note_damage(last + interval)
        elif not self._alert_frames and self._complained_at is not None:
            self._note_damage(self._complained_at)
        self._alert_frames = max(self._alert_frames - 1, 0)

    def _note_damage(self, time: float) -> None:
        self._complained_at = None
        if time in self._source.span:
            if time > self._damaged_at + DAMAGE_APART_SECONDS:
                self._source.report_damage(f"damaged near {timecode(time)}")
            self._damaged_at = max(self._damaged_at, time)

    def _check_pause(self, last: float, time: float) -> None:
        """In these containers, timestamps also leap where two recordings were put together."""
        if is_pause(time - last, self._source.rate) and self._file.container in STREAM_CONTAINERS:
            self._source.warn(
                f"pauses for {timecode(time - last)} at {timecode(last)}; "
                "later times include the pause"
            )
