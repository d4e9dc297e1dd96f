"""What an output is, and what it is given."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from bgsub.media.ffmpeg.repeats import REPAYING_PIXELS, RepeatingWriter
from bgsub.media.ffmpeg.writer import MOSTLY_STILL, Encoding, VideoWriter
from bgsub.media.source import Source
from bgsub.options.settings import Settings
from bgsub.outputs.result import Result
from bgsub.runtime.progress import Progress
from bgsub.store.archive.archive import Archive
from bgsub.store.manifest import Manifest
from bgsub.tracking.activity import Activity
from bgsub.tracking.records import EventUpdate


@dataclass(frozen=True)
class Destination:
    folder: Path  # a draft, from which whole files are published
    source: Source
    threads: int

    def video(self, name: str, encoding: Encoding) -> VideoWriter:
        source = self.source
        pixels = (source.expected_frames or math.inf) * math.prod(source.size)
        if encoding is MOSTLY_STILL and pixels > REPAYING_PIXELS:
            return RepeatingWriter(self.folder / name, source.playback_rate, source.pixel_aspect)
        return VideoWriter(
            self.folder / name, encoding, source.playback_rate, source.pixel_aspect, self.threads
        )


@dataclass(frozen=True)
class Job(Destination):
    watched: np.ndarray | None
    activity: Activity  # up to date with each frame before any output sees it
    plate: Callable[[], np.ndarray]
    settings: Settings
    manifest: Callable[[], Manifest]  # as the run stands
    progress: Progress  # for work that comes after the last frame
    kept_in: Path | None = None  # the result folder, if files of an earlier run stay there
    archive: Archive | None = None  # of a stream
    is_continued: bool = False  # whether that holds the results of an earlier run

    def segment_name(self, name: str, first_frame: int) -> str:
        """The name of a segment: `mask.mkv` becomes `mask-000007500.mkv`."""
        return name.replace(".", f"-{first_frame:09}.")


class Output(ABC):
    """Writes files into a draft folder. `close` is called last; `abort` follows in any case."""

    names: ClassVar[tuple[str, ...]]  # the files and folders that it writes
    needs_background: ClassVar[bool] = False
    needs_events: ClassVar[bool] = False
    needs_silhouettes: ClassVar[bool] = False  # small masks, with the news of events
    closes_last: ClassVar[bool] = False  # since it refers to the files of the others

    def __init__(self, job: Job):
        self.job = job
        self.path = job.folder / self.names[0]
        self.finished: list[str] = []  # whole files, which a run that publishes as it goes takes

    def flush(self) -> None:  # noqa: B027
        """For a stream: write what a crash must not lose, and list it in `finished`."""

    def checkpoint(self) -> None:  # noqa: B027
        """For a stream, less often: renew pictures and pages, and list them in `finished`."""

    def end_segment(self) -> None:  # noqa: B027
        """In a long live run: finish the continuous video, and list it in `finished`."""

    def close(self) -> None:  # noqa: B027
        """Finish the files."""

    def abort(self) -> None:  # noqa: B027
        """Free whatever is still open."""


class FrameOutput(Output):
    """Takes each frame. One that `needs_events` may also read the boxes of `job.activity`."""

    @abstractmethod
    def add(self, result: Result) -> None: ...


class PiecewiseOutput(FrameOutput):
    """Draws each frame from its result alone, so a section's share can be made elsewhere."""

    @classmethod
    @abstractmethod
    def share(cls, destination: Destination) -> "Share":
        """What takes the frames of one section, in place of `add`."""

    @abstractmethod
    def join(self, pieces: Sequence[Any], frames: int) -> None:
        """Put the first so many frames together, from what each `Share.close` has returned."""


class Share(Protocol):
    def add(self, result: Result) -> None: ...

    def close(self) -> object:
        """The piece that it has made, or None if there were no frames."""

    def abort(self) -> None: ...


class EventOutput(Output):
    """Takes what each frame has settled about tracks and events, wherever it was analysed."""

    needs_events = True

    @abstractmethod
    def hear(self, news: EventUpdate) -> None: ...
