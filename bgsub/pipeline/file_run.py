"""The run over an input that can be read again."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bgsub.media.source import Outage
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.result import Result
from bgsub.pipeline.messages import Messages
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.run import Run
from bgsub.pipeline.summary import Summary
from bgsub.store.fingerprint import fingerprint
from bgsub.store.folder import drafted
from bgsub.store.manifest import Manifest
from bgsub.store.publisher import Publisher
from bgsub.tracking.records import News


class FileRun(Run):
    """Results are published at the end, but for those that an alert points to."""

    def __init__(
        self,
        analysed: AnalysedSource,
        plan: Plan,
        draft: Path,
        alerts: Alerts,
        paths: Sequence[Path],
        batch: str | None,
    ):
        super().__init__(analysed, plan, draft, alerts)
        self._input = os.path.abspath(paths[0]) if paths else None
        self._fingerprint = fingerprint(paths, plan.settings) if paths else None
        self._batch = batch
        self._messages = Messages(analysed, self._folder)
        self._publisher = Publisher(
            draft, self._folder, plan.earlier, plan.keeps, plan.warrant, analysed.source
        )
        self._published: Manifest | None = None

    def _write(self, signal: Result | Outage) -> None:
        if isinstance(signal, Result):  # only a stream has outages
            self._announce(self._add(signal))

    def _announce(self, news: News) -> None:
        if self._alerts.kinds and (alerts := self._messages.about(news)):
            if any(alert["type"] != "end" for alert in alerts):
                self._outputs.take_snapshot()
            self._publish(self._outputs.take_finished())
            self._alerts.tell(alerts)

    def _keeps_a_part(self) -> bool:
        """A part must not replace the whole results of an earlier run."""
        earlier = self._plan.earlier
        had_whole = earlier and self._input and not earlier.interrupted
        return self._plan.action != "add" and bool(self._published or not had_whole)

    def _publish_last(self, news: News, interrupted: bool) -> None:
        self._outputs.close()
        self._publish(drafted(self._draft), self._manifest(interrupted))
        self._alerts.tell(self._messages.about(news))

    def _conclude(self, interrupted: bool) -> Summary:
        manifest = self._manifest(interrupted)
        if self._published and manifest.warnings != self._published.warnings:
            self._publisher.publish([], manifest)
        return self._summary(manifest, self._publisher.names, manifest.events)

    def _publish(self, names: list[str], final: Manifest | None = None) -> None:
        meanwhile = self._manifest(interrupted=True)
        if self._plan.earlier and self._plan.action == "add":  # what was whole stays so
            meanwhile = self._plan.earlier
        self._publisher.publish(names, meanwhile, final)
        self._published = final or meanwhile

    def _manifest(self, interrupted: bool) -> Manifest:
        own = super()._manifest(interrupted)
        earlier = self._plan.earlier
        if earlier and self._plan.action == "add" and not self._finds_events:
            own = replace(own, events=earlier.events, dropped_objects=earlier.dropped_objects)
        return replace(own, input=self._input, fingerprint=self._fingerprint, batch=self._batch)
