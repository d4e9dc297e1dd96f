"""Feed a session's results to the outputs, and publish what they write."""

import os
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from bgsub.analysis.live import Live
from bgsub.analysis.result import Result
from bgsub.analysis.session import Session
from bgsub.errors import OutputError
from bgsub.events.records import News
from bgsub.options.settings import Settings, seconds
from bgsub.options.times import clock_text
from bgsub.outputs.base import Job
from bgsub.outputs.registry import Outputs, output_class
from bgsub.runtime.cores import frugal_libraries
from bgsub.runtime.progress import Progress
from bgsub.runtime.signals import SignalGate
from bgsub.runtime.threads import Worker
from bgsub.separation.alerts import Alerts
from bgsub.separation.plan import Plan, input_paths, plan_for
from bgsub.separation.schedule import FIRST_SECONDS, SavedModel, Schedule, discard_model
from bgsub.sources.opening import Clip
from bgsub.sources.streams import Stream
from bgsub.store import record as run_json
from bgsub.store.folder import check_free, drafting
from bgsub.store.publisher import Publisher
from bgsub.store.record import Record
from bgsub.summary import Highlights, Summary
from bgsub.version import VERSION

MOST_RESTARTS = 1000  # listed in run.json, which a live run rewrites with every event


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once the files are closed. It says what became of them."""


def separate_into(
    clip: Clip, folder: Path, settings: Settings, progress: Progress, batch: str | None = None
) -> Summary:
    """A `batch`, given by its tag, replaces outdated results unasked."""
    draws_background = any(output_class(name).needs_background for name in settings.outputs)
    with (
        SignalGate() as gate,
        frugal_libraries(),
        closing(Session(clip, settings, draws_background, progress)) as session,
        drafting(folder) as draft,
        ExitStack() as stack,
    ):
        plan, paths = plan_for(clip, folder, settings), input_paths(clip, settings)
        if plan.other_release and not batch:
            raise OutputError(
                f"{folder}: already holds results of bgsub {plan.other_release}, whose masks and "
                "events differ; choose another folder with -o, or use --overwrite to redo them"
            )
        if plan.action == "nothing":
            raise OutputError(
                f"{folder}: already holds these results; use --overwrite to redo them"
            )
        if plan.action == "replace" and not batch:
            raise OutputError(
                f"{folder}: already holds results of another input or other settings; "
                "choose another folder with -o, or use --overwrite to replace them all"
            )
        check_free(folder, plan.names, plan.earlier, [*paths, *run_json.pictures_used(settings)])
        origin = {
            "input": os.path.abspath(paths[0]) if paths else None,
            "fingerprint": run_json.fingerprint(paths, plan.settings) if paths else None,
            "batch": batch,
        }
        separation = stack.enter_context(closing(Separation(session, plan, draft, folder, origin)))
        return separation.run(gate)


class Separation:
    """A stream's results are published as it goes. So are those that an alert points to."""

    def __init__(self, session: Session, plan: Plan, draft: Path, folder: Path, origin: Record):
        self._session, self._plan, self._folder, self._origin = session, plan, folder, origin
        source, analysis, settings = session.source, session.analysis, plan.settings
        continued = folder if plan.action == "continue" else None
        job = Job(
            draft,
            source,
            session.threads,
            analysis.watched,
            session.activity,
            analysis.plate,
            settings,
            continued,
        )
        self._before: Record = (
            plan.earlier if continued else None
        ) or {}  # counts go on from these
        self._outputs, self._highlights = Outputs(job, plan.kinds), Highlights(source)
        self._publisher = Publisher(draft, folder, plan.earlier, plan.keeps, source)
        self._finds_events = any(kind.needs_events for kind in plan.kinds)
        self._frames, self._next = 0, (0, 0.0)  # the next frame's number and time
        self._has_published = False
        self._segments = Schedule(seconds(settings.segment))
        self._checkpoints = Schedule(seconds(settings.segment), FIRST_SECONDS)
        self._model: SavedModel | None = None
        if isinstance(source, Stream) and isinstance(analysis, Live):
            self._model = SavedModel(folder, analysis, seconds(settings.segment))
            if after := self._before.get("next"):
                source.carry_on(after["frame"], after["seconds"], after["clock"])
                session.activity.timeline.count, session.activity.track_count = (
                    after["event"] - 1,
                    after["track"] - 1,
                )
                self._model.load(source.first)
        if not continued:
            discard_model(folder)
        self._alerts = Alerts(settings.on_event, session, folder) if settings.on_event else None

    def run(self, gate: SignalGate) -> Summary:
        interrupted, plan = self._feed(gate), self._plan
        # Ctrl-C is how a stream ends. A file can be read again, so part must not replace whole.
        had_whole = plan.earlier and self._origin["input"] and not plan.earlier["interrupted"]
        if interrupted and (
            not self._frames or plan.action == "add" or (had_whole and not self._has_published)
        ):
            raise Interrupted(
                f"the earlier results in {self._folder} are kept"
                if plan.earlier
                else "nothing written"
            )
        self._session.source.is_stopped = interrupted
        news = self._session.activity.finish()
        self._outputs.hear(news)
        self._highlights.hear(news)
        self._outputs.close()
        published = self._record(interrupted)
        self._publish(self._publisher.drafted(), published)
        if self._model:
            self._model.close()
        if self._alerts:
            self._alerts.tell(news)
            self._drain(self._alerts, gate, interrupted)
        record = self._record(interrupted)
        if record["warnings"] != published["warnings"]:  # an alert, or a file, has failed since
            self._publisher.publish([], record)
        summary = self._summary(record)
        if interrupted:
            raise Interrupted(str(summary))
        return summary

    def close(self) -> None:
        self._outputs.abort()
        if self._alerts:
            self._alerts.abort()

    def _feed(self, gate: SignalGate) -> bool:
        """Pass every frame to the outputs. Return whether Ctrl-C cut that short.

        Only reading and analysis can be interrupted. The gate is left shut, for the files to close.
        """
        gate.shut()
        depth = self._session.queue_depth
        writer = Worker(self._write, depth) if depth else None
        write = writer.put if writer else self._write
        interrupted = False
        try:
            try:
                gate.open()
                for result in self._session.results:
                    gate.shut()
                    write(result)
                    if self._model:
                        self._model.keep_up(result.picture.time)
                    gate.open()
                gate.shut()
            except KeyboardInterrupt:
                interrupted = True
                self._session.close()
            if writer:
                writer.finish()
        finally:
            gate.shut()
            if writer:
                writer.stop()
        return interrupted

    def _write(self, result: Result) -> None:
        picture, is_live = result.picture, self._model is not None
        if segment_ends := is_live and self._segments.is_due(picture.time):
            self._outputs.end_segment()
        news = self._session.follow(result) if self._finds_events else News()
        self._outputs.add(result, news)
        self._highlights.add(result, news)
        self._frames, self._next = (
            self._frames + 1,
            (picture.index + 1, picture.time + self._session.source.interval),
        )
        if self._alerts and news.started:
            self._outputs.take_snapshot()
        if renewed := is_live and (
            self._checkpoints.is_due(picture.time) or segment_ends or bool(news.ended)
        ):
            self._outputs.checkpoint()
        if renewed or (self._alerts and (news.started or news.ended)):
            self._publish(self._outputs.take_finished())
        if self._alerts:
            self._alerts.tell(news)

    def _publish(self, names: list[str], final: Record | None = None) -> None:
        meanwhile = self._record(interrupted=True)
        if self._plan.action == "add":  # what was whole stays so
            meanwhile = self._plan.earlier or {}
        self._publisher.publish(names, meanwhile, final)
        self._has_published = True
        limit = self._plan.settings.max_disk
        if self._model and isinstance(limit, int) and self._publisher.limit_disk(limit):
            self._publisher.publish([], final or meanwhile)

    def _drain(self, alerts: Alerts, gate: SignalGate, interrupted: bool) -> None:
        """The results are in place by now, so another Ctrl-C may cut the wait short."""
        (gate.reopen if interrupted else gate.open)()
        alerts.drain()
        gate.shut()

    def _record(self, interrupted: bool) -> Record:
        source, analysis, activity = (
            self._session.source,
            self._session.analysis,
            self._session.activity,
        )
        before, (frame, time) = self._before, self._next
        record = self._origin | {
            "version": VERSION,
            "name": source.name,
            "frames": before.get("frames", 0) + self._frames,
            "width": source.size[0],
            "height": source.size[1],
            "complete": source.complete and not interrupted,
            "interrupted": interrupted,
            "warnings": list(source.warnings),
            "events": activity.timeline.count if self._finds_events else None,
            "dropped_objects": Counter(before.get("dropped_objects")) + activity.dropped
            if self._finds_events
            else None,
            "dropped_frames": before.get("dropped_frames", 0) + source.dropped,
            "clock": source.clock
            and {"start": clock_text(source.clock.start), "from": source.clock.origin},
            "seconds": [
                round(at, 3)
                for at in (before.get("seconds", [self._highlights.first_time])[0], time)
            ],
            "restarts": [*before.get("restarts", ()), *analysis.restarts][-MOST_RESTARTS:],
            "settings": run_json.stored_settings(self._plan.settings),
            "solver": analysis.solver,
            "thumbnail": self._highlights.thumbnail(),
        }
        if self._plan.action == "add" and self._plan.earlier and not self._finds_events:
            record |= {key: self._plan.earlier.get(key) for key in ("events", "dropped_objects")}
        if self._model:
            record["next"] = {
                "frame": frame,
                "seconds": time,
                "clock": clock_text(source.locate(time).clock),
                "event": activity.timeline.count + 1,
                "track": activity.track_count + 1,
            }
        return record

    def _summary(self, record: Record) -> Summary:
        return Summary(
            self._folder,
            tuple(
                self._folder / name
                for name in (*self._publisher.top_names(self._plan.names), run_json.NAME)
            ),
            self._frames,
            record["width"],
            record["height"],
            record["complete"],
            tuple(record["warnings"]),
            record["events"]
            and record["events"] - self._before.get("next", {}).get("event", 1) + 1,
            self._session.source.dropped,
            self._highlights.details(self._session.activity.dropped, self._plan.outputs),
        )
