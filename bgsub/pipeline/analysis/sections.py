"""Cut a recording into sections, and analyse each. A short one is a single section.

The seams depend on the recording and the settings, and never on the cores.
"""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from bgsub.media.ffmpeg.index import Index, Landing
from bgsub.media.picture import Picture
from bgsub.media.source import Recording, Source, Span
from bgsub.options.settings import Settings, seconds
from bgsub.outputs.result import Result
from bgsub.pipeline.analysis.analyser import NO_PLATE, Diagnostics
from bgsub.pipeline.analysis.looks import Look, QuickLook, key_frames_serve, with_copies
from bgsub.pipeline.analysis.recorded import FileAnalyser
from bgsub.pipeline.analysis.scan import Scan
from bgsub.runtime.machine import one_blas_thread
from bgsub.runtime.progress import Progress, silent
from bgsub.runtime.stopping import check_stop
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.scout import shows_the_same
from bgsub.scene.adapt.stretches import OVERLAP_SECONDS, STRETCH_SECONDS
from bgsub.tracking.tracks import Detections

# A seam costs two more models and some 300 frames, so sections are long in both seconds and frames.
SECTION_SECONDS = 300.0
SECTION_FRAMES = 1500  # that are decoded
SECTION_LEADS = 10  # where few of those are analysed, its length in lead-ins
# A section reads every frame from this long before its first, so that its tracks are under way.
LEAD_SECONDS = 5.0
LEAD_FRAMES = 15  # the least, at a low frame rate
SETTLING_SECONDS = 10.0  # by which a thing may take longer than `absorb` to join the background
# Samples begin this long before that, so whatever is still resting at the seam is in few of them.
EMPTY_SECONDS = STRETCH_SECONDS - OVERLAP_SECONDS
GLANCE_SECONDS = 1.0  # between the frames that time what comes to rest before a seam
GLANCE_KEY_SECONDS = 2.1  # key frames serve if they are no further apart, and cost far less


@dataclass(frozen=True)
class Section:
    """The readers of one section of a recording.

    What rests at a seam must be as old as in an uncut run, so the analysis begins before it.
    Each reader starts later than the one above it.
    """

    sampled: Source  # from which its models are learnt
    glanced: Recording | None  # of which a frame now and then is judged
    video: Source  # of which every frame is
    own: Span  # the frames whose results it gives
    can_seek: bool
    keys_serve: bool  # as its samples
    run_start: float  # the time at which the whole run begins

    def without_needless_lead(self, sensitivity: float) -> tuple["Section", Picture | None]:
        """The section as it must be read, and a frame of its empty scene if that is known.

        If the seam shows just what was there before the longest rest, then all that it shows is
        background, and nothing earlier need be read.
        """
        if not self.glanced or self.glanced.span.start <= self.run_start:
            return self, None
        landing = self.glanced.index.landing(self.glanced.span.start)
        long_ago = landing and _first_look(self.glanced.excerpt(Span(landing.time)))
        now = _first_look(self.video)
        if not (long_ago and now):
            return self, None
        if not shows_the_same(long_ago.frame.planes, now.frame.planes, sensitivity):
            return self, None
        sampled = cast(Recording, self.video).excerpt(self.video.span)
        return replace(self, sampled=sampled, glanced=None), now.picture


def _first_look(video: Source) -> Look | None:
    with closing(with_copies(video.frames(quick_look=True))) as looks:
        return next(looks, None)


def may_be_cut(length: float, frames: float, settings: Settings) -> bool:
    """Whether so many seconds are worth cutting, of which so many frames are analysed.

    The longer things may rest, the more a seam costs.
    """
    is_long = _count(length, frames, settings.every) > 1
    return is_long and not settings.live and seconds(settings.absorb) <= SECTION_SECONDS


