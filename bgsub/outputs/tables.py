"""events.csv, boxes.csv and tracks.csv."""

import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from bgsub.analysis.result import Result
from bgsub.events.records import Conduct, Event, News, centre_of
from bgsub.options.text_files import as_cell, as_listed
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
PHOTO_COLUMNS = ("file", "end_file")  # added for a folder of stills; a box has only the first
SCORE_COLUMN = ("score",)  # the last of events and tracks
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
    last_photo = {"end_file": source.locate(end).file} if source.has_photos else {}
    return last_photo | dict(
        zip(
            (*EVENT_COLUMNS, *PART_COLUMNS, *SCORE_COLUMN),
            (*values, place.file, round(place.seconds, 3), round(event.score, 3)),
            strict=True,
        )
    )


class Table:
    """Keeps no file open, and begins a new one if the last has been taken away."""

    def __init__(self, path: Path, columns: Collection[str]):
        self.path, self._columns = path, columns
        self._rows: list[list[object]] = []
        self.has_news = True  # since it was last published; at first its header is news

    def add(self, *cells: object) -> None:
        self._rows.append([_text(cell) for cell in cells])
        self.has_news = True
        if len(self._rows) >= WAITING_ROWS:
            self.write()

    def write(self) -> None:
        with self.path.open("a", newline="", encoding="utf-8", errors="replace") as file:
            csv.writer(file).writerows(self._rows if file.tell() else [self._columns, *self._rows])
        self._rows = []


def _text(cell: object) -> object:
    if isinstance(cell, float):
        return f"{cell:.3f}"
    if isinstance(cell, list):
        return as_cell(";".join(map(as_listed, cell)))
    return as_cell(cell)


class Tables(Output):
    names = ("events.csv", "boxes.csv", "tracks.csv")
    needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        for zone in job.activity.zones:
            if as_listed(zone) != zone:
                job.source.warn(
                    f"the tables write zone {zone!r} as {as_listed(zone)!r}, "
                    "since a semicolon parts two zones there"
                )
        has_photos = job.source.has_photos
        places = PHOTO_COLUMNS if has_photos else PART_COLUMNS * job.settings.join
        self._event_columns = EVENT_COLUMNS + places + SCORE_COLUMN
        columns = (
            self._event_columns,
            BOX_COLUMNS + (places[:1] if has_photos else places),
            TRACK_COLUMNS + places + SCORE_COLUMN,
        )
        self._tables = self._events, self._boxes, self._tracks = [
            Table(job.folder / name, own) for name, own in zip(self.names, columns, strict=True)
        ]
        self._going_on: dict[Conduct, None] = {}  # tracks that have boxes, but no row yet

    def add(self, result: Result) -> None:
        """Rows wait until it is known which objects count."""

    def hear(self, news: News) -> None:
        for (frame, time), event, box in news.rows:
            facts = *box.rectangle, box.area, box.conduct.number
            self._boxes.add(frame, time, event.number, *facts, *self._place(time))
            self._going_on[box.conduct] = None
        for conduct in news.tracks:
            self._tracks.add(*self._track_row(conduct))
            self._going_on.pop(conduct, None)
        for event in news.ended:
            described = describe_event(event, self.job.source, self.job.activity.zones)
            self._events.add(*(described[column] for column in self._event_columns))

    def open_tracks(self) -> list[list[object]]:
        return list(map(self._track_row, self._going_on))

    def flush(self) -> None:
        for table in self._tables:
            if table.has_news:
                table.write()
                table.has_news = False
                self.finished.append(table.path.name)

    def close(self) -> None:
        for table in self._tables:
            table.write()

    def _place(self, *times: float) -> tuple[object, ...]:
        """The photographs at these times, or the part that holds the first."""
        if self.job.source.has_photos:
            return tuple(self.job.source.locate(time).file for time in times)
        return self.job.source.locate(times[0])[:2] if self.job.settings.join else ()

    def _track_row(self, one: Conduct) -> list[object]:
        assert one.first and one.last
        ((first, start), first_box), ((last, end), last_box) = one.first, one.last
        return [
            *(one.number, one.event, first, last, start, end, end - start),
            *(*centre_of(first_box), *centre_of(last_box)),
            *(round(one.evidence.travel), *one.largest_box[2:], one.evidence.peak_area),
            [zone for zone in self.job.activity.zones if zone in one.zones],
            *(clock_text(self.job.source.locate(time).clock) for time in (start, end)),
            *self._place(start, end),
            one.score,
        ]
