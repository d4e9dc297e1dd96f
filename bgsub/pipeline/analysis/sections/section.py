"""One section of a file, and its analysis."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bgsub.media.picture import Picture
from bgsub.media.source import Span
from bgsub.media.videofile import VideoFile
from bgsub.options.settings import Settings
from bgsub.pipeline.analysis.diagnostics import Diagnostics
from bgsub.pipeline.analysis.recorded.file_analyser import FileAnalyser
from bgsub.pipeline.analysis.result import Result
from bgsub.runtime.progress import Progress
from bgsub.tracking.track import Sighting, Track

GLANCE_SECONDS = 1.0  # between the frames that time what comes to rest before a seam
GLANCE_KEY_SECONDS = 2.1  # key frames serve if they are no further apart, and cost far less


@dataclass(frozen=True)
class Section:
    """What rests at a seam must be as old as in an uncut run, so the analysis begins before it.

    Each reader starts later than the one above it.
    """

    sampled: VideoFile  # from which its models are learnt
    glanced: VideoFile | None  # of which a frame now and then is judged; None for the first section
    video: VideoFile  # of which every frame is
    own: Span  # the frames whose results it gives
    sees_the_start: bool  # of the whole run, in its samples


class Findings(NamedTuple):
    """What a section adds to the account of the whole file, besides its results."""

    diagnostics: Diagnostics
    plate: np.ndarray | None
    plate_frames: int  # how many frames that plate served
    warnings: list[str]
    complete: bool


class SectionAnalyser:
    """Close it after use."""

    def __init__(
        self,
        section: Section,
        settings: Settings,
        watched: np.ndarray | None,
        draws_background: bool,
        progress: Progress,
        cores: int,
    ):
        self._section = section
        self._draws_background = draws_background
        for video in (section.sampled, section.glanced, section.video):
            if video:
                video.use_threads(cores)
        if not section.sees_the_start:  # the user's picture shows the scene as it was at the start
            settings = replace(settings, background=None)
        self._analyser = FileAnalyser(
            section.sampled, settings, watched, draws_background, progress, cores
        )
        self._analyser.diagnostics.reported = section.own

    def results(self) -> Generator[Result, None, None]:
        """Of its own frames. After a seam, the first says which tracks were `carried` over it."""
        section = self._section
        analyser = self._analyser
        latest: dict[Track, Sighting] = {}
        is_at_seam = section.glanced is not None
        with closing(self._pictures()) as pictures:
            frames = ((one, one.reduced(analyser.working_size)) for one in pictures)
            for result in analyser.results(frames):
                if section.own.has_ended(result.picture.time):
                    return
                if not section.own.has_begun(result.picture.time):
                    latest |= {sighting.track: sighting for sighting in result.sightings}
                    for track in result.ended:
                        latest.pop(track, None)
                    continue
                if is_at_seam:
                    result.carried = list(latest.values())
                    analyser.diagnostics.begin_at(result.picture)
                    is_at_seam = False
                yield result

    def findings(self) -> Findings:
        analyser = self._analyser
        video = self._section.video
        has_plate = self._draws_background and analyser.plate_frames
        return Findings(
            analyser.diagnostics,
            analyser.plate() if has_plate else None,
            analyser.plate_frames,
            list(video.warnings),
            video.complete,
        )

    def close(self) -> None:
        self._analyser.close()

    def _pictures(self) -> Generator[Picture, None, None]:
        if (glanced := self._section.glanced) and glanced.key_spacing <= GLANCE_KEY_SECONDS:
            yield from glanced.key_frames()
        elif glanced:
            yield from glanced.frames(math.ceil(GLANCE_SECONDS / glanced.interval), quick_look=True)
        yield from self._section.video.frames()
