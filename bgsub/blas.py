"""Hold BLAS to one thread while frames are analysed.

Its threads gain nothing on these small products, spin on cores that ffmpeg needs, and would
make rounding depend on their number.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users: list[Any] = []  # the first entry knows the limits to restore


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is process-wide, so it is lifted only when the last thread leaves."""
    with _lock:
        _users.append(None if _users else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limiter := _users.pop():
                limiter.restore_original_limits()
