"""The run over a long file, whose sections are analysed side by side.

Each section gives its pieces of the videos, and a log of what it saw. The logs are played back
here in order, so tracks and events run on across the seams.
"""

import os
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgsub.errors import BgsubError, OutputError
from bgsub.media.ffmpeg.writing.pieces import Piece
from bgsub.media.picture import Picture
from bgsub.options.settings import with_absolute_paths
from bgsub.outputs.base import Logged
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.sections.sectioned_analyser import SectionedAnalyser
from bgsub.pipeline.file_run import FileRun
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.sections.assignment import RUNNING, Assignment, Delivery, LogEntry
from bgsub.pipeline.sections.pools import LocalPool, Pending, Pool
from bgsub.pipeline.sections.rereading import Rereader
from bgsub.runtime.deletion import delete
from bgsub.runtime.signals import SignalGate
from bgsub.runtime.threads import POLL_SECONDS
from bgsub.tracking.records import News

FOLDER = ".sections"  # in the draft
STOP_SECONDS = 30.0  # after Ctrl-C, for a section to close what it has written


class SectionedRun(FileRun):
    """Without a `pool`, it uses this machine's cores."""

    def __init__(
        self,
        analysed: AnalysedSource,
        whole: SectionedAnalyser,
        plan: Plan,
        draft: Path,
        alerts: Alerts,
        paths: Sequence[Path],
        batch: str | None,
        pool: Pool | None,
    ):
        super().__init__(analysed, plan, draft, alerts, paths, batch)
        self._whole = whole
        self._rereader = Rereader(whole.cut)
        self._outputs.fetch_pictures_with(self._rereader.filled)
        self._sections_folder = Path(os.path.abspath(draft / FOLDER))
        workers = min(analysed.threads, len(whole.cut.sections))
        self._pool = pool or LocalPool(workers)
        cores = (plan.settings.threads or 1) if pool else analysed.threads // workers
        settings = replace(with_absolute_paths(whole.settings), on_event=None)  # may not pickle
        self._assignments = [
            Assignment(
                number,
                section,
                settings,
                plan.outputs,
                self._finds_events,
                whole.draws_background,
                cores,
                self._sections_folder,
            )
            for number, section in enumerate(whole.cut.sections)
        ]
        self._pieces: dict[str, list[Piece]] = defaultdict(list)
        self._delivered = 0  # sections
        self._delivered_frames = 0
        self._reported = 0  # frames

    def close(self) -> None:
        self._rereader.close()
        super().close()

    def _feed(self, gate: SignalGate) -> bool:
        gate.shut()
        self._sections_folder.mkdir()
        running = self._sections_folder / RUNNING
        running.touch()
        with closing(self._pool):
            try:
                pending = [self._pool.submit(one) for one in self._assignments]
                interrupted = self._take_deliveries(pending, gate)
            finally:
                gate.shut()
                delete(running)
        self._analysed.warn_of_lapses()
        return interrupted

    def _publish_last(self, news: News, interrupted: bool) -> None:
        self._outputs.join(self._pieces, self._frames)
        delete(self._sections_folder)
        super()._publish_last(news, interrupted)

    def _take_deliveries(self, pending: Sequence[Pending], gate: SignalGate) -> bool:
        """Return whether Ctrl-C cut that short."""
        for awaited in pending:
            try:
                gate.open()
                while not awaited.done():
                    self._report_progress()
                    time.sleep(POLL_SECONDS)
                gate.shut()
            except KeyboardInterrupt:
                self._take_the_unfinished(awaited)
                return True
            delivery = Delivery.read(awaited.result())
            if not delivery.is_whole:
                raise OutputError("a worker stopped, since it could no longer see this folder")
            try:
                for _ in self._played(delivery):
                    gate.open()  # a Ctrl-C that has waited takes effect here
                    gate.shut()
            except KeyboardInterrupt:
                return True
        self._report_progress()
        return False

    def _take_the_unfinished(self, awaited: Pending) -> None:
        delete(self._sections_folder / RUNNING)
        deadline = time.monotonic() + STOP_SECONDS
        delivery = None
        with suppress(BgsubError):  # its process may have got the signal too
            while not awaited.done() and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)
            delivery = Delivery.read(awaited.result()) if awaited.done() else None
        if delivery:
            for _ in self._played(delivery):
                pass

    def _played(self, delivery: Delivery) -> Iterator[None]:
        """Play a section's log. It yields after each frame, so that Ctrl-C can end it there."""
        self._whole.take_in(delivery.findings)
        self._highlights.consider(delivery.busiest)
        for name, piece in delivery.pieces.items():
            self._pieces[name].append(piece)
        for entry in delivery.entries():
            self._play(entry, delivery.folder)
            yield
        self._delivered += 1
        self._delivered_frames = self._frames

    def _play(self, entry: LogEntry, folder: Path) -> None:
        seen = entry.observation
        blank = Picture(seen.frame, seen.time, np.empty(0), after_gap=seen.after_gap)
        news = self._analysed.activity.add(seen) if self._finds_events else News()
        self._outputs.add_logged(Logged(blank, entry.heat_mask, folder), news)
        self._count(blank, news)
        self._announce(news)

    def _report_progress(self) -> None:
        """It never goes back, though a section may be begun again."""
        frames = self._delivered_frames
        for assignment in self._assignments[self._delivered :]:
            if not (done := assignment.frames_done):
                break  # later ones have hardly begun, and there may be thousands
            frames += done
        self._reported = max(self._reported, frames)
        self._analysed.progress("separating", self._reported, self._analysed.source.expected_frames)
