"""What an output is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from bgsub.analysis.result import Result
from bgsub.ffmpeg.writer import Encoding, VideoWriter
from bgsub.outputs.activity import Activity
from bgsub.sources.source import Source


@dataclass(frozen=True)
class Job:
    folder: Path
    source: Source
    threads: int
    watched: np.ndarray | None
    activity: Activity  # up to date with each frame before any output sees it
    plate: Callable[[], np.ndarray]  # for use in `close`

    def video(self, name: str, encoding: Encoding) -> VideoWriter:
        rate = self.source.rate / self.source.span.every
        return VideoWriter(
            self.folder / name, encoding, rate, self.source.pixel_aspect, self.threads
        )


class Output(ABC):
    """`add` is called with each frame, then `close`; `abort` follows in any case."""

    names: ClassVar[tuple[str, ...]]  # the files and folders that it writes
    needs_background: ClassVar[bool] = False
    needs_events: ClassVar[bool] = False

    def __init__(self, job: Job):
        self.job = job
        self.path = job.folder / self.names[0]

    @abstractmethod
    def add(self, result: Result) -> None: ...

    def close(self) -> None:  # noqa: B027
        """Finish the files."""

    def abort(self) -> None:  # noqa: B027
        """Free whatever is still open."""
