"""Keep Ctrl-C and SIGTERM away from code that must not be cut short.

Python raises KeyboardInterrupt between any two steps of the main thread, even inside
`queue.Queue` or `Thread.start`, where it leaves a lock taken or loses a wake-up for good.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

STOP_SIGNALS = [  # the last is Windows' Ctrl-Break
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]


class SignalGate:
    """Stands before the stop signals' handlers. While it is shut, signals wait.

    It starts open, and shuts behind a handler that raises, so that a repeated signal does not cut
    the tidying short: `timeout` sends each twice. Outside the main thread it has nothing to do.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._waiting: set[int] = set()
        self._in_use = False
        self._is_shut = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._receive)
        self._in_use = True
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._in_use = False
        self._is_shut = False
        for number, handler in self._handlers.items():
            if signal.getsignal(number) == self._receive:
                signal.signal(number, handler)
        if not isinstance(error, KeyboardInterrupt):  # which already answers them
            self.open()

    def shut(self) -> None:
        self._is_shut = True

    def open(self) -> None:
        """The handlers of the signals that waited run now."""
        self._is_shut = False
        while self._waiting:
            self._receive(self._waiting.pop(), None)

    def reopen(self) -> None:
        """Open it for new signals only. Those that waited repeat one that has been answered."""
        self._waiting.clear()
        self._is_shut = False

    def _receive(self, number: int, frame: object) -> None:
        if self._is_shut:
            self._waiting.add(number)
        else:
            self._is_shut = self._in_use  # a signal amid entry or exit must not shut it for good
            self._handlers[number](number, frame)
            self._is_shut = False


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Stop signals take effect when the block ends."""
    with SignalGate() as gate:
        gate.shut()
        yield


def signal_own_stop() -> None:
    """From any thread. On Windows, SIGTERM from another process would skip the handlers."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:  # which also wakes the main thread, if that is waiting
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
