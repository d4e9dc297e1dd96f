"""Gather and store what a report shows, and have its page made from that."""

import heapq
from collections.abc import Sequence

from bgsub.options.times import clock_text
from bgsub.outputs.base import EventOutput, Job
from bgsub.outputs.pages.cards import card_of
from bgsub.outputs.pages.report_page import ReportPage, ResultFiles
from bgsub.outputs.pages.scenery import Heat, draw_background, outline, outlines
from bgsub.outputs.pages.sheets import Catalogue
from bgsub.store.report.data import (
    ACTIVITY,
    BACKGROUND,
    DATA,
    FOLDER,
    HEAT,
    PAGE,
    Card,
    Reject,
    ReportData,
)
from bgsub.store.report.recovery import data_if_whole
from bgsub.tracking.records import News, TrackRecord

LISTED_REJECTS = 200  # those with the highest scores


class Report(EventOutput):
    names = (PAGE, FOLDER)
    needs_background = True
    closes_last = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._page = ReportPage(ResultFiles(job.folder, job.kept_in), keeps_sheets=job.is_continued)
        self._heat = Heat(job.source.size)
        self._zones = outlines(job.activity.zones)
        self._watched = None if job.watched is None else outline(job.watched)
        self._cards: list[Card] = []  # those that no journal has yet
        self._rejects: list[Reject] = []
        if job.is_continued and job.kept_in:
            earlier = data_if_whole(job.kept_in, job.source.warnings.add) or ReportData()
            self._rejects += earlier.rejects
            self._heat.load(job.kept_in, earlier.heat_peak)

    def hear(self, news: News) -> None:
        source = self.job.source
        zones = self.job.activity.zones
        self._heat.add([box.rectangle for box in news.boxes if box.counts], news.silhouette)
        self._cards += (card_of(event, source, zones) for event in news.ended)
        self._rejects += map(self._describe_reject, news.rejected)
        if len(self._rejects) > 2 * LISTED_REJECTS:
            self._rejects = _likeliest(self._rejects)

    def checkpoint(self) -> None:
        self.close()
        self._cards = []

    def close(self) -> None:
        job = self.job
        archive = self.job.archive
        plate = draw_background(job.folder / BACKGROUND, job.plate(), job.source.pixel_aspect)
        self._heat.draw(job.folder / ACTIVITY, plate)
        data = ReportData(
            events=() if archive else self._cards,
            zones=self._zones,
            watched=self._watched,
            rejects=_likeliest(self._rejects),
            heat_peak=self._heat.save(job.folder),
        )
        data.write(job.folder)
        catalogue = Catalogue(self._cards, archive.journal if archive else None)
        self.finished += [BACKGROUND, ACTIVITY, HEAT, DATA]
        self.finished += self._page.write(job.manifest(), data, catalogue)

    def _describe_reject(self, record: TrackRecord) -> Reject:
        return Reject(
            start=round(record.born, 3),
            clock=clock_text(self.job.source.locate(record.born).clock),
            seconds=round(record.seconds, 3),
            box=record.largest_box,
            reason=str(record.objection),
            score=round(record.score, 3),
        )


def _likeliest(rejects: Sequence[Reject]) -> list[Reject]:
    return heapq.nlargest(LISTED_REJECTS, rejects, key=lambda one: (one["score"], one["seconds"]))
