"""Share a long recording's sections out among processes, or a cluster.

Each section gives its pieces of the videos, and a log of what it saw. The logs are read back in
order, so tracks and events run on across the seams.
"""

import copy
import gzip
import math
import os
import pickle
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import OutputError
from bgsub.options.settings import Settings, with_absolute_paths
from bgsub.outputs.base import Destination
from bgsub.outputs.registry import shares_of
from bgsub.outputs.result import Logged
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.pipeline.analysis.sections import (
    RecordingAnalyser,
    Section,
    SectionAccount,
    SectionAnalyser,
)
from bgsub.pipeline.draft import Draft
from bgsub.pipeline.summary import Busiest, Highlights
from bgsub.runtime.executor import Jobs, wait_for_ending
from bgsub.runtime.machine import frugal_libraries
from bgsub.runtime.progress import silent
from bgsub.runtime.stopping import POLL_SECONDS, check_stop
from bgsub.tracking.observation import Observer

FOLDER = ".sections"  # in the draft
LOG = "log.gz"
DELIVERY = "delivery.pickle"
STOP_SECONDS = 30.0  # after Ctrl-C, for a section to close what it has written
NOTE_SECONDS = 0.5  # between a section's notes of its progress
LOG_BATCH = 64  # idle frames that are pickled together, so that what they share is stored once


class Delivery(NamedTuple):
    """What came of a section. Its log and its pieces of the outputs are in `folder`."""

    folder: Path
    pieces: dict[type, object]  # by the class of the output
    account: SectionAccount
    busiest: Busiest | None
    is_whole: bool

    @classmethod
    def read(cls, folder: Path) -> "Delivery":
        return pickle.loads((folder / DELIVERY).read_bytes())

    def logged(self) -> Iterator[Logged]:
        with gzip.open(self.folder / LOG) as log:
            while log.peek(1):
                yield from pickle.load(log)


@dataclass(frozen=True)
class SectionJob:
    """The work on one section: the same in this process, in another, or on a cluster."""

    number: int
    section: Section
    settings: Settings  # with absolute paths, and the outputs that are to be made
    watched: np.ndarray | None
    draws_background: bool
    may_skip: bool
    observer: Observer | None  # that has seen nothing yet; None if no events are wanted
    cores: int
    folder: Path  # of all the sections

    def __call__(self) -> Path:
        """Analyse the section, and return the folder of its `Delivery`.

        Each attempt has its own, so it can be repeated.
        """
        folder = self.folder / f"{self.number}-{uuid.uuid4().hex[:8]}"
        folder.mkdir()
        with frugal_libraries():
            delivery = self._deliver(folder)
        (folder / DELIVERY).write_bytes(pickle.dumps(delivery))
        return folder

    @property
    def frames_done(self) -> int:
        """The count as last noted by whoever works on it."""
        try:
            return int(self._progress_file.read_text())
        except (OSError, ValueError):
            return 0

    @property
    def _progress_file(self) -> Path:
        return self.folder / f"{self.number}.progress"

    def _deliver(self, folder: Path) -> Delivery:
        video = self.section.video
        settings = self.settings
        observer = copy.deepcopy(self.observer)
        highlights = Highlights(video)
        frames = 0
        unlogged: list[Logged] = []
        noted_at = -math.inf
        is_whole = False
        with ExitStack() as stack:
            analyser = SectionAnalyser(
                self.section,
                settings,
                self.watched,
                self.draws_background,
                self.may_skip,
                silent,
                self.cores,
            )
            stack.callback(analyser.close)
            shares = shares_of(settings.outputs, Destination(folder, video, self.cores))
            for share in shares.values():
                stack.callback(share.abort)
            log = stack.enter_context(gzip.open(folder / LOG, "wb", compresslevel=1))
            with suppress(KeyboardInterrupt), closing(analyser.results()) as results:
                for result in results:
                    for share in shares.values():
                        share.add(result)
                    highlights.add(result)
                    unlogged.append(result.logged(observer))
                    frames += 1
                    # A detection's tests hold its pixels until they are pickled.
                    if result.detections or len(unlogged) == LOG_BATCH:
                        log.write(pickle.dumps(unlogged))
                        unlogged.clear()
                    if time.monotonic() > noted_at + NOTE_SECONDS:
                        noted_at = time.monotonic()
                        self._note(frames)
                is_whole = True
            log.write(pickle.dumps(unlogged))
            self._note(frames)
            pieces = {kind: share.close() for kind, share in shares.items()}
            account = analyser.account()
            return Delivery(folder, pieces, account, highlights.busiest(), is_whole)

    def _note(self, frames: int) -> None:
        """Note the frames done.

        The count is renamed into place, so that it is never found empty.
        """
        with suppress(OSError):  # Windows refuses while it is being read
            draft = self._progress_file.with_suffix(".next")
            draft.write_text(str(frames))
            os.replace(draft, self._progress_file)


