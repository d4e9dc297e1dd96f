"""Gather and store what a report shows: its events' cards, and its pictures of the scene."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePath

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media.images import read_rgb, write_image
from bgsub.media.source import Source
from bgsub.options.values import clock_text
from bgsub.outputs.base import EventOutput, Job
from bgsub.outputs.drawing import under_heat
from bgsub.outputs.pages.report_page import ReportPage, ResultFiles
from bgsub.outputs.pages.sheets import Catalogue
from bgsub.outputs.tables import describe_event
from bgsub.scene.blob import Blob, place_of
from bgsub.scene.geometry import Size, fitted, resample
from bgsub.store.report_data import (
    ACTIVITY,
    BACKGROUND,
    DATA,
    FOLDER,
    HEAT,
    PAGE,
    Card,
    Outline,
    Reject,
    ReportData,
    data_if_whole,
)
from bgsub.tracking.observation import SILHOUETTE_WIDTH
from bgsub.tracking.records import Event, EventUpdate, TrackRecord

LISTED_REJECTS = 200  # those with the highest scores

SCENE_WIDTH = 960
ACTIVITY_WIDTH = 640
QUALITY = 85
OUTLINE_ERROR = 1.5  # pixels, which spares the steps of a slanting side


class Report(EventOutput):
    names = (PAGE, FOLDER)
    needs_background = True
    needs_silhouettes = True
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

    def hear(self, news: EventUpdate) -> None:
        source = self.job.source
        zones = self.job.activity.zones
        counted = [box.rectangle for box in self.job.activity.boxes if box.counts]
        self._heat.add(counted, news.silhouette)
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


class Heat:
    """How long each place was covered."""

    def __init__(self, size: Size):
        self._frame_width = size[0]
        self._totals = np.zeros(fitted(size, SILHOUETTE_WIDTH)[::-1], np.float64)

    def add(self, rectangles: list[tuple[int, int, int, int]], small: np.ndarray | None) -> None:
        """What a silhouette shows within one frame's boxes; with none, all of each."""
        for rectangle in rectangles:
            place = place_of(rectangle, self._totals.shape[1] / self._frame_width)
            self._totals[place] += 255 if small is None else small[place]

    def save(self, folder: Path) -> float:
        """Write the totals as a picture.

        Returns the peak, which `load` needs. A root keeps the faint places in 8 bits.
        """
        peak = max(float(self._totals.max()), 1.0)
        write_image(folder / HEAT, cv2.convertScaleAbs(np.sqrt(self._totals / peak), alpha=255))
        return peak

    def load(self, folder: Path, peak: float) -> None:
        with suppress(InputError):
            roots = read_rgb(folder / HEAT)[..., 0].astype(np.float32) / 255
            self._totals = peak * cv2.resize(roots, self._totals.shape[::-1]).astype(float) ** 2

    def draw(self, path: Path, plate: np.ndarray) -> None:
        smaller = resample(plate, fitted(plate.shape[1::-1], ACTIVITY_WIDTH))
        write_image(path, under_heat(smaller, self._totals.astype(np.float32)), QUALITY)


def draw_background(path: Path, plate: np.ndarray, pixel_aspect: float) -> np.ndarray:
    """Write the empty scene at the report's size, and return that picture."""
    shown = resample(plate, fitted(plate.shape[1::-1], SCENE_WIDTH, pixel_aspect))
    write_image(path, shown, QUALITY)
    return shown


def outline(area: np.ndarray, corner: tuple[int, int] = (0, 0)) -> Outline:
    lines, _ = cv2.findContours(area, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=corner)
    return [cv2.approxPolyDP(line, OUTLINE_ERROR, closed=True).ravel().tolist() for line in lines]


def outlines(zones: Mapping[str, Blob]) -> dict[str, Outline]:
    return {name: outline(zone.pixels, (zone.left, zone.top)) for name, zone in zones.items()}


def card_of(event: Event, source: Source, zones: Iterable[str]) -> Card:
    facts = describe_event(event, source, zones)
    card = Card(
        event=event.number,
        start_seconds=facts["start_seconds"],
        end_seconds=facts["end_seconds"],
        start_clock=facts["start_clock"],
        duration=facts["duration"],
        peak_area=event.peak_area,
        zones=facts["zones"],
        moving=round(event.moving, 2),
        box=event.clearest_box or event.peak_box,
        paths={str(track): np.ravel(path).tolist() for track, path in event.paths.items()},
        score=facts["score"],
        levels=[round(area**0.5) for area in event.profile.up_to(event.duration)],
    )
    if source.has_photos:
        photos = (PurePath(source.locate(one.time).file).name for one in (event.start, event.end))
        card["photos"] = list(dict.fromkeys(photos))
    return card
