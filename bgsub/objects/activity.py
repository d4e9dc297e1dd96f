"""Group the objects that count into events, as their frames arrive."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.objects.behaviour import SLACK, Behaviour, Conduct, place_in
from bgsub.objects.track import Moment, Track
from bgsub.objects.tracker import Tracker
from bgsub.options.settings import Settings, seconds
from bgsub.scene.blob import Blob
from bgsub.scene.model import Reading

# An event reaches back to where its object appeared, by up to `min_event` and this much more. With
# a filter on travel or size, the verdict can take longer.
HINDSIGHT, FILTER_HINDSIGHT = 2.5, 20.0
BREAK_INTERVALS = 10  # no event spans a stretch of this many missing frames
MOST_PATHS, PATH_POINTS = 12, 24  # kept with an event, for drawing
COLOUR_BANDS = 4  # a track is described by the mean colour of this many bands, from top to bottom
COLOUR_WEIGHTS = np.array([[8.0], [24.0], [24.0]])  # of luma and chroma, over the contrast


class Box(NamedTuple):
    """An object in one frame, cut to the watched area."""

    conduct: Conduct
    x: int
    y: int
    width: int
    height: int
    area: int
    zones: tuple[str, ...]
    is_lit: bool = False  # it looked like light in this frame

    @property
    def counts(self) -> bool:
        """Someone in a patch of light is one object with it, which counts only while they are."""
        return bool(self.conduct.number) and not (self.is_lit and self.conduct.may_be_lit)

    @property
    def rectangle(self) -> tuple[int, int, int, int]:
        return self.x, self.y, self.width, self.height


@dataclass(eq=False)
class Event:
    """`start` and `end` are its first and last frames, padding included."""

    number: int
    start: Moment
    end: Moment
    last_seen: float
    peak_area: int = 0
    peak_box: tuple[int, int, int, int] = (0, 0, 0, 0)  # of the largest object at that peak
    clearest_box: tuple[int, int, int, int] | None = None  # of the object in its snapshot
    moving: float = 0.0  # seconds in which something was seen
    objects: int = 0
    zones: set[str] = field(default_factory=set)
    paths: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # by track

    @property
    def duration(self) -> float:
        return self.end.time - self.start.time


class _Frame(NamedTuple):
    moment: Moment
    interval: float
    boxes: list[Box]


@dataclass
class News:
    """What one frame has settled. An event that ends comes before one that starts."""

    rows: list[tuple[Moment, Event, Box]] = field(default_factory=list)
    tracks: list[Conduct] = field(default_factory=list)  # that counted, and have ended
    ended: list[Event] = field(default_factory=list)
    started: list[Event] = field(default_factory=list)


class Activity:
    """`current` is the event that is open. `dropped` counts the other objects, by reason."""

    def __init__(
        self,
        settings: Settings,
        size: tuple[int, int],
        interval: float,
        snapshots: bool = False,
        watched: np.ndarray | None = None,
        zones: Mapping[str, np.ndarray] | None = None,
    ):
        self.padding = seconds(settings.padding)
        self._gap = max(seconds(settings.merge_gap), 2 * self.padding)  # so that none overlap
        filtered = settings.min_travel or settings.max_area
        self._hindsight = max(FILTER_HINDSIGHT if filtered else HINDSIGHT, 6 * interval)
        self._hindsight += seconds(settings.min_event)
        self._size, self._interval, self._watched, self.zones = size, interval, watched, zones or {}
        self._tracker, self._behaviour = (
            Tracker(size),
            Behaviour(size, settings, interval, snapshots),
        )
        self._conducts: dict[Track, Conduct] = {}
        self._recent: deque[_Frame] = deque()  # those whose objects may still come to count
        self._previous: Moment | None = None
        self.boxes: list[Box] = []  # of the last frame, whether they count yet or not
        self.current: Event | None = None
        self.event_count = self.track_count = 0
        self.dropped: Counter[str] = Counter()

    def add(
        self,
        now: Moment,
        parts: Sequence[Blob],
        mask: np.ndarray,
        reading: Reading,
        after_gap: bool = False,
    ) -> News:
        """`parts` are those of `mask`, which is not yet cut to the watched area."""
        news, previous = News(), self._previous
        interval = now.time - previous.time if previous else self._interval
        if after_gap or interval > max(self._gap, BREAK_INTERVALS * self._interval):
            news, previous, interval = self.finish(), None, self._interval
        self._previous = now
        ended = self._tracker.add(parts, now, lambda box: self._colours(box, mask, reading))
        seen = [
            self._conducts.get(track) or self._conducts.setdefault(track, Conduct(track))
            for track in self._tracker.tracks
            if track.seen is now
        ]
        self.boxes = [box for one in seen if (box := self._sight(one, mask, now, interval))]
        self._behaviour.observe(seen, reading, now, interval)
        self.boxes = [
            box._replace(is_lit=True) if box.conduct.lit_at == now.time else box
            for box in self.boxes
        ]
        self._recent.append(_Frame(now, interval, self.boxes))
        self._judge([*self._conclude(ended, news), *seen], news)
        if (event := self.current) and previous and self._is_over(event, previous, now):
            self._close(news)
        while (
            self._recent and self._recent[0].moment.time < now.time - self._hindsight - self.padding
        ):
            self._settle(self._recent.popleft(), news)
        return news

    def finish(self) -> News:
        """End every track and event, as at the end of the input."""
        news = News()
        self._judge(self._conclude(self._tracker.end_all(), news), news)
        self._close(news)
        self._recent.clear()
        return news

    def follow_camera(self, step: np.ndarray) -> None:
        for track in self._tracker.tracks:
            track.follow_camera(step)

    def earliest_start(self) -> float:
        """The time before which no frame can join an event any more."""
        now = self._previous.time if self._previous else 0.0
        firsts = (one.first.time for one in self._conducts.values() if one.first and not one.number)
        earliest = max(min(firsts, default=now), now - self._hindsight) - self.padding
        return min(earliest, self.current.end.time) if self.current else earliest

    def _colours(self, box: np.ndarray, mask: np.ndarray, reading: Reading) -> np.ndarray:
        pixels = reading.frame[:, *place_in(reading, box, self._size[0])]
        if not pixels.size:
            return np.zeros((3, COLOUR_BANDS))
        inside = mask[_rows_and_columns(box)]
        weights = cv2.resize(
            inside, pixels.shape[:0:-1], interpolation=cv2.INTER_NEAREST
        ) + np.float32(2)
        rows = np.vstack([(pixels * weights).sum(axis=2), weights.sum(axis=1)])
        bands = cv2.resize(rows, (COLOUR_BANDS, 4), interpolation=cv2.INTER_AREA)
        return bands[:3] / bands[3] * COLOUR_WEIGHTS / reading.lighting.tone.contrast

    def _sight(
        self, conduct: Conduct, mask: np.ndarray, now: Moment, interval: float
    ) -> Box | None:
        """Note where a track is within the watched area, if it is."""
        place, area = _rows_and_columns(conduct.track.box), conduct.track.area
        pixels, x, y = mask[place], place[1].start, place[0].start
        height, width = pixels.shape
        if self._watched is not None:
            pixels = pixels & self._watched[place]
            left, top, width, height = cv2.boundingRect(pixels)
            x, y, area = x + left, y + top, min(area, cv2.countNonZero(pixels))
            if not area:
                return None
        zones = tuple(name for name, zone in self.zones.items() if (pixels & zone[place]).any())
        box = Box(conduct, x, y, width, height, area, zones)
        if not conduct.first:
            conduct.first, conduct.first_box, conduct.largest_box = (
                now,
                box.rectangle,
                box.rectangle,
            )
        if conduct.track.area > conduct.peak_area:
            conduct.largest_box = box.rectangle
        conduct.last, conduct.last_box = now, box.rectangle
        conduct.seconds += interval
        conduct.zones.update(zones)
        return box

    def _conclude(self, ended: list[Track], news: News) -> list[Conduct]:
        conducts = [self._conducts.pop(track) for track in ended if track in self._conducts]
        for conduct in conducts:
            if not conduct.number:
                self._behaviour.conclude(conduct)
            if not conduct.objection:
                news.tracks.append(conduct)
            elif conduct.first:
                self.dropped[conduct.objection] += 1
        return conducts

    def _judge(self, conducts: list[Conduct], news: News) -> None:
        """Number the tracks that have come to count, and take their frames into an event."""
        admitted = [one for one in conducts if not (one.number or one.objection)]
        for conduct in admitted:
            self.track_count += 1
            conduct.number = self.track_count
        recent, fresh = self._recent, set(admitted)
        for index in range(0 if admitted else max(len(recent) - 1, 0), len(recent)):
            frame = recent[index]
            counted = [box for box in frame.boxes if box.counts]
            if counted and (
                index == len(recent) - 1 or any(box.conduct in fresh for box in counted)
            ):
                event = self.current
                if not event or (
                    index and recent[index - 1].moment.time - event.last_seen > self._gap + SLACK
                ):
                    self._open(index, news)
                    return self._extend_over_recent(news)
                self._extend(event, frame, counted)
        self._pad()

    def _open(self, index: int, news: News) -> None:
        first = self._recent[index].moment
        self._close(news)
        while self._recent[0].moment.time < first.time - self.padding - SLACK:
            self._recent.popleft()
        self.event_count += 1
        self.current = Event(self.event_count, self._recent[0].moment, first, first.time)
        news.started.append(self.current)

    def _extend_over_recent(self, news: News) -> None:
        assert self.current
        for frame in self._recent:
            if counted := [box for box in frame.boxes if box.counts]:
                self._extend(self.current, frame, counted)
        self._pad()

    def _extend(self, event: Event, frame: _Frame, counted: list[Box]) -> None:
        event.last_seen = max(event.last_seen, frame.moment.time)
        if (area := sum(box.area for box in counted)) > event.peak_area:
            event.peak_area, event.peak_box = area, max(counted, key=lambda box: box.area).rectangle
        for box in counted:
            event.zones.update(box.zones)
            if box.conduct.event != event.number:
                box.conduct.event, event.objects = event.number, event.objects + 1

    def _pad(self) -> None:
        if event := self.current:
            last = event.last_seen + self.padding + SLACK
            moments = (frame.moment for frame in reversed(self._recent))
            event.end = max(
                event.end, next((one for one in moments if one.time <= last), event.end)
            )

    def _is_over(self, event: Event, previous: Moment, now: Moment) -> bool:
        """Not while something that appeared in the pause may yet come to count."""
        last_chance = event.last_seen + self._gap + SLACK
        if previous.time <= last_chance:
            return False
        return now.time > last_chance + self._hindsight or not any(
            one.first and not one.number and event.start.time <= one.first.time <= last_chance
            for one in self._conducts.values()
        )

    def _close(self, news: News) -> None:
        if event := self.current:
            while self._recent and self._recent[0].moment.time <= event.end.time:
                self._settle(self._recent.popleft(), news)
            news.ended.append(event)
            self.current = None

    def _settle(self, frame: _Frame, news: News) -> None:
        """Nothing more can come to count in this frame."""
        event, counted = self.current, [box for box in frame.boxes if box.counts]
        if not (event and counted):
            return
        event.moving += frame.interval
        for box in sorted(counted, key=lambda box: box.conduct.number or 0):
            news.rows.append((frame.moment, event, box))
            _trace(event, box)


def _trace(event: Event, box: Box) -> None:
    number = box.conduct.number or 0
    if number in event.paths or len(event.paths) < MOST_PATHS:
        path, point = (
            event.paths.setdefault(number, []),
            (box.x + box.width // 2, box.y + box.height // 2),
        )
        path.append(point)
        if len(path) > PATH_POINTS:  # let go of the point that says least
            spans = np.hypot(*(np.array(path[2:]) - path[:-2]).T)
            del path[1 + int(spans.argmin())]


def _rows_and_columns(box: np.ndarray) -> tuple[slice, slice]:
    left, top, right, bottom = box.tolist()
    return slice(int(top), max(round(bottom), int(top) + 1)), slice(
        int(left), max(round(right), int(left) + 1)
    )