class SharedSections:
    """Has the sections analysed on a `cluster`, or else by this machine's cores.

    Their frames come from `logged`, and their pieces of the outputs go to the `draft`.
    """

    def __init__(
        self,
        analysis: Analysis,
        whole: RecordingAnalyser,
        outputs: tuple[str, ...],
        draft: Draft,
        cluster: Executor | None,
    ):
        self._analysis = analysis
        self._whole = whole
        self._draft = draft
        self._cluster = cluster
        self._folder = Path(os.path.abspath(draft.folder / FOLDER))
        self._workers = min(analysis.threads, len(whole.sections))
        cores = (whole.settings.threads or 1) if cluster else analysis.threads // self._workers
        # A function that is told of events may not pickle.
        settings = replace(with_absolute_paths(whole.settings), outputs=outputs, on_event=None)
        self._jobs = [
            SectionJob(
                number,
                section,
                settings,
                whole.watched,
                whole.draws_background,
                whole.may_skip,
                analysis.observer,
                cores,
                self._folder,
            )
            for number, section in enumerate(whole.sections)
        ]
        self._reported = 0  # frames

    def logged(self) -> Generator[Logged, None, None]:
        """Every frame, in order. After Ctrl-C, the awaited section still gives what it has."""
        self._folder.mkdir()
        with closing(Jobs(self._folder, self._workers, self._cluster)) as jobs:
            for number, future in enumerate([jobs.submit(job) for job in self._jobs]):
                try:
                    self._await(future, self._jobs[number:])
                except KeyboardInterrupt:
                    jobs.cancel()
                    wait_for_ending([future], STOP_SECONDS)
                    if future.done() and not future.exception() and (folder := future.result()):
                        yield from self._taken_in(Delivery.read(folder))
                    raise
                folder = future.result()
                if not (folder and (delivery := Delivery.read(folder)).is_whole):
                    raise OutputError("a worker stopped, since it could no longer see this folder")
                for frame in self._taken_in(delivery):
                    yield frame
                    check_stop()
        self._report_progress([])
        self._analysis.warn_of_lapses()

    def _await(self, future: Future[Path | None], undelivered: Sequence[SectionJob]) -> None:
        while not future.done():
            self._report_progress(undelivered)
            wait([future], POLL_SECONDS)
            check_stop()

    def _taken_in(self, delivery: Delivery) -> Iterator[Logged]:
        self._whole.take_in(delivery.account)
        self._draft.highlights.consider(delivery.busiest)
        self._draft.shares.append(delivery.pieces)
        return delivery.logged()

    def _report_progress(self, undelivered: Sequence[SectionJob]) -> None:
        """Report the frames done. It never goes back, though a section may be begun again."""
        # Sections start in order, so the count ends at the first with no frames done.
        begun = takewhile(bool, (job.frames_done for job in undelivered))
        self._reported = max(self._reported, self._draft.frames + sum(begun))
        self._analysis.progress("separating", self._reported, self._analysis.source.expected_frames)
