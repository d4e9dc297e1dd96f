"""events.csv, boxes.csv and tracks.csv."""

import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from bgsub.analysis.result import Result
from bgsub.objects.activity import Event, News
from bgsub.objects.behaviour import Conduct
from bgsub.options.text_files import as_cell
from bgsub.options.times import clock_text, timecode
from bgsub.outputs.base import Job, Output
from bgsub.sources.source import Source

EVENT_COLUMNS = (
    *("event", "start_frame", "end_frame", "start_seconds", "end_seconds"),
    *("start_timecode", "end_timecode", "duration", "peak_area"),
    *("zones", "objects", "start_clock", "end_clock"),
)
BOX_COLUMNS = ("frame", "time", "event", "x", "y", "width", "height", "area", "track")
TRACK_COLUMNS = (
    *("track", "event", "start_frame", "end_frame", "start_seconds", "end_seconds", "duration"),
    *("start_x", "start_y", "end_x", "end_y", "travel", "width", "height", "peak_area"),
    *("zones", "start_clock", "end_clock"),
)
PART_COLUMNS = ("file", "file_seconds")  # added to each table of a joined recording
WAITING_ROWS = 2000  # are written at a time


def describe_event(event: Event, source: Source, zones: Iterable[str]) -> dict[str, Any]:
    """An event under the names of its columns. `zones` gives their order."""
    (first, start), (last, end) = event.start, event.end
    values = (
        *(
            event.number,
            first,
            last,
            round(start, 3),
            round(end, 3),
            timecode(start),
            timecode(end),
        ),
        *(round(event.duration, 3), event.peak_area, [one for one in zones if one in event.zones]),
        *(event.objects, *(clock_text(source.locate(time).clock) for time in (start, end))),
    )
    place = source.locate(start)
    return dict(
        zip(
            (*EVENT_COLUMNS, *PART_COLUMNS),
            (*values, place.file, round(place.seconds, 3)),
            strict=True,
        )
    )


class _Table:
    """Keeps no file open, and begins a new one if the last has been taken away."""

    def __init__(self, path: Path, columns: Collection[str]):
        self.path, self._columns = path, columns
        self._rows: list[list[object]] = []

    def add(self, *cells: object) -> None:
        self._rows.append([_text(cell) for cell in cells[: len(self._columns)]])
        if len(self._rows) >= WAITING_ROWS:
            self.write()

    def write(self) -> None:
        with self.path.open("a", newline="", encoding="utf-8", errors="replace") as file:
            csv.writer(file).writerows(self._rows if file.tell() else [self._columns, *self._rows])
        self._rows = []


def _text(cell: object) -> object:
    if isinstance(cell, float):
        return f"{cell:.3f}"
    return as_cell(";".join(cell) if isinstance(cell, list) else cell)


class Tables(Output):
    names = ("events.csv", "boxes.csv", "tracks.csv")
    needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._tables = self._events, self._boxes, self._tracks = [
            _Table(job.folder / name, columns + PART_COLUMNS * job.settings.join)
            for name, columns in zip(
                self.names, (EVENT_COLUMNS, BOX_COLUMNS, TRACK_COLUMNS), strict=True
            )
        ]

    def add(self, result: Result) -> None:
        """Rows wait until it is known which objects count."""

    def hear(self, news: News) -> None:
        for (frame, time), event, box in news.rows:
            part = self._part(time) if self.job.settings.join else ()
            self._boxes.add(
                frame, time, event.number, *box.rectangle, box.area, box.conduct.number, *part
            )
        for conduct in news.tracks:
            self._add_track(conduct)
        for event in news.ended:
            self._events.add(
                *describe_event(event, self.job.source, self.job.activity.zones).values()
            )

    def checkpoint(self) -> None:
        self.close()
        self.finished += reversed(self.names)  # so that no event is seen before its boxes

    def close(self) -> None:
        for table in self._tables:
            table.write()

    def _part(self, time: float) -> tuple[str, float]:
        return self.job.source.locate(time)[:2]

    def _add_track(self, one: Conduct) -> None:
        assert one.first and one.last
        start, end = one.first.time, one.last.time
        centres = [
            box[axis] + box[axis + 2] // 2
            for box in (one.first_box, one.last_box)
            for axis in (0, 1)
        ]
        self._tracks.add(
            *(one.number, one.event, one.first.frame, one.last.frame, start, end, end - start),
            *(*centres, round(one.travel), *one.largest_box[2:], one.peak_area),
            [zone for zone in self.job.activity.zones if zone in one.zones],
            *(clock_text(self.job.source.locate(time).clock) for time in (start, end)),
            *self._part(start),
        )
