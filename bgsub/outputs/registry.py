"""The outputs by name, and the feeding of all that a run asks for."""

from collections.abc import Iterable
from contextlib import suppress
from pkgutil import resolve_name

from bgsub.analysis.result import Result
from bgsub.options.output_names import OUTPUT_CLASSES
from bgsub.outputs.activity import Moment
from bgsub.outputs.base import Job, Output


def output_class(name: str) -> type[Output]:
    return resolve_name(f"bgsub.outputs.{OUTPUT_CLASSES[name]}")


class Outputs:
    """Every output sees every frame, or the run fails."""

    def __init__(self, job: Job, kinds: Iterable[type[Output]]):
        self._job = job
        self._outputs = [kind(job) for kind in kinds]
        self.finds_events = any(output.needs_events for output in self._outputs)
        self.frames = 0

    def add(self, result: Result) -> None:
        if self.finds_events:
            now = Moment(result.picture.index, result.picture.time)
            self._job.activity.add(now, int(result.objects[:, 4].sum()))
        for output in self._outputs:
            output.add(result)
        self.frames += 1

    def close(self) -> None:
        for output in self._outputs:
            output.close()

    def abort(self) -> None:
        for output in self._outputs:
            with suppress(OSError):
                output.abort()
