"""The policies for a run that writes nothing, and for a file. A stream's is in `watching`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bgsub.media.source import Outage
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.result import Logged, Result
from bgsub.pipeline.draft import Draft
from bgsub.pipeline.loop import Interrupted, Policy
from bgsub.pipeline.messages import Messages, Presence
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.summary import Summary
from bgsub.store.fingerprint import fingerprint
from bgsub.store.manifest import Manifest
from bgsub.store.publisher import Publisher
from bgsub.tracking.records import News


class AlertsOnly(Policy):
    """For `bgsub.stream`, whose caller takes the frames."""

    def __init__(self, analysed: AnalysedSource, alerts: Alerts):
        self.alerts = alerts
        self._messages = Messages(analysed, None)
        self._presence = Presence(analysed.source.name)
        if alerts.kinds:
            analysed.find_events()

    def publish(self, frame: Result | Logged, news: News) -> None:
        self.alerts.tell(self._presence.back())
        self.alerts.tell(self._messages.about(news))

    def note_outage(self, outage: Outage, news: News) -> None:
        self.alerts.tell(self._messages.about(news))
        self.alerts.tell(self._presence.lost(outage.reason))

    def accept_stop(self) -> None:
        raise KeyboardInterrupt

    def finish(self, news: News) -> None:
        self.alerts.tell(self._messages.about(news))


class PublishAtTheEnd(Policy):
    """For an input that can be read again. Only the files that an alert names go earlier.

    `paths` are the input's files, and `batch` is the tag of the batch that it is part of.
    """

    draft: Draft

    def __init__(
        self,
        analysed: AnalysedSource,
        plan: Plan,
        draft_folder: Path,
        alerts: Alerts,
        paths: Sequence[Path],
        batch: str | None,
    ):
        self.alerts = alerts
        self._plan = plan
        self._source = analysed.source
        self._folder = draft_folder.parent
        self._input = os.path.abspath(paths[0]) if paths else None
        self._fingerprint = fingerprint(paths, plan.settings) if paths else None
        self._batch = batch
        self._messages = Messages(analysed, self._folder)
        self._publisher = Publisher(
            draft_folder, plan.earlier, plan.keeps, plan.warrant, analysed.source
        )
        self._published: Manifest | None = None
        self.draft = Draft(analysed, plan, draft_folder, self._amended)

    def publish(self, frame: Result | Logged, news: News) -> None:
        if self.alerts.kinds and (alerts := self._messages.about(news)):
            if any(alert["type"] != "end" for alert in alerts):
                self.draft.outputs.take_snapshot()
            self._publish(self.draft.outputs.take_finished())
            self.alerts.tell(alerts)

    def accept_stop(self) -> None:
        """A part must not replace the whole results of an earlier run."""
        earlier = self._plan.earlier
        had_whole = earlier and self._input and not earlier.interrupted
        may_replace = self._plan.action != "add" and (self._published or not had_whole)
        if not (self.draft.frames and may_replace):
            raise unwritten(self._folder, self._plan)

    def finish(self, news: News) -> None:
        names = self.draft.close()
        self._publish(names, self.draft.manifest(self._source.is_stopped))
        self.alerts.tell(self._messages.about(news))

    def summary(self) -> Summary:
        """Sum the run up. The alerts have been delivered by now, and may have added warnings."""
        manifest = self.draft.manifest(self._source.is_stopped)
        if self._published and manifest.warnings != self._published.warnings:
            self._publisher.publish([], manifest)
        return self.draft.summary(manifest, self._publisher.names, manifest.events)

    def _publish(self, names: list[str], final: Manifest | None = None) -> None:
        meanwhile = self.draft.manifest(interrupted=True)
        if self._plan.earlier and self._plan.action == "add":  # what was whole stays so
            meanwhile = self._plan.earlier
        self._publisher.publish(names, meanwhile, final)
        self._published = final or meanwhile

    def _amended(self, own: Manifest) -> Manifest:
        earlier = self._plan.earlier
        if earlier and self._plan.action == "add" and not self.draft.finds_events:
            own = replace(own, events=earlier.events, dropped_objects=earlier.dropped_objects)
        return replace(own, input=self._input, fingerprint=self._fingerprint, batch=self._batch)


def unwritten(folder: Path, plan: Plan) -> Interrupted:
    """What to raise for a stop that leaves the folder as it was."""
    kept = f"the earlier results in {folder} are kept"
    return Interrupted(kept if plan.earlier else "nothing written")
