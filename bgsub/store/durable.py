"""Make what was written outlast a power cut."""

import errno
import os
from contextlib import suppress
from pathlib import Path


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:  # Windows syncs only what is open for writing
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def sync_folder(path: Path) -> None:
    """Its names. Windows and some network disks cannot, and need not."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace(draft: Path, target: Path) -> None:
    """After a power cut, `target` is either as it was or the whole draft."""
    sync_file(draft)
    os.replace(draft, target)
    sync_folder(target.parent)
