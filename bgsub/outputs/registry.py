"""The outputs by name, and the feeding of all that a run asks for."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pkgutil import resolve_name

from bgsub.media.picture import Picture
from bgsub.options.settings import OUTPUT_CLASSES
from bgsub.outputs.base import (
    Destination,
    EventOutput,
    FrameOutput,
    Job,
    Output,
    PiecewiseOutput,
    Share,
)
from bgsub.outputs.event_buffer import EventBuffer, FilmedOutput
from bgsub.outputs.pictures import Snapshots
from bgsub.outputs.result import Result
from bgsub.outputs.tables import Tables
from bgsub.tracking.records import EventUpdate


def output_class(name: str) -> type[Output]:
    return resolve_name(f"bgsub.outputs.{OUTPUT_CLASSES[name]}")


def need_every_frame(names: Iterable[str]) -> bool:
    return any(issubclass(output_class(name), FrameOutput) for name in names)


def can_be_shared_out(names: Iterable[str]) -> bool:
    """Whether these outputs can be made from sections that were analysed elsewhere."""
    kinds = [kind for kind in map(output_class, names) if issubclass(kind, FrameOutput)]
    return all(issubclass(kind, PiecewiseOutput) for kind in kinds)


def shares_of(names: Iterable[str], destination: Destination) -> dict[type, Share]:
    """What takes one section's frames for these outputs, by their classes."""
    kinds = map(output_class, names)
    return {kind: kind.share(destination) for kind in kinds if issubclass(kind, PiecewiseOutput)}


class Outputs:
    """All the outputs of a run. Each is given every frame or all the news, or the run fails."""

    def __init__(self, job: Job, kinds: Iterable[type[Output]]):
        self._outputs = [kind(job) for kind in sorted(kinds, key=lambda kind: kind.closes_last)]
        self._of_frames = [one for one in self._outputs if isinstance(one, FrameOutput)]
        self._of_events = [one for one in self._outputs if isinstance(one, EventOutput)]
        filmed = [one for one in self._outputs if isinstance(one, FilmedOutput)]
        self._event_buffer = EventBuffer(job, filmed) if filmed else None
        self._snapshots = [one for one in filmed if isinstance(one, Snapshots)]
        self._activity = job.activity

    def add(self, result: Result) -> None:
        for output in self._of_frames:
            output.add(result)

    def hear(self, news: EventUpdate, picture: Picture | None = None) -> None:
        """Pass news to the outputs of events.

        `picture` is that of the frame which brought the news. The last news has none.
        """
        if self._event_buffer:
            self._event_buffer.hear(news, picture)
        for output in self._of_events:
            output.hear(news)

    def join(self, shares: Sequence[Mapping[type, object]], frames: int) -> None:
        """Put the outputs of frames together from the sections' shares, in place of `add`.

        Each section's share has a piece for each class of output.
        """
        for output in self._of_frames:
            if isinstance(output, PiecewiseOutput):
                pieces = [piece for share in shares if (piece := share[type(output)])]
                output.join(pieces, frames)

    def take_snapshot(self) -> None:
        """Write the snapshot of the event that is open."""
        for output in self._snapshots:
            if self._activity.timeline.current:
                output.write(self._activity.timeline.current)

    def end_segment(self) -> None:
        for output in self._outputs:
            output.end_segment()

    @property
    def spooled_bytes(self) -> int:
        """The bytes that wait on disk, in files that have no name."""
        return self._event_buffer.spooled_bytes if self._event_buffer else 0

    def open_tracks(self) -> list[list[object]] | None:
        """The rows of the tracks that go on, as they stand. None if no tables are written."""
        tables = next((one for one in self._outputs if isinstance(one, Tables)), None)
        return tables.open_tracks() if tables else None

    def flush(self) -> None:
        for output in self._outputs:
            output.flush()

    def checkpoint(self) -> None:
        for output in self._outputs:
            output.checkpoint()

    def take_finished(self) -> list[str]:
        """The files that have become whole."""
        names = [name for output in self._outputs for name in output.finished]
        for output in self._outputs:
            output.finished = []
        return list(dict.fromkeys(names))

    def close(self) -> None:
        for output in self._outputs:
            output.close()

    def abort(self) -> None:
        if self._event_buffer:
            with suppress(OSError):
                self._event_buffer.close()
        for output in self._outputs:
            with suppress(OSError):
                output.abort()
