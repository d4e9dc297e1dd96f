"""events.csv, boxes.csv and tracks.csv."""

import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NotRequired, TypedDict

from bgsub.media.source import Source
from bgsub.options.text_files import as_cell, as_listed
from bgsub.options.values import clock_text, timecode
from bgsub.outputs.base import EventOutput, Job
from bgsub.tracking.records import Event, EventUpdate, TrackRecord, centre_of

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


class EventRow(TypedDict):
    """An event under the names of its columns. Tables, alerts and cards take theirs from it."""

    end_file: NotRequired[str]  # only for a folder of stills
    event: int
    start_frame: int
    end_frame: int
    start_seconds: float
    end_seconds: float
    start_timecode: str
    end_timecode: str
    duration: float
    peak_area: int
    zones: list[str]
    objects: int
    start_clock: str
    end_clock: str
    file: str
    file_seconds: float
    score: float


def describe_event(event: Event, source: Source, zones: Iterable[str]) -> EventRow:
    """An event's row. `zones` gives the order in which the event's own are listed."""
    first, start = event.start
    last, end = event.end
    start_place = source.locate(start)
    end_place = source.locate(end)
    row: EventRow = {
        "event": event.number,
        "start_frame": first,
        "end_frame": last,
        "start_seconds": round(start, 3),
        "end_seconds": round(end, 3),
        "start_timecode": timecode(start),
        "end_timecode": timecode(end),
        "duration": round(event.duration, 3),
        "peak_area": event.peak_area,
        "zones": [one for one in zones if one in event.zones],
        "objects": event.objects,
        "start_clock": clock_text(start_place.clock),
        "end_clock": clock_text(end_place.clock),
        "file": start_place.file,
        "file_seconds": round(start_place.seconds, 3),
        "score": round(event.score, 3),
    }
    if source.has_photos:
        row["end_file"] = end_place.file
    return row


class Table:
    """Writes rows to a CSV file.

    It keeps no file open, and begins a new one if the last has been taken away.
    """

    def __init__(self, path: Path, columns: Collection[str]):
        self.path = path
        self._columns = columns
        self._rows: list[list[object]] = []
        self.has_news = True  # whether it changed since it was last published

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


class Tables(EventOutput):
    names = ("events.csv", "boxes.csv", "tracks.csv")

    def __init__(self, job: Job):
        super().__init__(job)
        for zone in job.activity.zones:
            if as_listed(zone) != zone:
                job.source.warn(
                    f"the tables write zone {zone!r} as {as_listed(zone)!r}, "
                    "since a semicolon parts two zones there"
                )
        has_photos = job.source.has_photos
        parts = PART_COLUMNS if job.settings.join else ()
        origin = PHOTO_COLUMNS if has_photos else parts
        box_origin = PHOTO_COLUMNS[:1] if has_photos else parts
        self._event_columns = EVENT_COLUMNS + origin + SCORE_COLUMN
        self._events = Table(job.folder / "events.csv", self._event_columns)
        self._boxes = Table(job.folder / "boxes.csv", BOX_COLUMNS + box_origin)
        self._tracks = Table(job.folder / "tracks.csv", TRACK_COLUMNS + origin + SCORE_COLUMN)
        self._tables = self._events, self._boxes, self._tracks
        self._going_on: dict[TrackRecord, None] = {}  # tracks that have boxes, but no row yet

    def hear(self, news: EventUpdate) -> None:
        for (frame, time), event, box in news.rows:
            facts = *box.rectangle, box.area, box.record.number
            self._boxes.add(frame, time, event.number, *facts, *self._place(time))
            self._going_on[box.record] = None
        for record in news.tracks:
            self._tracks.add(*self._track_row(record))
            self._going_on.pop(record, None)
        for event in news.ended:
            described = dict(describe_event(event, self.job.source, self.job.activity.zones))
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

    def _track_row(self, one: TrackRecord) -> list[object]:
        (first, start), first_box = one.shown[0]
        (last, end), last_box = one.shown[-1]
        return [
            *(one.number, one.event, first, last, start, end, end - start),
            *(*centre_of(first_box), *centre_of(last_box)),
            *(round(one.travel), *one.largest_box[2:], one.peak_area),
            [zone for zone in self.job.activity.zones if zone in one.zones],
            *(clock_text(self.job.source.locate(time).clock) for time in (start, end)),
            *self._place(start, end),
            one.score,
        ]
