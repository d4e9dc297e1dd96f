"""The outputs by name, and the feeding of all that a run asks for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pkgutil import resolve_name

from bgsub.media.ffmpeg.writing.pieces import Piece, join
from bgsub.media.picture import Picture
from bgsub.options.output_names import OUTPUT_CLASSES
from bgsub.outputs.base import Job, Logged, Output
from bgsub.outputs.event_buffer import EventBuffer, EventOutput
from bgsub.outputs.pictures import Snapshots
from bgsub.outputs.tables import Tables
from bgsub.outputs.videos import PlainVideo
from bgsub.pipeline.analysis.result import Result
from bgsub.tracking.records import News


def output_class(name: str) -> type[Output]:
    return resolve_name(f"bgsub.outputs.{OUTPUT_CLASSES[name]}")


def can_be_logged(names: Iterable[str]) -> bool:
    """Whether these outputs can be made from sections that were analysed apart."""
    return all(output_class(name).works_from_logs for name in names)


class Outputs:
    """Every output sees every frame, or the run fails."""

    def __init__(self, job: Job, kinds: Iterable[type[Output]]):
        self._outputs = [kind(job) for kind in sorted(kinds, key=lambda kind: kind.closes_last)]
        of_events = [output for output in self._outputs if isinstance(output, EventOutput)]
        self._event_buffer = EventBuffer(job.activity, of_events, job.folder) if of_events else None
        self._snapshots = [output for output in of_events if isinstance(output, Snapshots)]
        self._activity = job.activity

    def add(self, result: Result, news: News) -> None:
        if self._event_buffer:
            self._event_buffer.add(result.picture, news)
        for output in self._outputs:
            output.hear(news)
            output.add(result)

    def fetch_pictures_with(self, fetch: Callable[[Picture], Picture]) -> None:
        """For frames that are logged, and so have no pixels."""
        if self._event_buffer:
            self._event_buffer.fetch = fetch

    def add_logged(self, frame: Logged, news: News) -> None:
        if self._event_buffer:
            self._event_buffer.add(frame.picture, news)
        for output in self._outputs:
            output.hear(news)
            output.add_logged(frame)

    def join(self, pieces: Mapping[str, Sequence[Piece]], frames: int) -> None:
        """Make the videos of logged frames from their `pieces`, which are listed by its name."""
        for output in self._outputs:
            if isinstance(output, PlainVideo):
                join(pieces[output.names[0]], output.encoding, frames, output.path)

    def hear(self, news: News) -> None:
        """The news at the end, which comes with no frame."""
        if self._event_buffer:
            self._event_buffer.hear(news)
        for output in self._outputs:
            output.hear(news)

    def take_snapshot(self) -> None:
        """Of the event that is open."""
        for output in self._snapshots:
            if self._activity.timeline.current:
                output.write(self._activity.timeline.current)

    def end_segment(self) -> None:
        for output in self._outputs:
            output.end_segment()

    @property
    def spooled_bytes(self) -> int:
        """On disk, in files that have no name."""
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
