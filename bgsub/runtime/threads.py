"""Bounded queues between threads, so that decoding, analysis and encoding overlap."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from typing import Generic, Literal, TypeVar

from bgsub.runtime.stopping import POLL_SECONDS, check_stop

T = TypeVar("T")

USUAL_CORES = 8  # the most that are used unasked, since each may take half a gigabyte


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores(wanted: int | None) -> int:
    """The cores to use: as many as the user wants, or else this machine's."""
    return wanted or min(available_cores(), USUAL_CORES)


def read_ahead(
    items: Generator[T, None, None],
    depth: int,
    unblock: Callable[[], None] = lambda: None,
    drop: Callable[[Sequence[T]], int | None] = lambda waiting: None,
) -> Generator[T, None, None]:
    """Run a generator up to `depth` items ahead in a thread; its errors surface here.

    When the consumer leaves early, `unblock` must free a generator that is waiting for input.
    While the queue is full, `drop` is shown its items and the next. It may name one to let go.
    With a `depth` of 0 there is no thread.
    """
    if not depth:
        yield from items
        return
    ready: queue.SimpleQueue[Literal[True] | Exception | None] = queue.SimpleQueue()
    waiting = deque[T]()  # `ready` has a True for each
    lock = threading.Lock()
    room: queue.SimpleQueue[None] = queue.SimpleQueue()  # a token for each item that may be added
    for _ in range(depth):
        room.put(None)
    has_left = False  # the consumer
    finished = False  # the generator

    def lengthens_queue(item: T) -> bool:
        """Add an item. False if one was dropped for it, so that the queue is no longer."""
        with lock:
            waiting.append(item)
            if room.empty() and (spare := drop(list(waiting))) is not None:
                del waiting[spare]
                return False
        return True

    def produce() -> None:
        ending = None
        try:
            for item in items:
                if lengthens_queue(item):
                    room.get()
                    ready.put(True)
                if has_left:
                    break
        except Exception as error:
            ending = error
        finally:
            items.close()
            ready.put(ending)

    thread = threading.Thread(target=produce, daemon=True, name="bgsub-read")
    entry: Literal[True] | Exception | None = None
    try:
        thread.start()
        while not finished:
            check_stop()
            with suppress(queue.Empty):
                entry = ready.get(timeout=POLL_SECONDS)
                finished = entry is not True
                if not finished:
                    with lock:
                        item = waiting.popleft()
                    room.put(None)
                    yield item
        if isinstance(entry, Exception):
            raise entry
    finally:
        has_left = True
        room.put(None)
        if not finished:
            unblock()
        while thread.is_alive() and threading.main_thread().is_alive():
            thread.join(POLL_SECONDS)


def await_call(call: Callable[[], None], unblock: Callable[[], None]) -> None:
    """Make a call that may block for long, and still heed a stop. `unblock` must then end it."""

    def called() -> Generator[None, None, None]:
        call()
        yield

    list(read_ahead(called(), 1, unblock))


class Worker(Generic[T]):
    """Calls `work` on each item, in a thread with a queue of `depth`, or with 0 at once."""

    def __init__(self, work: Callable[[T], None], depth: int):
        self._work = work
        self._waiting: queue.Queue[T | None] = queue.Queue(depth)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True, name="bgsub-write")
        if depth:
            self._thread.start()

    def put(self, item: T) -> None:
        """Pass an item on, or raise what an earlier one raised."""
        if self._error:
            raise self._error
        if self._waiting.maxsize:
            self._waiting.put(item)
        else:
            self._work(item)

    def finish(self) -> None:
        """Wait for every item, and raise what any of them raised."""
        self.close()
        if self._error:
            raise self._error

    def close(self) -> None:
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
