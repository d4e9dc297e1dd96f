"""The work on one section: the same in this process, in another, or on a cluster."""

import gzip
import os
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.media.ffmpeg.writing.pieces import Piece
from bgsub.options.settings import Settings
from bgsub.outputs.base import Destination
from bgsub.outputs.pages.scenery import heat_mask
from bgsub.outputs.piecewise import PiecewiseOutputs
from bgsub.pipeline.analysis.areas import watched_area, zone_areas
from bgsub.pipeline.analysis.result import Result
from bgsub.pipeline.analysis.sections.section import Findings, Section, SectionAnalyser
from bgsub.pipeline.summary import Busiest, Highlights
from bgsub.runtime.cores import frugal_libraries
from bgsub.tracking.observation import Observation, Observer

RUNNING = "running"  # a file in the sections' folder; work goes on only while it is there
CHECK_SECONDS = 0.5  # between looks at it, and notes of the progress
LOG = "log.gz"
DELIVERY = "delivery.pickle"


class LogEntry(NamedTuple):
    """One frame in a section's log."""

    observation: Observation
    heat_mask: np.ndarray | None  # for the report, if anything was seen


class Delivery(NamedTuple):
    """What came of a section. Its log and its pieces of the outputs are in `folder`."""

    folder: Path
    frames: int
    pieces: dict[str, Piece]  # by the name of the video
    findings: Findings
    busiest: Busiest | None
    is_whole: bool

    @classmethod
    def read(cls, folder: Path) -> "Delivery":
        return pickle.loads((folder / DELIVERY).read_bytes())

    def entries(self) -> Iterator[LogEntry]:
        with gzip.open(self.folder / LOG) as log:
            for _ in range(self.frames):
                yield pickle.load(log)


class _StoppedError(Exception):
    """The run is over, and wants only what has been done so far."""


@dataclass(frozen=True)
class Assignment:
    """Paths are absolute. `outputs` are those of the whole run."""

    number: int
    section: Section
    settings: Settings
    outputs: tuple[str, ...]
    finds_events: bool
    draws_background: bool
    cores: int
    folder: Path  # of all the sections

    def run(self, check: Callable[[], None] = lambda: None) -> Path:
        """Returns the folder of its `Delivery`. Each attempt has its own, so it can be repeated.

        `check` is called now and then, and may raise to give the work up.
        """
        folder = self.folder / f"{self.number}-{uuid.uuid4().hex[:8]}"
        folder.mkdir()
        with frugal_libraries():
            delivery = self._deliver(folder, _Heartbeat(self, check))
        (folder / DELIVERY).write_bytes(pickle.dumps(delivery))
        return folder

    @property
    def frames_done(self) -> int:
        """As last noted by whoever works on it."""
        try:
            return int(self.progress_file.read_text())
        except (OSError, ValueError):
            return 0

    @property
    def progress_file(self) -> Path:
        return self.folder / f"{self.number}.progress"

    def _deliver(self, folder: Path, heartbeat: "_Heartbeat") -> Delivery:
        video = self.section.video
        settings = self.settings
        picture = video.name, video.size, video.pixel_aspect
        watched = watched_area(settings, *picture)
        observer = Observer(video.size, watched, zone_areas(settings, *picture))
        highlights = Highlights(video)
        is_whole = False
        with ExitStack() as stack:
            analyser = SectionAnalyser(
                self.section, settings, watched, self.draws_background, heartbeat.beat, self.cores
            )
            stack.callback(analyser.close)
            outputs = PiecewiseOutputs(Destination(folder, video, self.cores), self.outputs)
            stack.callback(outputs.abort)
            log = stack.enter_context(gzip.open(folder / LOG, "wb", compresslevel=1))
            with suppress(_StoppedError), closing(analyser.results()) as results:
                for result in results:
                    outputs.add(result)
                    highlights.add(result)
                    self._log(result, observer, log)
                    heartbeat.frames += 1
                    heartbeat.beat()
                is_whole = True
            heartbeat.note()
            pieces = outputs.close()
            findings = analyser.findings()
            busiest = highlights.busiest()
            return Delivery(folder, heartbeat.frames, pieces, findings, busiest, is_whole)

    def _log(self, result: Result, observer: Observer, log: gzip.GzipFile) -> None:
        observation = result.observed(observer if self.finds_events else None)
        has_heat = "report" in self.outputs and observation.seen
        heat = heat_mask(result.mask) if has_heat else None
        log.write(pickle.dumps(LogEntry(observation, heat)))


class _Heartbeat:
    """Tells the run how far the work is, and learns from it whether to go on."""

    def __init__(self, assignment: Assignment, check: Callable[[], None]):
        self._assignment = assignment
        self._check = check
        self._due = 0.0
        self.frames = 0

    def beat(self, *progress: object) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + CHECK_SECONDS
            self._check()
            if not (self._assignment.folder / RUNNING).exists():
                raise _StoppedError
            self.note()

    def note(self) -> None:
        """Write the count of frames. It is renamed into place, so that it is never found empty."""
        target = self._assignment.progress_file
        with suppress(OSError):  # Windows refuses while it is being read
            draft = target.with_suffix(".next")
            draft.write_text(str(self.frames))
            os.replace(draft, target)
