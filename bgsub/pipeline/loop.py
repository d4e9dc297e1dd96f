"""The one loop: each analysed frame goes to the events, the outputs and a policy for publishing."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from functools import partial

from bgsub.errors import BgsubError
from bgsub.media.picture import Picture
from bgsub.media.source import Outage
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.result import Logged, Result
from bgsub.pipeline.draft import Draft
from bgsub.runtime.executor import WorkerLostError
from bgsub.runtime.threads import Worker
from bgsub.tracking.records import News


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once the files are closed. It says what became of them."""


class Policy(ABC):
    """When a run's files are published, and its `alerts` sent."""

    alerts: Alerts
    draft: Draft | None = None  # the outputs, if there are any

    def prepare(self, picture: Picture) -> None:  # noqa: B027
        """Called before a frame reaches the outputs."""

    @abstractmethod
    def publish(self, frame: Result | Logged, news: News) -> None:
        """Called once the outputs have a frame and its news."""

    def note_outage(self, outage: Outage, news: News) -> None:  # noqa: B027
        """A stream has no pictures, which has ended its tracks and events."""

    def save_model(self, time: float) -> None:  # noqa: B027
        """Called after each frame in the thread of the analysis, where the model may be read."""

    def accept_stop(self) -> None:  # noqa: B027
        """Called after Ctrl-C. It raises KeyboardInterrupt if the part that is done must go."""

    @abstractmethod
    def finish(self, news: News) -> None:
        """Close the outputs, publish all that is left, and queue the last alerts."""


def run(
    analysis: AnalysedSource,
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


def _pass_on(analysis: AnalysedSource, policy: Policy, frame: Result | Logged | Outage) -> None:
    if isinstance(frame, Outage):  # nobody knows when the camera will be back
        policy.note_outage(frame, _end_events(analysis, policy))
        return
    policy.prepare(frame.picture)
    news = analysis.follow(frame)
    if policy.draft:
        policy.draft.add(frame, news)
    policy.publish(frame, news)


def _end_events(analysis: AnalysedSource, policy: Policy) -> News:
    news = analysis.activity.finish()
    if policy.draft:
        policy.draft.hear(news)
    return news
