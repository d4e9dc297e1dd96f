"""Bounded queues between threads, so that decoding, analysis and encoding overlap."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Generic, TypeVar

from bgsub.runtime.signals import uninterrupted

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
    # The consumer waits here for Ctrl-C too, which a SimpleQueue survives and a Queue may not.
    ready: queue.SimpleQueue[tuple[T] | Exception | None] = queue.SimpleQueue()
    places: queue.SimpleQueue[None] = queue.SimpleQueue()  # one for each item that may be added
    for _ in range(depth):
        places.put(None)
    left = finished = False

    def produce() -> None:
        ending = None
        try:
            for item in items:
                if not (places.empty() and drop(item)):
                    places.get()
                    ready.put((item,))
                if left:
                    break
        except Exception as error:
            ending = error
        finally:
            items.close()
            ready.put(ending)

    thread = threading.Thread(target=produce, daemon=True, name="bgsub-read")
    entry: tuple[T] | Exception | None = None
    try:
        with uninterrupted():
            thread.start()
        while not finished:
            with suppress(queue.Empty):
                entry = ready.get(timeout=POLL_SECONDS)
                finished = not isinstance(entry, tuple)
                if isinstance(entry, tuple):
                    places.put(None)
                    yield entry[0]
        if isinstance(entry, Exception):
            raise entry
    finally:
        left = True
        places.put(None)
        if not finished:
            unblock()
        while thread.is_alive() and threading.main_thread().is_alive():
            thread.join(POLL_SECONDS)


class Worker(Generic[T]):
    """Calls `work` on each item in a thread of its own. Use it behind a shut `SignalGate`."""

    def __init__(self, work: Callable[[T], None], depth: int):
        self._work = work
        self._waiting: queue.Queue[T | None] = queue.Queue(depth)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True, name="bgsub-write")
        self._thread.start()

    def put(self, item: T) -> None:
        """Queue an item, or raise what an earlier one raised."""
        if self._error:
            raise self._error
        self._waiting.put(item)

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
