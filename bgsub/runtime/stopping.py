"""Stop work by a flag, which Ctrl-C and SIGTERM set and the work looks at when it is safe to.

Left to itself, Python raises KeyboardInterrupt between any two steps, even inside `queue.Queue` or
halfway through closing a video.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

STOP_SIGNALS = [  # the last is Windows' Ctrl-Break
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]
POLL_SECONDS = 0.1  # between looks at the flag, for whoever waits
ECHO_SECONDS = 0.25  # a signal this soon after another is the same request: `timeout` sends two


class Stop:
    """The flag. `requests` counts how often a stop was asked for, since a second may mean more."""

    def __init__(self) -> None:
        self.requests = 0
        self.cause: BaseException = KeyboardInterrupt()  # what the first request would have raised
        self.conditions: list[Callable[[], bool]] = []  # any that comes true is a request
        self.raises_at_once = False
        self._requested_at = -math.inf
        self._polled_at = -math.inf

    @property
    def is_requested(self) -> bool:
        if self.conditions and not self.requests:
            self._poll()
        return self.requests > 0

    def request(self, cause: BaseException | None = None) -> None:
        """Set the flag. It takes no lock, so any thread or signal handler may call it."""
        if cause and not self.requests:
            self.cause = cause
        now = time.monotonic()
        if now - self._requested_at > ECHO_SECONDS:
            self._requested_at = now
            self.requests += 1

    def _poll(self) -> None:
        now = time.monotonic()
        if now - self._polled_at >= POLL_SECONDS:
            self._polled_at = now
            if any(condition() for condition in self.conditions):
                self.request()


_current: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def stoppable(when: Callable[[], bool] | None = None) -> Iterator[Stop]:
    """Give this thread a `Stop`, which the stop signals set, as does `when` once it is true.

    A request ends the block at its next `check_stop`, or else is raised as the block ends. A
    program's own signal handlers still run, and stop the block only if they raise. Blocks within
    blocks share one flag.
    """
    with ExitStack() as stack:
        if not (stop := _current.get()):
            stop = Stop()
            stack.enter_context(_signals_setting(stop))
            stack.callback(_current.reset, _current.set(stop))
        if when:
            stop.conditions.append(when)
            stack.callback(stop.conditions.remove, when)
        try:
            yield stop
        except KeyboardInterrupt:
            if isinstance(stop.cause, KeyboardInterrupt):
                raise
    if stop.requests:
        raise stop.cause


def check_stop() -> None:
    """Raise KeyboardInterrupt if this thread's work has been asked to stop."""
    if (stop := _current.get()) and stop.is_requested:
        raise KeyboardInterrupt


@contextmanager
def interruptible(stop: Stop) -> Iterator[None]:
    """Let a signal end a block at once: one that has written nothing, and may block for good."""
    stop.raises_at_once = True
    try:
        check_stop()
        yield
    finally:
        stop.raises_at_once = False


@contextmanager
def unstoppable() -> Iterator[None]:
    """Hide the flag from a block that must be finished, but calls code which heeds it."""
    token = _current.set(None)
    try:
        yield
    finally:
        _current.reset(token)


def wait_while(is_busy: Callable[[float], bool], seconds: float = math.inf) -> None:
    """Wait for work that is worth finishing after a stop, unless a further one is asked for.

    `is_busy` is given the seconds for which it may block.
    """
    stop = _current.get() or Stop()
    requests = stop.requests
    deadline = time.monotonic() + seconds
    while is_busy(POLL_SECONDS) and stop.requests == requests and time.monotonic() < deadline:
        pass


@contextmanager
def _signals_setting(stop: Stop) -> Iterator[None]:
    def receive(handler: Any, number: int, frame: object) -> None:
        try:
            handler(number, frame)
        except BaseException as cause:
            is_first = not stop.requests
            stop.request(cause)
            if is_first and stop.raises_at_once:
                raise

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    receiver = partial(receive, handler)
                    stack.callback(_give_back, number, receiver, handler)
                    signal.signal(number, receiver)
        yield


def _give_back(number: int, receiver: object, handler: Any) -> None:
    if signal.getsignal(number) is receiver:  # or the program has set another meanwhile
        signal.signal(number, handler)
