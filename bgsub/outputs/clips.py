"""A short video of each event, with the input's sound."""

from collections import deque

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.errors import OutputError
from bgsub.ffmpeg.excerpt import write_excerpt
from bgsub.ffmpeg.writer import BROWSER, VideoWriter
from bgsub.outputs.activity import SLACK, Event
from bgsub.outputs.base import Job, Output

DRAFT = "draft.mp4"


def clip_name(event: Event) -> str:
    return f"clips/event-{event.number:04}.mp4"


class Clips(Output):
    """Records while an event is open, then trims the pause at its end, so that streams work too."""

    names = ("clips",)
    needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        self.path.mkdir()
        self._lead_in: deque[tuple[float, np.ndarray]] = deque()  # as JPEG, to bound the memory
        self._event: Event | None = None
        self._writer: VideoWriter | None = None
        self._times: list[float] = []

    def add(self, result: Result) -> None:
        event, padding = self.job.activity.current, self.job.activity.padding
        time = result.picture.time
        if event is not self._event:
            self.close()
            self._event = event
            for earlier, jpeg in self._lead_in:
                if event and earlier >= event.start.time:
                    self._record(event, cv2.imdecode(jpeg, cv2.IMREAD_COLOR), earlier)
        if event:
            self._record(event, result.image, time)
        if padding and not (event and event.end.time == time):
            self._lead_in.append((time, cv2.imencode(".jpg", result.image)[1]))
            while self._lead_in[0][0] < time - padding - SLACK:
                self._lead_in.popleft()

    def _record(self, event: Event, image: np.ndarray, time: float) -> None:
        self._writer = self._writer or self.job.video(DRAFT, BROWSER)
        self._writer.write(image, time - event.start.time)
        self._times.append(time)

    def close(self) -> None:
        event, draft = self._event, self.job.folder / DRAFT
        if event and event.number and self._writer:
            self._writer.close()
            # Up to just before the first frame that is not the event's.
            after = [time for time in self._times if time > event.end.time]
            end = (after[0] if after else event.end.time + 1 / self.job.source.rate) - 1e-4
            target, length = self.job.folder / clip_name(event), end - event.start.time
            sound = self.job.source.sound
            failure = write_excerpt(draft, target, length, sound, event.start.time)
            if failure and sound and not (failure := write_excerpt(draft, target, length)):
                self.job.source.warn("the sound cannot be read, so some clips are silent")
            if failure:
                raise OutputError(f"cannot write {clip_name(event)}: {failure}")
        self.abort()
        draft.unlink(missing_ok=True)

    def abort(self) -> None:
        if self._writer:
            self._writer.abort()
        self._writer, self._event, self._times = None, None, []
