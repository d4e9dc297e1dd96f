"""From each frame's sightings to tracks that count, and to events."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

import numpy as np

from bgsub.options.settings import Settings
from bgsub.scene.blob import Blob
from bgsub.scene.warps import mapped
from bgsub.tracking import bbox
from bgsub.tracking.assignment import assign
from bgsub.tracking.evidence import Evidence, note_weightier_neighbours
from bgsub.tracking.observation import Observation, Seen
from bgsub.tracking.records import Box, Moment, News, TrackRecord
from bgsub.tracking.timeline import TimedBoxes, Timeline
from bgsub.tracking.verdict import Verdict, verdict
from bgsub.tracking.weather import Weather

BREAK_INTERVALS = 10  # no track or event spans this many missing frames
BREAK_SECONDS = 300.0  # or this long between two pictures, however slow the time lapse


class Activity:
    """`dropped` counts the objects that made no event, by reason."""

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
        self._records: dict[int, TrackRecord] = {}
        self._previous: Moment | None = None
        self.boxes: list[Box] = []  # of the last frame, whether they count yet or not
        self.track_count = 0
        self.dropped: Counter[str] = Counter()

    def add(self, observation: Observation) -> News:
        news = News()
        now = Moment(observation.frame, observation.time)
        if observation.camera_step is not None:
            self._follow_camera(observation.camera_step)
        interval = now.time - self._previous.time if self._previous else self._interval
        if observation.after_gap or interval > self._break:
            news = self.finish()
            interval = self._interval
        self._previous = now
        gone = [] if observation.carried is None else self._hand_over(observation.carried)
        seen = [self._note(one, observation.pixel, now.time, interval) for one in observation.seen]
        evidence = [record.evidence for record in seen]
        note_weightier_neighbours(evidence)
        self._weather.watch(evidence, now.time, interval)
        self.boxes = [box for one in seen if (box := self._watched_box(one, now.time))]
        gone += [self._records.pop(one) for one in observation.ended if one in self._records]
        admitted = self._judge(seen, now.time) + self._conclude(gone, news)
        frame = TimedBoxes(now, interval, self.boxes, [one for one in gone if one.number])
        self.timeline.add(frame, admitted, news)
        news.boxes = self.boxes
        news.silhouette = observation.silhouette
        return news

    def finish(self) -> News:
        """End every track and event, as at the end of the input."""
        news = News()
        gone = list(self._records.values())
        self._records.clear()
        self._conclude(gone, news)
        self.timeline.finish(news)
        news.settle([record for record in gone if record.number])
        return news

    def _follow_camera(self, step: np.ndarray) -> None:
        for record in self._records.values():
            record.trail = deque(mapped(np.array(record.trail), step), record.trail.maxlen)

    def _hand_over(self, carried: Sequence[Seen]) -> list[TrackRecord]:
        """At a seam, continue each track with the `carried` one that lies in the same place.

        Returns the earlier tracks that are not continued.
        """
        earlier = list(self._records.values())
        self._records = {}
        ours = np.array([one.evidence.latest.box for one in earlier]).reshape(-1, 4)
        theirs = np.array([one.box for one in carried]).reshape(-1, 4)
        rows, columns = bbox.touching(ours, theirs)
        common = bbox.common_areas(ours[rows], theirs[columns])
        larger = np.maximum(bbox.areas(ours[rows]), bbox.areas(theirs[columns]))
        pairs = assign(rows, columns, 1 - common / larger)
        for row, column in pairs.items():
            earlier[row].evidence.pass_to(carried[column])
            self._records[carried[column].track] = earlier[row]
        return [record for row, record in enumerate(earlier) if row not in pairs]

    def _note(self, sighting: Seen, pixel: float, time: float, interval: float) -> TrackRecord:
        if not (record := self._records.get(sighting.track)):
            evidence = Evidence(sighting, self._size, pixel, time)
            record = TrackRecord(evidence)
            self._records[sighting.track] = record
        record.evidence.add(sighting, time, interval)
        record.trail.append(bbox.centres(sighting.box))
        return record

    def _watched_box(self, record: TrackRecord, time: float) -> Box | None:
        """Where a track is within the watched area, if it is."""
        sighting = record.evidence.latest
        if not sighting.watched:
            return None
        box = Box(record, *sighting.watched, is_rough=self._has_courses and sighting.is_rough)
        if self._has_courses:
            record.course.add(time, *box.rectangle)
        if record.watched_at is None or sighting.area == record.evidence.peak_area:
            record.largest_box = box.rectangle
        record.watched_at = time
        return box

    def _judge(self, seen: list[TrackRecord], time: float) -> list[TrackRecord]:
        """Admit the tracks that are sure, and the doubtful ones that cannot wait for their end."""
        timeline = self.timeline
        admitted = []
        longest = timeline.patience if self._settings.live else timeline.hindsight
        for record in _weightiest_first(seen):
            _, strength, is_sure = self._rescore(record)
            is_overdue = strength >= 1 and time - record.evidence.born >= longest
            if is_sure or is_overdue or record.evidence.is_thing:
                admitted += self._admit(record)
        return admitted

    def _conclude(self, gone: list[TrackRecord], news: News) -> list[TrackRecord]:
        """Give tracks that have ended their final verdict. Returns those that it admits."""
        admitted = []
        for record in _weightiest_first(gone):
            reason, strength, _ = self._rescore(record)
            if strength >= 1 or record.evidence.is_thing:
                admitted += self._admit(record)
            elif reason in ("brief", "weather"):
                self._weather.note_rejected(record.evidence)
            if not record.evidence.is_thing and record.watched_at is not None:
                record.objection = reason
                self.dropped[reason] += 1
                news.rejected.append(record)
        for record in gone:
            if record.is_pending:
                record.objection = "unseen"
        return admitted

    def _rescore(self, record: TrackRecord) -> Verdict:
        """A thing keeps its best score, since resting does not make it less real."""
        found = verdict(record.evidence.measures(), self._settings, self._snapshots)
        record.score = max(found.score, record.score if record.evidence.is_thing else 0)
        return found

    def _admit(self, record: TrackRecord) -> list[TrackRecord]:
        """Number a real thing, if it is in the watched area in any frame that is still open."""
        record.evidence.is_thing = True
        last = record.watched_at
        if record.number or last is None or last <= self.timeline.settled_until:
            return []
        self.track_count += 1
        record.number = self.track_count
        record.evidence.counts = True
        return [record]


def _weightiest_first(records: list[TrackRecord]) -> list[TrackRecord]:
    """Those that have been in the mask. A body is judged before what may be its tail."""
    shown = (record for record in records if record.evidence.is_shown)
    return sorted(shown, key=lambda record: -record.evidence.weight)
