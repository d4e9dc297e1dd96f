"""Bounded queues between threads, so that decoding, analysis and encoding overlap."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def read_ahead(
    items: Generator[T, None, None],
    depth: int,
    unblock: Callable[[], None] = lambda: None,
    drop: Callable[[T], bool] = lambda item: False,
) -> Generator[T, None, None]:
    """Run a generator up to `depth` items ahead in a thread; its errors surface here.

    When the consumer leaves early, `unblock` must free a generator that is waiting for input.
    While the queue is full, an item for which `drop` is true is let go instead of waiting.
    """
    ready: queue.Queue[tuple[T] | Exception | None] = queue.Queue(depth)
    left = threading.Event()

    def produce() -> None:
        ending = None
        try:
            for item in items:
                if not (ready.full() and drop(item)):
                    ready.put((item,))
                if left.is_set():
                    break
        except Exception as error:
            ending = error
        finally:
            items.close()
            ready.put(ending)

    thread = threading.Thread(target=produce, daemon=True, name="bgsub-read")
    thread.start()
    entry: tuple[T] | Exception | None = None
    finished = False
    try:
        while not finished:
            with suppress(queue.Empty):
                entry = ready.get(timeout=POLL_SECONDS)
                finished = not isinstance(entry, tuple)
                if isinstance(entry, tuple):
                    yield entry[0]
        if isinstance(entry, Exception):
            raise entry
    finally:
        left.set()
        if not finished:
            unblock()
        while thread.is_alive() and threading.main_thread().is_alive():
            with suppress(queue.Empty):
                ready.get_nowait()
            thread.join(0.005)


class Worker(Generic[T]):
    """Calls `work` on each item in a thread of its own, which Ctrl-C never cuts short.

    Up to `depth` items wait. With a depth of 0, the caller waits for each to be done.
    """

    def __init__(self, work: Callable[[T], None], depth: int):
        self._work, self._in_step = work, depth == 0
        self._waiting: queue.Queue[T | None] = queue.Queue(depth)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True, name="bgsub-write")
        self._thread.start()

    def put(self, item: T) -> None:
        """Queue an item, or raise what an earlier one raised."""
        if self._error:
            raise self._error
        self._waiting.put(item)
        if self._in_step:
            self._waiting.join()

    def finish(self) -> None:
        """Wait for every item, and raise what any of them raised."""
        self.stop()
        if self._error:
            raise self._error

    def stop(self) -> None:
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join()

    def _run(self) -> None:
        items: Iterator[T] = iter(self._waiting.get, None)
        for item in items:
            if self._error is None:
                try:
                    self._work(item)
                except Exception as error:
                    self._error = error
            self._waiting.task_done()
