"""Feed an input's results to the outputs, and account for what they write."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bgsub.media.picture import Picture
from bgsub.media.source import Outage
from bgsub.options.times import clock_text
from bgsub.outputs.base import Job
from bgsub.outputs.registry import Outputs
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.result import Result
from bgsub.pipeline.coverage import Coverage
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.summary import Highlights, Summary
from bgsub.runtime.signals import SignalGate
from bgsub.runtime.threads import Worker
from bgsub.store.archive.archive import Archive
from bgsub.store.fingerprint import stored_settings
from bgsub.store.folder import belongs_to
from bgsub.store.manifest import NAME, Manifest
from bgsub.tracking.records import News
from bgsub.version import VERSION

MOST_RESTARTS = 1000  # listed in run.json
SHORTEST_GAP = 2.0  # seconds; a few lost frames are no gap in the recording


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once the files are closed. It says what became of them."""


class Run(ABC):
    """What files and streams have in common. They differ in how and when they publish."""

    def __init__(
        self,
        analysed: AnalysedSource,
        plan: Plan,
        draft: Path,
        alerts: Alerts,
        archive: Archive | None = None,
    ):
        self._analysed = analysed
        self._plan = plan
        self._alerts = alerts
        self._draft = draft
        self._folder = draft.parent
        source = analysed.source
        analyser = analysed.analyser
        job = Job(
            draft,
            source,
            analysed.threads,
            analyser.watched,
            analysed.activity,
            analyser.plate,
            plan.settings,
            manifest=lambda: self._manifest(interrupted=source.is_stopped),
            progress=analysed.progress,
            kept_in=self._folder if plan.action in ("add", "continue") else None,
            archive=archive,
            is_continued=plan.action == "continue",
        )
        self._outputs = Outputs(job, plan.kinds)
        self._highlights = Highlights(source)
        self._finds_events = any(kind.needs_events for kind in plan.kinds)
        self._coverage = Coverage(source, max(analysed.activity.longest_step, SHORTEST_GAP))
        self._frames = 0
        self._next_frame = 0  # its number
        self._next_time = 0.0
        self._first_time = 0.0

    def run(self, gate: SignalGate) -> Summary:
        interrupted = self._feed(gate)
        if interrupted and not (self._frames and self._keeps_a_part()):
            kept = f"the earlier results in {self._folder} are kept"
            raise Interrupted(kept if self._plan.earlier else "nothing written")
        self._analysed.source.is_stopped = interrupted
        self._publish_last(self._end_events(), interrupted)
        # The results are in place by now, so another Ctrl-C may cut the wait short.
        if interrupted:
            gate.reopen()
        else:
            gate.open()
        self._alerts.drain()
        gate.shut()
        summary = self._conclude(interrupted)
        if interrupted:
            raise Interrupted(str(summary))
        return summary

    def close(self) -> None:
        self._outputs.abort()

    @abstractmethod
    def _write(self, signal: Result | Outage) -> None:
        """Pass a result or an outage to the outputs. It is called in the writer's thread."""

    def _keep_up(self, result: Result) -> None:  # noqa: B027
        """Called after each result in the thread of the analysis, where the model may be read."""

    def _keeps_a_part(self) -> bool:
        """Whether what was done before Ctrl-C is published."""
        return True

    @abstractmethod
    def _publish_last(self, news: News, interrupted: bool) -> None:
        """Close the outputs, publish all that is left, and send the last alerts."""

    @abstractmethod
    def _conclude(self, interrupted: bool) -> Summary:
        """Sum the run up. The alerts have been delivered by now, and may have added warnings."""

    def _feed(self, gate: SignalGate) -> bool:
        """Pass every frame to the outputs. Return whether Ctrl-C cut that short.

        Only reading and analysis can be interrupted. The gate is left shut, for the files to close.
        """
        gate.shut()
        depth = self._analysed.queue_depth
        writer = Worker(self._write, depth) if depth else None
        write = writer.put if writer else self._write
        interrupted = False
        try:
            try:
                gate.open()
                for signal in self._analysed.signals:
                    gate.shut()
                    write(signal)
                    if isinstance(signal, Result):
                        self._keep_up(signal)
                    gate.open()
                gate.shut()
            except KeyboardInterrupt:
                interrupted = True
                self._analysed.close()
            if writer:
                writer.finish()
        finally:
            gate.shut()
            if writer:
                writer.stop()
        return interrupted

    def _add(self, result: Result) -> News:
        news = self._analysed.follow(result) if self._finds_events else News()
        self._outputs.add(result, news)
        self._highlights.add(result)
        self._count(result.picture, news)
        return news

    def _count(self, picture: Picture, news: News) -> None:
        self._highlights.hear(news)
        self._coverage.add(picture)
        if not self._frames:
            self._first_time = picture.time
        self._frames += 1
        self._next_frame = picture.index + 1
        self._next_time = picture.time + self._analysed.source.interval

    def _end_events(self) -> News:
        news = self._analysed.activity.finish()
        self._outputs.hear(news)
        self._highlights.hear(news)
        return news

    def _manifest(self, interrupted: bool) -> Manifest:
        """Of this run alone."""
        source = self._analysed.source
        diagnostics = self._analysed.analyser.diagnostics
        activity = self._analysed.activity
        clock = source.clock
        return Manifest(
            version=VERSION,
            name=source.name,
            frames=self._frames,
            width=source.size[0],
            height=source.size[1],
            pixel_aspect=source.pixel_aspect,
            complete=source.complete and not interrupted,
            interrupted=interrupted,
            warnings=list(source.warnings),
            events=activity.timeline.count if self._finds_events else None,
            dropped_objects=Counter(activity.dropped) if self._finds_events else None,
            dropped_frames=source.dropped,
            clock={"start": clock_text(clock.start), "from": clock.origin} if clock else None,
            seconds=[round(self._first_time, 3), round(self._next_time, 3)],
            recorded=self._coverage.spans,
            restarts=[one._asdict() for one in diagnostics.restarts[-MOST_RESTARTS:]],
            settings=stored_settings(self._plan.settings),
            solver=[fit.as_json() for fit in diagnostics.fits],
            thumbnail=self._highlights.thumbnail(),
        )

    def _summary(self, manifest: Manifest, published: Sequence[str], events: int | None) -> Summary:
        names = [_listed_name(name, published) for name in self._plan.names]
        paths = [self._folder / name for name in (*names, NAME) if name]
        return Summary(
            folder=self._folder,
            files=tuple(path for path in paths if path.exists()),
            frames=self._frames,
            width=manifest.width,
            height=manifest.height,
            complete=manifest.complete,
            warnings=tuple(manifest.warnings),
            events=events,
            dropped_frames=self._analysed.source.dropped,
            _details=self._highlights.details(self._analysed.activity.dropped, self._plan.outputs),
        )


def _listed_name(name: str, published: Sequence[str]) -> str | None:
    """What a summary lists for an output: its folder, or the last of its `published` segments."""
    is_folder = "." not in name
    if is_folder:
        return name
    return next((one for one in reversed(published) if belongs_to(one, [name])), None)