def cut_into_sections(video: Source, settings: Settings) -> list[Section]:
    """A source's sections, in order. What is short, or cannot be sought in, is one section."""
    frames = video.expected_frames or 0
    length = frames * video.interval
    span = video.span
    if not (isinstance(video, Recording) and _count(length, frames, span.every) > 1):
        return [_whole(video, can_seek=isinstance(video, Recording))]
    index = video.index
    landings = _landings(index, span)
    # Where seeks miss, each reader starts from the top, which a long file cannot afford.
    can_seek = bool(landings) and video.can_land(landings[0])
    if not (can_seek and may_be_cut(length, frames, settings)):
        return [_whole(video, can_seek)]
    # Half a frame more, so that no rounding of a frame's time can take it across a seam.
    lead = max(LEAD_SECONDS, LEAD_FRAMES * video.interval) + 0.5 / video.rate
    seams = [span.start, *(landing.time + lead for landing in landings), span.end]
    # Samples reach beyond a section as they do beyond any stretch, to show what moves on.
    overlap = max(OVERLAP_SECONDS, lead)
    sections = []
    for landing, (start, end) in zip([None, *landings], pairwise(seams), strict=True):
        read_from = landing.time if landing else span.start
        read_until = min(end + overlap, span.end)
        glance_from = max(read_from - seconds(settings.absorb) - SETTLING_SECONDS, span.start)
        sample_from = max(glance_from - EMPTY_SECONDS, span.start)
        sampled = video.excerpt(Span(sample_from, read_until, span.every))
        section = Section(
            sampled=sampled,
            glanced=video.excerpt(Span(glance_from, read_from, span.every)) if landing else None,
            video=video.excerpt(Span(read_from, read_until, span.every)),
            own=Span(start, end),
            can_seek=True,
            keys_serve=key_frames_serve(sampled),
            run_start=span.start,
        )
        sections.append(section)
    return sections


def _whole(video: Source, can_seek: bool) -> Section:
    keys_serve = can_seek and key_frames_serve(video)
    return Section(video, None, video, Span(-math.inf), can_seek, keys_serve, video.span.start)


def _count(length: float, frames: float, every: int) -> int:
    """The number of sections. It is even, so that two cores have as much to do."""
    by_frames = min(frames * every / SECTION_FRAMES, frames / (SECTION_LEADS * LEAD_FRAMES))
    return 2 * round(min(length / SECTION_SECONDS, by_frames) / 2)


def _landings(index: Index, span: Span) -> list[Landing]:
    """The key frames at which the later sections start to read. They share the frames evenly."""
    first = index.number_at(span.start)
    last = index.number_at(span.end)
    count = _count((last - first) / index.rate, (last - first) / span.every, span.every)
    marks = map(index.time_of, np.linspace(first, last, count + 1, dtype=int)[1:-1])
    landings = dict.fromkeys(index.landing(mark) for mark in marks)
    return [one for one in landings if one and one.time > span.start]


class SectionAccount(NamedTuple):
    """What a section adds to the account of the whole recording, besides its results."""

    diagnostics: Diagnostics
    plate: np.ndarray | None
    plate_frames: int  # how many frames that plate served
    warnings: list[str]
    complete: bool


