"""Bounded queues between threads, so that decoding, analysis and encoding overlap."""

import os
import queue
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")  # the last is Windows' Ctrl-Break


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
    """Calls `work` on each item in a thread of its own, which Ctrl-C never cuts short."""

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


class Inline(Generic[T]):
    """A `Worker` with no thread. Signals that come during an item are held until it is done."""

    def __init__(self, work: Callable[[T], None]):
        self._work, self._busy = work, False
        self._held: list[int] = []
        self._handlers: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():  # the only one that gets them
            for number in filter(None, (getattr(signal, name, None) for name in STOP_SIGNALS)):
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._hold)

    def put(self, item: T) -> None:
        self._busy = True
        try:
            self._work(item)
        finally:
            self._busy = False
        while self._held:
            self._hold(self._held.pop(), None)

    def stop(self) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) == self._hold:
                signal.signal(number, handler)

    finish = stop

    def _hold(self, number: int, frame: object) -> None:
        if self._busy:
            self._held = [number]
        else:
            self._handlers[number](number, frame)
