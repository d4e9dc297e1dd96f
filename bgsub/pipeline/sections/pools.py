"""Where assignments are carried out. A cluster's pool is in `batch.cluster_pool`."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from bgsub.errors import InputError
from bgsub.pipeline.analysis.helper import Helper, HelperLostError
from bgsub.pipeline.sections.assignment import Assignment


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Path:
        """That of `Assignment.run`."""


class Pool(Protocol):
    """Takes assignments in order, and tries one that fails a second time, alone."""

    def submit(self, assignment: Assignment) -> Pending: ...

    def close(self) -> None:
        """Give up what is not done."""


class LocalPool:
    """Helper processes. A single worker needs none."""

    def __init__(self, workers: int):
        self._threads = ThreadPoolExecutor(workers, "bgsub-section")
        self._uses_helpers = workers > 1
        self._idle: queue.SimpleQueue[Helper] = queue.SimpleQueue()
        self._helpers: list[Helper] = []
        self._is_closed = False

    def submit(self, assignment: Assignment) -> Future[Path]:
        return self._threads.submit(self._try_twice, assignment)

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for helper in self._helpers:
            helper.kill()
        self._threads.shutdown()
        for helper in self._helpers:
            helper.close()

    def _try_twice(self, assignment: Assignment) -> Path:
        try:
            return self._try(assignment)
        except (HelperLostError, InputError):  # a process was killed, or the storage faltered
            if self._is_closed:
                raise
            return self._try(assignment)

    def _try(self, assignment: Assignment) -> Path:
        if not self._uses_helpers:
            return assignment.run()
        try:
            helper = self._idle.get_nowait()
        except queue.Empty:
            helper = Helper(assignment.section.video.name, Assignment.__module__)
            self._helpers.append(helper)
        helper.hold(assignment)
        helper.ask(Assignment.run)
        folder: Path = helper.answer()
        self._idle.put(helper)
        return folder
