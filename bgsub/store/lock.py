"""A lock on a folder that the system releases however the process ends."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bgsub.errors import OutputError
from bgsub.runtime.deletion import delete

NAME = ".bgsub-lock"


class BusyError(OutputError):
    """Another run holds the lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    path = folder / NAME
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        # The holder deletes the file as it leaves, so the one locked here may be gone already.
        if not (_try_lock(descriptor) and _is_at(descriptor, path)):
            raise BusyError(f"{folder}: another bgsub is writing into this folder")
    except BaseException:
        os.close(descriptor)
        raise
    try:
        yield
    finally:
        if sys.platform == "win32":  # it cannot delete an open file, which makes this order safe
            os.close(descriptor)
        with suppress(OSError):
            delete(path)
        if sys.platform != "win32":
            os.close(descriptor)


def is_locked(folder: Path) -> bool:
    try:
        with (folder / NAME).open("rb+") as file:
            return not _try_lock(file.fileno())
    except OSError:
        return False


def _is_at(descriptor: int, path: Path) -> bool:
    return path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # A network share may have no locks. On macOS, the last two numbers differ.
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
    return True
