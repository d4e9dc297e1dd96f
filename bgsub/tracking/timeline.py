"""Group frames into events. Each frame waits for the verdicts on the objects in it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bgsub.options.settings import Settings, seconds
from bgsub.tracking.records import (
    COURSE_SECONDS,
    Box,
    Event,
    EventUpdate,
    Moment,
    TrackRecord,
    centre_of,
)
from bgsub.tracking.verdict import TIME_SLACK

# The longest that a frame waits for the verdict on its tracks. An event cannot begin earlier than
# this before its verdict.
FILE_HINDSIGHT = 120.0  # whatever rests for longer is in its stretch's background
LIVE_HINDSIGHT = 30.0
# A frame waits only this long for a track that is not yet in the mask. In a live run it waits no
# longer for any track while an event is open, so that the event's end is not announced late.
PATIENCE = 2.5
MOST_PATHS = 12  # tracks whose paths are kept with an event, for the report to draw
PATH_POINTS = 24


class TimedBoxes(NamedTuple):
    moment: Moment
    interval: float
    boxes: list[Box]
    ended: list[TrackRecord]  # the tracks that counted, and are now gone

    @property
    def counted(self) -> list[Box]:
        return [box for box in self.boxes if box.counts]


class Timeline:
    """Groups frames into events.

    `current` is the event that is open, and `count` the number of the last one. Movement that goes
    on for over `longest` seconds is told as events that follow without a gap.
    """

    def __init__(self, settings: Settings):
        self._padding = seconds(settings.padding)
        self._is_live = settings.live
        self.gap = max(seconds(settings.merge_gap), 2 * self._padding)  # so that none overlap
        shortest = seconds(settings.min_event)
        self.hindsight = shortest + (LIVE_HINDSIGHT if settings.live else FILE_HINDSIGHT)
        self.patience = shortest + PATIENCE
        self._waiting: deque[TimedBoxes] = deque()
        self._lead: deque[Moment] = deque()  # the last settled frames, for padding
        self.current: Event | None = None
        self.count = 0
        self.longest = math.inf

    @property
    def settled_until(self) -> float:
        """The time up to which no frame takes any more objects."""
        return self._lead[-1].time if self._lead else -np.inf

    def earliest_start(self) -> float:
        """The time before which no frame can join an event any more."""
        earliest = self.settled_until - self._padding
        return min(earliest, self.current.end.time) if self.current else earliest

    def add(self, frame: TimedBoxes, admitted: list[TrackRecord], news: EventUpdate) -> None:
        """Take a frame, and add whatever that settles to the `news`.

        `admitted` are the tracks that have just come to count.
        """
        self._waiting.append(frame)
        if admitted and self._is_live:
            self._open_at_once(news)
        while self._waiting and not self._must_wait(self._waiting[0], frame.moment.time):
            self._settle(self._waiting.popleft(), news)

    def finish(self, news: EventUpdate) -> None:
        """Settle every frame so far, and end the open event."""
        while self._waiting:
            self._settle(self._waiting.popleft(), news)
        self._close(news)
        self._lead.clear()

    def _must_wait(self, frame: TimedBoxes, time: float) -> bool:
        waited = time - frame.moment.time
        if waited < COURSE_SECONDS and any(box.is_rough for box in frame.counted):
            return True
        pending = [box.record for box in frame.boxes if box.record.is_pending]
        if waited <= self.patience:
            return bool(pending)
        if waited > self.hindsight or (self._is_live and self.current):
            return False
        return any(record.is_shown for record in pending)

    def _open_at_once(self, news: EventUpdate) -> None:
        """Open the event now, since an alert must not wait for the verdicts on other objects."""
        if self.current:
            return
        while not self._waiting[0].counted:
            self._settle(self._waiting.popleft(), news)
        for frame in self._waiting:
            self._extend(frame, news)

    def _settle(self, frame: TimedBoxes, news: EventUpdate) -> None:
        for box in frame.boxes:
            box.record.course.settle(frame.moment.time)
        self._cut_if_too_long(frame, news)
        self._extend(frame, news)
        news.settle(frame.ended)
        if event := self.current:
            _add_boxes(event, frame, news)
            if frame.moment.time - event.last_seen > self.gap + TIME_SLACK:
                self._close(news)
        self._lead.append(frame.moment)
        while self._lead[0].time < frame.moment.time - self._padding - TIME_SLACK:
            self._lead.popleft()

    def _cut_if_too_long(self, frame: TimedBoxes, news: EventUpdate) -> None:
        event = self.current
        now = frame.moment
        if not (event and frame.counted and event.end < now):
            return
        if now.time - event.start.time >= self.longest - TIME_SLACK:
            event.end = self._lead[-1]
            self._close(news)
            self._lead.clear()

    def _extend(self, frame: TimedBoxes, news: EventUpdate) -> None:
        """Let the open event take in a frame, or open one for it. A frame may be given twice."""
        now = frame.moment
        counted = frame.counted
        if not (self.current or counted):
            return
        event = self.current or self._open(now, news)
        if counted:
            event.last_seen = max(event.last_seen, now.time)
        if now.time <= event.last_seen + self._padding + TIME_SLACK:
            event.end = max(event.end, now)
        if (area := sum(box.area for box in counted)) > event.peak_area:
            event.peak_area = area
            event.peak_box = max(counted, key=lambda box: box.area).rectangle
        for box in counted:
            event.zones.update(box.zones)
            event.score = max(event.score, box.record.score)
            if box.record.event != event.number:
                event.objects += 1
                box.record.event = event.number

    def _open(self, first: Moment, news: EventUpdate) -> Event:
        padded = (one for one in self._lead if one.time >= first.time - self._padding - TIME_SLACK)
        self.count += 1
        self.current = Event(self.count, next(padded, first), first, first.time)
        news.started.append(self.current)
        return self.current

    def _close(self, news: EventUpdate) -> None:
        if self.current:
            news.ended.append(self.current)
            self.current = None


def _add_boxes(event: Event, frame: TimedBoxes, news: EventUpdate) -> None:
    counted = [box.mended(frame.moment.time) for box in frame.counted]
    counted.sort(key=lambda box: box.record.number or 0)
    if counted:
        event.moving += frame.interval
        event.profile.add(frame.moment.time - event.start.time, sum(box.area for box in counted))
    for box in counted:
        record = box.record
        latest = frame.moment, box.rectangle
        record.shown = (record.shown[0] if record.shown else latest, latest)
        record.zones.update(box.zones)
        news.rows.append((frame.moment, event, box))
        _trace(event, box)


def _trace(event: Event, box: Box) -> None:
    number = box.record.number or 0
    if number not in event.paths and len(event.paths) >= MOST_PATHS:
        return
    path = event.paths.setdefault(number, [])
    path.append(centre_of(box.rectangle))
    if len(path) > PATH_POINTS:  # drop the point whose neighbours are closest together
        spans = list(map(math.dist, path[2:], path))
        del path[1 + spans.index(min(spans))]
