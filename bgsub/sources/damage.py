"""When in a file its damage lies. The decoder's log tells of it some frames too early."""

import math
from collections.abc import Callable

from bgsub.ffmpeg.numbering import Numbered
from bgsub.options.times import timecode

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
LOG_LEAD = 32  # frames that may be on their way between the demuxer and the pipe
GAP_INTERVALS = 1.5  # a longer step than this lacks a frame


class Damage:
    """A complaint is dated by the frames that then prove missing, or else by when it came.

    `report` is given each piece of damage, with its time.
    """

    def __init__(self, interval: float, report: Callable[[float, str], None]):
        self._interval = interval
        self._report = report
        self._last: float | None = None
        self._complained_at: float | None = None
        self._alert_frames = 0  # in which a gap is taken for what the log has told of
        self._damaged_at = -math.inf

    def add(self, frame: Numbered, time: float) -> None:
        stamp = frame.stamp
        if stamp and (stamp.damaged or stamp.suspect):
            self._alert_frames = LOG_LEAD
        if stamp and stamp.damaged and self._complained_at is None:
            self._complained_at = time
        last = time if self._last is None else self._last
        if not stamp:
            self._note(time)
        elif self._alert_frames and time - last > GAP_INTERVALS * self._interval:
            self._note(last + self._interval)
        elif not self._alert_frames and self._complained_at is not None:
            self._note(self._complained_at)
        self._alert_frames = max(self._alert_frames - 1, 0)
        self._last = time

    def finish(self, is_cut_short: bool = False) -> None:
        """After the last frame that is wanted."""
        if is_cut_short:
            last = self._last or 0.0
            self._report(last, f"cut short or damaged at {timecode(last)}")
        elif self._complained_at is not None:
            self._note(self._complained_at)

    def _note(self, time: float) -> None:
        if time > self._damaged_at + DAMAGE_APART_SECONDS:
            self._report(time, f"damaged near {timecode(time)}")
        self._damaged_at = max(self._damaged_at, time)
        self._complained_at = None
