"""events.csv and boxes.csv."""

import csv

from bgsub.analysis.result import Result
from bgsub.options.times import timecode
from bgsub.outputs.activity import Event
from bgsub.outputs.base import Job, Output

EVENT_COLUMNS = (
    *("event", "start_frame", "end_frame", "start_seconds", "end_seconds"),
    *("start_timecode", "end_timecode", "duration", "peak_area"),
)
BOX_COLUMNS = ("frame", "time", "event", "x", "y", "width", "height", "area")


class Events(Output):
    names = ("events.csv", "boxes.csv")
    needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._file = (job.folder / self.names[1]).open("w", newline="", encoding="utf-8")
        self._boxes = csv.writer(self._file)
        self._boxes.writerow(BOX_COLUMNS)
        self._event: Event | None = None
        self._waiting: list[tuple[int, float, list[int]]] = []  # until their event counts

    def add(self, result: Result) -> None:
        event = self.job.activity.current
        if event is not self._event:
            self._event, self._waiting = event, []
        picture = result.picture
        self._waiting += [(picture.index, picture.time, box) for box in result.objects.tolist()]
        if event and event.number:
            self._boxes.writerows(
                (frame, f"{time:.3f}", event.number, *box) for frame, time, box in self._waiting
            )
            self._waiting = []

    def close(self) -> None:
        self._file.close()
        with self.path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            table.writerow(EVENT_COLUMNS)
            for event in self.job.activity.events:
                (first, start), (last, end) = event.start, event.end
                times = f"{start:.3f}", f"{end:.3f}", timecode(start), timecode(end)
                duration = f"{event.duration:.3f}"
                table.writerow((event.number, first, last, *times, duration, event.peak_area))

    def abort(self) -> None:
        self._file.close()
