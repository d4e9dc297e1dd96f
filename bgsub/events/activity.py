"""From each frame's sightings to tracks that count, and to events."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from bgsub.events.evidence import Evidence, note_escorts
from bgsub.events.records import Box, Conduct, Moment, News
from bgsub.events.timeline import Frame, Timeline
from bgsub.events.verdict import Verdict, verdict
from bgsub.events.weather import Weather
from bgsub.objects import linking
from bgsub.objects.track import Sighting, Track
from bgsub.options.settings import Settings
from bgsub.scene.blob import Place
from bgsub.scene.model import Reading
from bgsub.scene.warps import mapped

# No track or event spans this many missing frames, or this long between two pictures.
BREAK_INTERVALS, BREAK_SECONDS = 10, 300.0


class Activity:
    """`dropped` counts the objects that made no event, by reason."""

    def __init__(
        self,
        settings: Settings,
        size: tuple[int, int],
        interval: float,
        snapshots: bool = False,
        watched: np.ndarray | None = None,
        zones: Mapping[str, np.ndarray] | None = None,
    ):
        self._settings, self._size, self._interval = settings, size, interval
        self._snapshots, self._watched, self.zones = snapshots, watched, zones or {}
        self._has_courses = not (settings.live or snapshots)  # from which to mend rough boxes
        self.timeline, self._weather = Timeline(settings), Weather(size)
        self.longest_step = min(BREAK_INTERVALS * interval, BREAK_SECONDS)  # that is no gap
        self._break = max(self.timeline.gap, self.longest_step)
        self._conducts: dict[Track, Conduct] = {}
        self._previous: Moment | None = None
        self.boxes: list[Box] = []  # of the last frame, whether they count yet or not
        self.track_count = 0
        self.dropped: Counter[str] = Counter()

    def add(
        self,
        now: Moment,
        sightings: Sequence[Sighting],
        ended: Sequence[Track],
        mask: np.ndarray,
        reading: Reading,
        after_gap: bool = False,
    ) -> News:
        """`mask` is not yet cut to the watched area."""
        news = News()
        interval = now.time - self._previous.time if self._previous else self._interval
        if after_gap or interval > self._break:
            news, interval = self.finish(), self._interval
        self._previous = now
        seen = [self._observe(one, reading, now.time, interval) for one in sightings]
        evidence = [conduct.evidence for conduct in seen]
        note_escorts(evidence)
        self._weather.watch(evidence, now.time, interval)
        self.boxes = [box for one in seen if (box := self._watched_box(one, mask, now.time))]
        gone = [self._conducts.pop(track) for track in ended if track in self._conducts]
        admitted = self._judge(seen, now.time) + self._conclude(gone, news)
        frame = Frame(now, interval, self.boxes, [one for one in gone if one.number])
        self.timeline.add(frame, admitted, news)
        return news

    def finish(self) -> News:
        """End every track and event, as at the end of the input."""
        news, gone = News(), list(self._conducts.values())
        self._conducts.clear()
        self._conclude(gone, news)
        self.timeline.finish(news)
        news.tracks += [conduct for conduct in gone if conduct.number]
        return news

    def follow_camera(self, step: np.ndarray) -> None:
        for conduct in self._conducts.values():
            conduct.trail = deque(mapped(np.array(conduct.trail), step), conduct.trail.maxlen)

    def _observe(
        self, sighting: Sighting, reading: Reading, time: float, interval: float
    ) -> Conduct:
        if not (conduct := self._conducts.get(sighting.track)):
            evidence = Evidence(sighting, self._size, self._size[0] / reading.mask.shape[1], time)
            conduct = self._conducts[sighting.track] = Conduct(evidence)
        conduct.evidence.add(sighting, reading, time, interval)
        conduct.trail.append(linking.centres(sighting.box))
        return conduct

    def _watched_box(self, conduct: Conduct, mask: np.ndarray, time: float) -> Box | None:
        """Where a track is within the watched area, if it is."""
        sighting = conduct.evidence.latest
        place, area = _rows_and_columns(sighting.box), sighting.area
        pixels, x, y = mask[place], place[1].start, place[0].start
        if not sighting.is_strong:  # it may not be in the mask yet
            pixels = np.full_like(pixels, 255)
        height, width = pixels.shape
        if self._watched is not None:
            pixels = pixels & self._watched[place]
            left, top, width, height = cv2.boundingRect(pixels)
            x, y, area = x + left, y + top, min(area, cv2.countNonZero(pixels))
            if not area:
                return None
        zones = tuple(name for name, zone in self.zones.items() if (pixels & zone[place]).any())
        is_mended = self._has_courses and sighting.is_rough
        box = Box(conduct, x, y, width, height, area, zones, is_mended)
        if self._has_courses:
            conduct.course.add(time, *box.rectangle)
        if conduct.watched_at is None or sighting.area == conduct.evidence.peak_area:
            conduct.largest_box = box.rectangle
        conduct.watched_at = time
        return box

    def _judge(self, seen: list[Conduct], time: float) -> list[Conduct]:
        """Admit the tracks that are sure, and the doubtful ones that cannot wait for their end."""
        timeline, admitted = self.timeline, []
        longest = timeline.patience if self._settings.live else timeline.hindsight
        for conduct in _weightiest_first(seen):
            _, strength, is_sure = self._rescore(conduct)
            is_overdue = strength >= 1 and time - conduct.evidence.born >= longest
            if is_sure or is_overdue or conduct.evidence.is_thing:
                admitted += self._admit(conduct)
        return admitted

    def _conclude(self, gone: list[Conduct], news: News) -> list[Conduct]:
        """The last word on tracks that have ended. Returns those that it admits."""
        admitted = []
        for conduct in _weightiest_first(gone):
            reason, strength, _ = self._rescore(conduct)
            if strength >= 1 or conduct.evidence.is_thing:
                admitted += self._admit(conduct)
            elif reason in ("brief", "weather"):
                self._weather.note_fizzled(conduct.evidence)
            if not conduct.evidence.is_thing and conduct.watched_at is not None:
                conduct.objection = reason
                self.dropped[reason] += 1
                news.rejected.append(conduct)
        for conduct in gone:
            if conduct.is_pending:
                conduct.objection = "unseen"
        return admitted

    def _rescore(self, conduct: Conduct) -> Verdict:
        """A thing keeps its best score, since resting does not make it less real."""
        found = verdict(conduct.evidence.measures(), self._settings, self._snapshots)
        conduct.score = max(found.score, conduct.score if conduct.evidence.is_thing else 0)
        return found

    def _admit(self, conduct: Conduct) -> list[Conduct]:
        """Number a real thing, if it is in the watched area in any frame that is still open."""
        conduct.evidence.is_thing = True
        last = conduct.watched_at
        if conduct.number or last is None or last <= self.timeline.settled_until:
            return []
        self.track_count += 1
        conduct.number, conduct.evidence.counts = self.track_count, True
        return [conduct]


def _weightiest_first(conducts: list[Conduct]) -> list[Conduct]:
    """Those that have been in the mask. A body is judged before what may be its tail."""
    shown = (conduct for conduct in conducts if conduct.evidence.is_shown)
    return sorted(shown, key=lambda conduct: -conduct.evidence.weight)


def _rows_and_columns(box: np.ndarray) -> Place:
    left, top, right, bottom = box.tolist()
    rows = slice(int(top), max(round(bottom), int(top) + 1))
    return rows, slice(int(left), max(round(right), int(left) + 1))