class SectionAnalyser:
    """Gives the results of one section, and then its `account`. Close it after use.

    If it `may_skip` frames, those that show nothing come without their pixels.
    """

    def __init__(
        self,
        section: Section,
        settings: Settings,
        watched: np.ndarray | None,
        draws_background: bool,
        may_skip: bool,
        progress: Progress,
        cores: int,
    ):
        self._draws_background = draws_background
        for video in (section.sampled, section.glanced, section.video):
            if isinstance(video, Recording):
                video.use_threads(cores)
        with one_blas_thread:
            section, empty_scene = section.without_needless_lead(settings.sensitivity)
        self._section = section
        if section.sampled.span.start > section.run_start:
            settings = replace(settings, background=None)  # it shows the scene at the start
        quick_look = QuickLook(section.sampled, section.keys_serve)
        self._scan = None
        if may_skip and section.can_seek:
            self._scan = Scan.if_quicker(cast(Recording, section.video), settings, quick_look)
        self._analyser = FileAnalyser(
            quick_look, settings, watched, draws_background, progress, cores
        )
        if empty_scene:
            self._analyser.start_from(empty_scene)
        self._analyser.diagnostics.reported = section.own

    def results(self, queue_depth: int = 0) -> Generator[Result, None, None]:
        """The results of its own frames.

        After a seam, the first says which tracks were `carried` over it.
        """
        section = self._section
        analyser = self._analyser
        latest = Detections.blank()  # of each track, during the lead-in
        is_at_seam = section.own.start > section.run_start
        with closing(self._all_results(queue_depth)) as results:
            for result in results:
                check_stop()
                if section.own.has_ended(result.picture.time):
                    return
                if not section.own.has_begun(result.picture.time):
                    found = result.detections
                    latest = latest.where(~np.isin(latest.track, found.track)).followed_by(found)
                    latest = latest.where(~np.isin(latest.track, result.ended))
                    continue
                if is_at_seam:
                    result.carried = latest
                    analyser.diagnostics.begin_at(result.picture)
                    is_at_seam = False
                yield result

    def account(self) -> SectionAccount:
        analyser = self._analyser
        video = self._section.video
        has_plate = self._draws_background and analyser.plate_frames
        return SectionAccount(
            analyser.diagnostics,
            analyser.plate() if has_plate else None,
            analyser.plate_frames,
            list(video.warnings),
            video.complete,
        )

    def close(self) -> None:
        self._analyser.close()

    def _all_results(self, queue_depth: int) -> Generator[Result, None, None]:
        """The results of the lead-in too."""
        if self._scan:
            with closing(self._scan), closing(with_copies(self._glances())) as glances:
                yield from self._scan.results(self._analyser, glances, queue_depth)
        else:
            frames = read_ahead(with_copies(self._pictures()), queue_depth, self._interrupt)
            with closing(frames):
                yield from self._analyser.results(frames)

    def _glances(self) -> Generator[Picture, None, None]:
        if (glanced := self._section.glanced) and glanced.key_spacing <= GLANCE_KEY_SECONDS:
            yield from glanced.key_frames()
        elif glanced:
            yield from glanced.frames(math.ceil(GLANCE_SECONDS / glanced.interval), quick_look=True)

    def _pictures(self) -> Generator[Picture, None, None]:
        yield from self._glances()
        yield from self._section.video.frames()

    def _interrupt(self) -> None:
        for video in filter(None, (self._section.glanced, self._section.video)):
            video.interrupt()


class RecordingAnalyser:
    """Puts the account of a whole recording together from those of its `sections`.

    `results` analyses them here, one after another. Whoever has them analysed elsewhere passes
    their account to `take_in`, in order.
    """

    def __init__(
        self, source: Source, settings: Settings, watched: np.ndarray | None, draws_background: bool
    ):
        self._source = source
        self.sections = cut_into_sections(source, settings)
        self.is_cut = len(self.sections) > 1
        self.settings = settings
        self.watched = watched
        self.draws_background = draws_background
        self.may_skip = False  # frames that show nothing, since no output needs them
        self.diagnostics = Diagnostics()
        self._plate = NO_PLATE
        self._plate_frames = 0

    def results(
        self, progress: Progress, cores: int, queue_depth: int
    ) -> Generator[Result, None, None]:
        """The results of all frames, in order.

        `progress` is told of the sampling before the first result.
        """
        for section in self.sections:
            analyser = SectionAnalyser(
                section,
                self.settings,
                self.watched,
                self.draws_background,
                self.may_skip,
                progress,
                cores,
            )
            progress = silent
            with closing(analyser):
                try:
                    yield from analyser.results(queue_depth)
                finally:  # after Ctrl-C too, since what was done by then is kept
                    self.take_in(analyser.account())

    def take_in(self, account: SectionAccount) -> None:
        self.diagnostics.extend(account.diagnostics)
        if account.plate is not None and account.plate_frames > self._plate_frames:
            self._plate = account.plate
            self._plate_frames = account.plate_frames
        if self.is_cut:  # a single section has read the source itself
            self._source.warnings.extend(account.warnings)
            self._source.complete &= account.complete

    def plate(self) -> np.ndarray:
        return self._plate
