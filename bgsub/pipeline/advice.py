"""Tell the user when a longer `min_event` would let a scan be several times quicker."""

import math
from dataclasses import replace

from bgsub.media.source import Recording, Source
from bgsub.options.settings import Settings, seconds
from bgsub.outputs.registry import need_every_frame
from bgsub.pipeline.analysis.looks import key_frames_serve, spacing_of_keys
from bgsub.pipeline.analysis.scan import pace_for

# A scan of key frames is advised for a recording that is so long, and busy for so little of it.
ADVISED_SECONDS = 300.0
ADVISED_SHARE = 0.15
ADVISED_EVENTS = (1.5, 2, 2.5, 3, 4, 5)  # seconds, up to the furthest that key frames serve
BUSY_MARGIN = 5.0  # seconds that a scan reads around whatever shows


class Advice:
    """Is told when a run is busy. It has no advice unless the run `can_seek`."""

    def __init__(self, source: Source, settings: Settings, can_seek: bool):
        self._source = source
        self._settings = settings
        self._can_seek = can_seek
        self._busy = 0.0  # seconds
        self._busy_at = -math.inf

    def note_busy(self, time: float) -> None:
        """Count a frame that shows something."""
        self._busy += min(time - self._busy_at, BUSY_MARGIN)
        self._busy_at = time

    def min_event(self, length: float) -> float | None:
        """The least `min_event` to advise after a run of so many seconds, if there is any."""
        video = self._source
        settings = self._settings
        is_idle = length >= ADVISED_SECONDS and self._busy < ADVISED_SHARE * length
        if not (self._can_seek and is_idle and isinstance(video, Recording)):
            return None
        if not key_frames_serve(video):
            return None
        spacing = spacing_of_keys(video)
        if spacing <= pace_for(video, settings) and not need_every_frame(settings.outputs):
            return None
        tried = (replace(settings, min_event=one) for one in ADVISED_EVENTS)
        return next(
            (seconds(one.min_event) for one in tried if pace_for(video, one) >= spacing), None
        )
