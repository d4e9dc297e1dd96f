"""The one place where files are deleted. Nothing goes without a warrant."""

import shutil
from enum import Enum, auto
from pathlib import Path

WORKING_PREFIX = ".bgsub-"  # of drafts, the outbox, the lock and a stream's model
DRAFT_SUFFIX = ".draft"  # of a file that is written beside its target


class Warrant(Enum):
    """Why a file may go."""

    SCRATCH = auto()  # it is one of bgsub's hidden working files
    COPIED = auto()  # all that it holds is on disk under another name
    REDONE = auto()  # it is being made again, from the same input and settings
    OVERWRITE = auto()  # the user gave --overwrite
    LIMIT = auto()  # the user gave --max-disk or --max-age


def delete(path: Path, warrant: Warrant = Warrant.SCRATCH) -> bool:
    """Delete a file.

    Returns whether it is gone. It is not if another program holds it, as on Windows. A folder goes
    only as scratch, since users put files of their own into the others.
    """
    is_in_working_folder = any(part.startswith(WORKING_PREFIX) for part in path.parts)
    if warrant is Warrant.SCRATCH:
        if not (is_in_working_folder or path.suffix == DRAFT_SUFFIX):
            raise RuntimeError(f"{path} is no working file, and nothing else allows its deletion")
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
            return not path.exists()
    try:
        path.unlink(missing_ok=True)
    except (PermissionError, IsADirectoryError):
        return False
    return True
