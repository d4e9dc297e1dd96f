"""From each frame's detections to tracks that count, and to events."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping

import numpy as np

from bgsub.options.settings import Settings
from bgsub.scene.blob import Blob
from bgsub.scene.geometry import mapped
from bgsub.tracking import bbox
from bgsub.tracking.evidence import Evidence, Weather, weightier_neighbours, weightiest_first
from bgsub.tracking.observation import Looks, Observation
from bgsub.tracking.pairing import assign
from bgsub.tracking.records import Box, EventUpdate, Moment, TrackRecord
from bgsub.tracking.timeline import TimedBoxes, Timeline
from bgsub.tracking.tracks import Detections
from bgsub.tracking.verdict import TIME_SLACK, Measures, Verdict, shortest_track, verdict

BREAK_INTERVALS = 10  # no track or event spans this many missing frames
BREAK_SECONDS = 300.0  # or this long between two pictures, however slow the time lapse


class Activity:
    """Judges tracks frame by frame, and makes events of the real ones.

    `dropped` counts the objects that made no event, by reason.
    """

    def __init__(
        self,
        settings: Settings,
        size: tuple[int, int],
        interval: float,
        snapshots: bool = False,
        zones: Mapping[str, Blob] | None = None,
    ):
        self._settings = settings
        self._size = size
        self._interval = interval
        self._snapshots = snapshots
        self.zones = zones or {}
        # Mending a box needs the frames after it, at even steps.
        self._has_courses = not (settings.live or snapshots)
        self.timeline = Timeline(settings)
        self._weather = Weather(size)
        self.longest_step = min(BREAK_INTERVALS * interval, BREAK_SECONDS)  # a longer one is a gap
        self._break = max(self.timeline.gap, self.longest_step)
        self._shortest = shortest_track(settings, snapshots)
        self._pixel = 1.0  # the side of a working pixel
        self._evidence = Evidence.blank()
        self._records: list[TrackRecord] = []  # in step with the rows of the evidence
        self._rows: dict[int, int] = {}  # of each track
        self._previous: Moment | None = None
        self.boxes: list[Box] = []  # of the last frame, whether they count yet or not
        self.track_count = 0
        self.dropped: Counter[str] = Counter()

    @property
    def shows_something(self) -> bool:
        """Whether a track that has been in the mask goes on, in the watched area or outside."""
        return bool(self._records and self._evidence.is_shown.any())

    def add(self, observation: Observation) -> EventUpdate:
        """Take in a frame, and return what it has settled."""
        news = EventUpdate()
        now = Moment(observation.frame, observation.time)
        if observation.camera_step is not None:
            self._follow_camera(observation.camera_step)
        interval = now.time - self._previous.time if self._previous else self._interval
        if observation.after_gap or interval > self._break:
            news = self.finish()
            interval = self._interval
        self._previous = now
        self._pixel = observation.pixel
        gone = [] if observation.carried is None else self._hand_over(observation.carried)
        self.boxes = []
        admitted = self._see(observation, interval) if observation.detections else []
        gone += [self._rows.pop(track) for track in observation.ended if track in self._rows]
        ended = [self._records[row] for row in gone]
        admitted += self._conclude(gone, news)
        frame = TimedBoxes(now, interval, self.boxes, [one for one in ended if one.number])
        self.timeline.add(frame, admitted, news)
        news.silhouette = observation.silhouette
        return news

    def finish(self) -> EventUpdate:
        """End every track and event, as at the end of the input."""
        news = EventUpdate()
        ended = [self._records[row] for row in self._rows.values()]
        gone = list(self._rows.values())
        self._rows = {}
        self.boxes = []
        self._conclude(gone, news)
        self.timeline.finish(news)
        news.settle([record for record in ended if record.number])
        return news

    def _follow_camera(self, step: np.ndarray) -> None:
        for record in self._records:
            record.trail = deque(mapped(np.array(record.trail), step), record.trail.maxlen)

    def _hand_over(self, carried: Detections) -> list[int]:
        """At a seam, continue each track with the `carried` one that lies in the same place.

        Returns the rows of the earlier tracks that are not continued.
        """
        ours = self._evidence.box
        theirs = carried.box
        rows, columns = bbox.touching(ours, theirs)
        common = bbox.common_areas(ours[rows], theirs[columns])
        costs = 1 - common / np.maximum(bbox.areas(ours[rows]), bbox.areas(theirs[columns]))
        pairs = assign(list(zip(rows.tolist(), columns.tolist(), costs.tolist(), strict=True)))
        if pairs:
            continued = self._evidence.take(list(pairs))
            continued.pass_to(carried.take(list(pairs.values())))
            self._evidence.put(list(pairs), continued)
        self._rows = {int(carried.track[column]): row for row, column in pairs.items()}
        return [row for row in range(len(ours)) if row not in pairs]

    def _see(self, observation: Observation, interval: float) -> list[TrackRecord]:
        """Add a frame's detections to the evidence. Returns the tracks that this admits."""
        found = observation.detections
        time = observation.time
        rows = self._rows_of(found.track.tolist(), time)
        records = [self._records[row] for row in rows]
        seen = self._evidence.borrow(rows)
        seen.add(found, time, interval, self._pixel)
        is_shown = seen.is_shown.tolist()
        is_thing = seen.is_thing.tolist()
        for row, tests in observation.pixel_tests.items():
            if is_shown[row]:
                seen.contrast[row] = tests.contrast
                if not is_thing[row]:
                    records[row].looks.add(tests)
        order = [0]
        if len(rows) > 1:
            weights = seen.weight
            order = weightiest_first(weights)
            for row, body in weightier_neighbours(seen, weights):
                records[row].weightier[records[body]] += 1
        self._weather.watch(seen, records, time, interval)
        self._note_boxes(records, seen, observation)

        # The sure are admitted, and so are the doubtful that cannot wait for their end.
        longest = self.timeline.patience if self._settings.live else self.timeline.hindsight
        admitted = []
        for row, (_, strength, is_sure) in self._verdicts(records, seen, order):
            is_overdue = strength >= 1 and time - records[row].born >= longest
            if is_sure or is_overdue or is_thing[row]:
                is_thing[row] = True
                admitted += self._admit(records[row])
        seen.is_thing = is_thing
        self._evidence.put(rows, seen)
        return admitted

    def _rows_of(self, tracks: list[int], time: float) -> list[int]:
        """The tracks' rows. Those that are new get a row and a record."""
        if new := [track for track in tracks if track not in self._rows]:
            self._rows |= {track: row for row, track in enumerate(new, len(self._records))}
            self._records += [TrackRecord(time) for _ in new]
            self._evidence = self._evidence.followed_by(Evidence.blank(len(new)))
        return [self._rows[track] for track in tracks]

    def _note_boxes(
        self, records: list[TrackRecord], seen: Evidence, observation: Observation
    ) -> None:
        """Note where each track is, within the watched area."""
        found = observation.detections
        facts = zip(
            records,
            bbox.centres(found.box).tolist(),
            found.watched_box.tolist(),
            found.watched_area.tolist(),
            observation.zones,
            (found.is_rough & self._has_courses).tolist(),
            (found.area == seen.peak_area).tolist(),
            strict=True,
        )
        for record, centre, (x, y, width, height), area, zones, is_rough, is_at_peak in facts:
            record.trail.append(centre)
            if not area:
                continue
            self.boxes.append(Box(record, x, y, width, height, area, zones, is_rough))
            if self._has_courses:
                record.course.add(observation.time, x, y, width, height)
            if record.watched_at is None or is_at_peak:
                record.largest_box = x, y, width, height
            record.watched_at = observation.time

    def _conclude(self, rows: list[int], news: EventUpdate) -> list[TrackRecord]:
        """Give tracks that have ended their final verdict, and drop them. Returns the admitted."""
        if not rows:
            return []
        records = [self._records[row] for row in rows]
        gone = self._evidence.take(rows)
        admitted = []
        if gone.is_shown.any():
            for row, (reason, strength, _) in self._verdicts(
                records, gone, weightiest_first(gone.weight)
            ):
                record = records[row]
                if strength >= 1 or gone.is_thing[row]:
                    admitted += self._admit(record)
                    continue
                if reason in ("brief", "weather"):
                    self._weather.note_rejected(gone.seen[row], gone.mean_area[row])
                if record.watched_at is not None:
                    record.objection = reason
                    self.dropped[reason] += 1
                    news.rejected.append(record)
        for record in records:
            # The record may be kept long, and must not keep pixels and other records alive.
            record.looks = Looks()
            record.weightier.clear()
            if record.is_pending:
                record.objection = "unseen"
        kept = list(self._rows.values())
        self._evidence = self._evidence.take(np.array(kept, int))
        self._records = [self._records[row] for row in kept]
        self._rows = {track: row for row, track in enumerate(self._rows)}
        return admitted

    def _verdicts(
        self, records: list[TrackRecord], evidence: Evidence, order: list[int]
    ) -> Iterator[tuple[int, Verdict]]:
        """The verdicts with their rows, for those that have been in the mask."""
        measures = evidence.measures(math.prod(self._size), self._pixel)
        is_shown = evidence.is_shown.tolist()
        is_thing = evidence.is_thing.tolist()
        for row in order:
            if not is_shown[row]:
                continue
            record = records[row]
            found = verdict(self._completed(measures[row], record), self._settings, self._snapshots)
            # A thing keeps its best score, since resting does not make it less real.
            record.score = max(found.score, record.score if is_thing[row] else 0)
            yield row, found

    def _completed(self, measures: Measures, record: TrackRecord) -> Measures:
        """The measures with what its pixels and neighbours show.

        The record is brought up to date too.
        """
        record.is_shown = True
        record.seconds = measures.seconds
        record.travel = measures.travel
        record.peak_area = measures.peak_area
        if measures.seconds < self._shortest - TIME_SLACK:
            return measures
        lit, ghostly = record.looks.shares()
        if not (lit or ghostly or record.weightier):
            return measures
        beside_things = sum(count for other, count in record.weightier.items() if other.number)
        beside = min(beside_things / measures.sightings, 1)
        return measures._replace(lit=lit, ghostly=ghostly, beside_weightier=beside)

    def _admit(self, record: TrackRecord) -> list[TrackRecord]:
        """Number a real thing, if it is in the watched area in any frame that is still open."""
        last = record.watched_at
        if record.number or last is None or last <= self.timeline.settled_until:
            return []
        self.track_count += 1
        record.number = self.track_count
        return [record]
