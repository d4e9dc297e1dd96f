"""One section of a file, and its analysis."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from bgsub.analysis.diagnostics import Diagnostics
from bgsub.analysis.recorded.file_analyser import FileAnalyser
from bgsub.analysis.result import Result
from bgsub.objects.track import Sighting, Track
from bgsub.options.settings import Settings
from bgsub.runtime.progress import Progress
from bgsub.sources.picture import Picture
from bgsub.sources.source import Span
from bgsub.sources.videofile import VideoFile


@dataclass(frozen=True)
class Section:
    """`video` reads a little more than the section's `own` frames, on either side."""

    video: VideoFile
    own: Span
    earlier_keys: list[VideoFile]  # key frames from the time before it
    follows_one: bool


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
        section.video.use_threads(cores)
        if section.follows_one:  # the user's picture shows the scene as it was at the start
            settings = replace(settings, background=None)
        self._analyser = FileAnalyser(
            section.video, settings, watched, draws_background, progress, cores
        )
        self._analyser.diagnostics.reported = section.own

    def results(self) -> Generator[Result, None, None]:
        """Of its own frames. After a seam, the first says which tracks were `carried` over it."""
        section = self._section
        analyser = self._analyser
        analyser.remember(self._earlier_frames())
        latest: dict[Track, Sighting] = {}
        is_at_seam = section.follows_one
        with closing(section.video.frames()) as pictures:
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

    def _earlier_frames(self) -> Iterator[Picture]:
        for video in self._section.earlier_keys:
            with closing(video.frames()) as pictures:
                yield from islice(pictures, 1)
