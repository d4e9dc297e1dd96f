"""A lock on a folder that the system releases however the process ends."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bgsub.errors import OutputError
from bgsub.runtime.deletion import delete

NAME = ".bgsub-lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)  # as a share may say


class BusyError(OutputError):
    """Another run holds the lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise `BusyError`. On a share without locks it holds nothing."""
    lock = _acquired(folder)
    try:
        yield
    finally:
        if sys.platform == "win32":  # it cannot delete an open file, which makes this order safe
            lock.release()
        with suppress(OSError):
            delete(folder / NAME)
        lock.release()


def is_locked(folder: Path) -> bool:
    try:
        if (folder / NAME).exists():
            _acquired(folder).release()
    except OSError as error:
        return isinstance(error, BusyError)
    return False


def _acquired(folder: Path) -> FileLock:
    # A soft lock would outlast a power cut, and then keep a camera from starting.
    lock = FileLock(folder / NAME, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(f"{folder}: another bgsub is writing into this folder") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return lock
