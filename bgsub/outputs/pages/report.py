"""report.html: one page that needs no server and no network."""

import heapq
from collections import deque
from itertools import groupby
from pathlib import PurePath
from typing import Any

import numpy as np

from bgsub.analysis.result import Result
from bgsub.events.records import Conduct, News
from bgsub.events.verdict import DROPPED
from bgsub.options.addresses import is_url
from bgsub.outputs.base import Job, Output
from bgsub.outputs.drawing import data_url, fitted, marked, under_heat
from bgsub.outputs.pages.cards import card_of
from bgsub.outputs.pages.render import write_page
from bgsub.scene.blob import place_of
from bgsub.scene.resample import resample
from bgsub.store.archive.journal import Ended

SCENE_WIDTH, HEAT_WIDTH = 960, 320
TIMELINE_STEPS = 600
LIVE_EVENTS = 5000  # the newest that a live run's page lists; events.csv has them all
LISTED_REJECTS = 200  # those with the highest scores


class Report(Output):
    names = ("report.html",)
    needs_background = needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._heat = np.zeros(fitted(job.source.size, HEAT_WIDTH)[::-1], np.float64)
        # Those that no archive has yet.
        self._events = deque[Ended](maxlen=LIVE_EVENTS if job.settings.live else None)
        self._rejects: list[dict[str, Any]] = []
        self._areas: list[int] = []  # the largest in each step of time
        self._step = 0.02
        self._first: float | None = None
        self._last, self._frames = 0.0, 0

    def add(self, result: Result) -> None:
        self._last, self._frames = result.picture.time, self._frames + 1
        self._first = self._last if self._first is None else self._first
        counted = [box for box in self.job.activity.boxes if box.counts]
        self._add_to_timeline(self._last - self._first, sum(box.area for box in counted))
        if counted:
            small = resample(result.mask, self._heat.shape[::-1])
        for box in counted:
            place = place_of(box.rectangle, small.shape[1] / result.picture.size[0])
            self._heat[place] += small[place]

    def hear(self, news: News) -> None:
        for event in news.ended:
            self._events.append(Ended.of(card_of(event, self.job.source, self.job.activity.zones)))
        for moment, rows in groupby(news.rows, lambda row: row[0]):
            self._raise_timeline(moment.time, sum(box.area for *_, box in rows))
        self._rejects += map(_describe_reject, news.rejected)
        if len(self._rejects) > 2 * LISTED_REJECTS:
            self._rejects = _likeliest(self._rejects)

    def checkpoint(self) -> None:
        self.close()
        self._events.clear()
        self.finished.append(self.names[0])

    def close(self) -> None:
        source, first = self.job.source, self._first or 0.0
        plate = marked(
            self.job.plate(),
            fitted(source.size, SCENE_WIDTH, source.pixel_aspect),
            self.job.watched,
        )
        peak, name = max(*self._areas, 1), source.name
        archive = self.job.archive
        events = archive.journal.newest(LIVE_EVENTS - len(self._events)) if archive else []
        events += self._events
        write_page(
            self.path,
            "report.html",
            name=name if is_url(name) else PurePath(name).name or name,
            source=source,
            frames=self._frames,
            length=self._last - first,
            has_regions=self.job.watched is not None,
            plate=data_url(plate),
            heat=data_url(under_heat(plate, self._heat)),
            events=[event.card for event in events],
            is_of_a_stream=archive is not None,
            event_count=self.job.activity.timeline.count,
            rejects=_likeliest(self._rejects),
            dropped=self.job.activity.dropped,
            reasons=DROPPED,
            moving=sum(event.moving for event in events),
            scene={
                "size": source.size,
                "aspect": source.pixel_aspect,
                "first": first,
                "last": self._last,
                "levels": [round(100 * (area / peak) ** 0.5) for area in self._areas],
                "zones": list(self.job.activity.zones),
            },
        )

    def _add_to_timeline(self, time: float, area: int) -> None:
        while time / self._step >= 2 * TIMELINE_STEPS:
            self._areas = [max(self._areas[at : at + 2]) for at in range(0, len(self._areas), 2)]
            self._step *= 2
        step = int(time / self._step)
        self._areas += self._areas[-1:] * (step - len(self._areas))  # a frame lasts until the next
        self._areas[step:] = [max([area, *self._areas[step:]])]

    def _raise_timeline(self, time: float, area: int) -> None:
        """For a past frame, whose objects may have come to count only since."""
        start = time - (time if self._first is None else self._first)
        first, last = int(start / self._step), int((start + self.job.source.interval) / self._step)
        steps = slice(first, last + 1)
        self._areas[steps] = [max(area, known) for known in self._areas[steps]]


def _describe_reject(conduct: Conduct) -> dict[str, Any]:
    return {
        "start": conduct.evidence.born,
        "seconds": conduct.evidence.seconds,
        "box": conduct.largest_box,
        "reason": conduct.objection,
        "score": conduct.score,
    }


def _likeliest(rejects: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return heapq.nlargest(LISTED_REJECTS, rejects, key=lambda one: (one["score"], one["seconds"]))
