"""The one loop: each analysed frame goes to the events, the outputs and a policy for publishing.

The policies for a file and for `bgsub.stream` are here, and that for a camera in `archiving`.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from bgsub.errors import BgsubError
from bgsub.media.picture import Picture
from bgsub.media.source import Outage
from bgsub.outputs.result import Logged, Result
from bgsub.pipeline.alerts import Alerts, Messages, Presence
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.pipeline.draft import Draft
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.summary import Summary
from bgsub.runtime.executor import WorkerLostError
from bgsub.runtime.threads import Worker
from bgsub.store.manifest import Manifest, fingerprint
from bgsub.store.publisher import Publisher
from bgsub.tracking.records import EventUpdate


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once the files are closed. It says what became of them."""


class Policy(ABC):
    """When a run's files are published, and its `alerts` sent."""

    alerts: Alerts
    draft: Draft | None = None  # the outputs, if there are any

    def prepare(self, picture: Picture) -> None:  # noqa: B027
        """Called before a frame reaches the outputs."""

    @abstractmethod
    def publish(self, frame: Result | Logged, news: EventUpdate) -> None:
        """Publish what is due, once the outputs have a frame and its news."""

    def note_outage(self, outage: Outage, news: EventUpdate) -> None:  # noqa: B027
        """Tell that a stream has no pictures, which has ended its tracks and events."""

    def save_model(self, time: float) -> None:  # noqa: B027
        """Called after each frame in the thread of the analysis, where the model may be read."""

    def accept_stop(self) -> None:  # noqa: B027
        """Called after Ctrl-C. It raises KeyboardInterrupt if the part that is done must go."""

    @abstractmethod
    def finish(self, news: EventUpdate) -> None:
        """Close the outputs, publish all that is left, and queue the last alerts."""


def run(
    analysis: Analysis,
    frames: Generator[Result | Logged | Outage, None, None],
    policy: Policy,
    queue_depth: int = 0,
) -> Generator[Result | Logged, None, None]:
    """Pass the analysed `frames` through, and yield each.

    Ctrl-C, or closing this generator, ends the run as if the input had ended there. With a
    `queue_depth`, events and outputs have a thread of their own.
    """
    with closing(Worker(partial(_pass_on, analysis, policy), queue_depth)) as writer:
        try:
            with closing(frames):
                for frame in frames:
                    writer.put(frame)
                    if not isinstance(frame, Outage):
                        policy.save_model(frame.picture.time)
                        yield frame
        except GeneratorExit:
            pass
        except KeyboardInterrupt:
            analysis.source.is_stopped = True
            analysis.close()
        except WorkerLostError as error:
            raise BgsubError(f"{analysis.source.name}: {error}") from None
        writer.finish()
    if analysis.source.is_stopped:
        policy.accept_stop()
    policy.finish(_end_events(analysis, policy))
    policy.alerts.drain()


def _pass_on(analysis: Analysis, policy: Policy, frame: Result | Logged | Outage) -> None:
    if isinstance(frame, Outage):  # nobody knows when the camera will be back
        policy.note_outage(frame, _end_events(analysis, policy))
        return
    policy.prepare(frame.picture)
    news = analysis.follow(frame)
    if policy.draft:
        policy.draft.add(frame, news)
    policy.publish(frame, news)


def _end_events(analysis: Analysis, policy: Policy) -> EventUpdate:
    news = analysis.activity.finish()
    if policy.draft:
        policy.draft.hear(news)
    return news


class AlertsOnly(Policy):
    """The policy for `bgsub.stream`, whose caller takes the frames."""

    def __init__(self, analysis: Analysis, alerts: Alerts):
        self.alerts = alerts
        self._messages = Messages(analysis, None)
        self._presence = Presence(analysis.source.name)
        if alerts.kinds:
            analysis.find_events()

    def publish(self, frame: Result | Logged, news: EventUpdate) -> None:
        self.alerts.tell(self._presence.back())
        self.alerts.tell(self._messages.about(news))

    def note_outage(self, outage: Outage, news: EventUpdate) -> None:
        self.alerts.tell(self._messages.about(news))
        self.alerts.tell(self._presence.lost(outage.reason))

    def accept_stop(self) -> None:
        raise KeyboardInterrupt

    def finish(self, news: EventUpdate) -> None:
        self.alerts.tell(self._messages.about(news))


class PublishAtTheEnd(Policy):
    """The policy for an input that can be read again.

    Only the files that an alert names go earlier. `paths` are the input's files, and `batch` is the
    tag of the batch that it is part of.
    """

    draft: Draft

    def __init__(
        self,
        analysis: Analysis,
        plan: Plan,
        draft_folder: Path,
        alerts: Alerts,
        paths: Sequence[Path],
        batch: str | None,
    ):
        self.alerts = alerts
        self._plan = plan
        self._source = analysis.source
        self._activity = analysis.activity
        self._folder = draft_folder.parent
        self._input = os.path.abspath(paths[0]) if paths else None
        self._fingerprint = fingerprint(paths, plan.settings) if paths else None
        self._batch = batch
        self._messages = Messages(analysis, self._folder)
        self._publisher = Publisher(
            draft_folder, plan.earlier, plan.keeps, plan.warrant, analysis.source
        )
        self._published: Manifest | None = None
        self.draft = Draft(analysis, plan, draft_folder, self._amended)

    def publish(self, frame: Result | Logged, news: EventUpdate) -> None:
        if self.alerts.kinds and (alerts := self._messages.about(news)):
            if any(alert["type"] != "end" for alert in alerts):
                self.draft.outputs.take_snapshot()
            self._publish(self.draft.outputs.take_finished())
            self.alerts.tell(alerts)

    def accept_stop(self) -> None:
        """Refuse a part that would replace the whole results of an earlier run."""
        earlier = self._plan.earlier
        had_whole = earlier and self._input and not earlier.interrupted
        may_replace = self._plan.action != "add" and (self._published or not had_whole)
        if not (self.draft.frames and may_replace):
            raise unwritten(self._folder, self._plan)

    def finish(self, news: EventUpdate) -> None:
        self._check_against_kept()
        names = self.draft.close()
        self._publish(names, self.draft.manifest(self._source.is_stopped))
        self.alerts.tell(self._messages.about(news))

    def summary(self) -> Summary:
        """Sum the run up. The alerts have been delivered by now, and may have added warnings."""
        manifest = self.draft.manifest(self._source.is_stopped)
        if self._published and manifest.warnings != self._published.warnings:
            self._publisher.publish([], manifest)
        return self.draft.summary(manifest, self._publisher.names, manifest.events)

    def _check_against_kept(self) -> None:
        """Warn if reading every frame has found other events than the scan whose files stay."""
        earlier = self._plan.earlier
        if not (earlier and self._plan.action == "add" and self.draft.finds_events):
            return
        found = self._activity.timeline.count
        if earlier.events not in (None, found):
            self._source.warn(
                f"has {found} events now, and had {earlier.events} in the results that are kept; "
                "--overwrite makes them all agree"
            )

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
