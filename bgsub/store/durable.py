"""Make what was written outlast a power cut."""

import errno
import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from bgsub.runtime.deletion import Warrant, delete

# On Windows, a virus scanner or an indexer holds a new file for a moment.
RETRY_PAUSES = (0.02, 0.1, 0.4)


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:  # Windows syncs only what is open for writing
        try:
            _sync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def sync_folder(path: Path) -> None:
    """Make a folder's names outlast a power cut.

    Windows and some network disks cannot, and need not.
    """
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where that leaves the data in the drive's own cache
        import fcntl

        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def replace(draft: Path, target: Path) -> None:
    """Put a draft in its target's place.

    After a power cut, `target` is either as it was or the whole draft.
    """
    sync_file(draft)
    move(draft, target)
    sync_folder(target.parent)


def move(draft: Path, target: Path) -> None:
    """Rename a draft to its target in one step, even over an existing file.

    Raises PermissionError if a program holds that.
    """
    for pause in RETRY_PAUSES:
        with suppress(PermissionError):
            _move(draft, target)
            return
        time.sleep(pause)
    _move(draft, target)


def _move(draft: Path, target: Path) -> None:
    try:
        os.replace(draft, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # The target's folder is a link to another disk.
        copy = target.with_name(f".{target.name}.draft")
        try:
            shutil.copyfile(draft, copy)
            sync_file(copy)
            os.replace(copy, target)
        finally:
            delete(copy)
        delete(draft, Warrant.COPIED)
