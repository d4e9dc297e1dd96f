"""Group the frames in which something moves into events, as they arrive."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from bgsub.options.settings import Settings, seconds

SLACK = 1e-6  # seconds of rounding in timestamps


class Moment(NamedTuple):
    frame: int
    time: float


@dataclass(eq=False)
class Event:
    """`start` and `end` are its first and last frames, padding included."""

    start: Moment
    end: Moment
    last_seen: float
    peak_area: int = 0
    moving: float = 0.0  # seconds in which something was seen
    number: int | None = None  # given, from 1, once it has lasted long enough to count

    @property
    def duration(self) -> float:
        return self.end.time - self.start.time


class Activity:
    """`current` is the event that is open, which may yet prove too short to count."""

    def __init__(self, settings: Settings, interval: float):
        self.padding = seconds(settings.padding)
        self._shortest = seconds(settings.min_event)
        self._gap = max(seconds(settings.merge_gap), 2 * self.padding)  # so that none overlap
        self._interval = interval
        self._recent: deque[Moment] = deque()
        self._previous: Moment | None = None
        self.current: Event | None = None
        self.events: list[Event] = []

    def add(self, now: Moment, area: int) -> None:
        previous, self._previous = self._previous, now
        event = self.current
        if event and previous and previous.time - event.last_seen > self._gap + SLACK:
            event = self.current = None
        self._recent.append(now)
        while self._recent[0].time < now.time - self.padding - SLACK:
            self._recent.popleft()
        if area:
            event = self.current = event or Event(self._recent[0], now, now.time)
            event.last_seen, event.peak_area = now.time, max(event.peak_area, area)
            event.moving += now.time - previous.time if previous else self._interval
            if event.number is None and event.moving >= self._shortest - SLACK:
                self.events.append(event)
                event.number = len(self.events)
        if event and now.time <= event.last_seen + self.padding + SLACK:
            event.end = now
