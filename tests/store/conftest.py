import errno
import os
from pathlib import Path

import pytest

from bgsub.store import durable


@pytest.fixture
def held(monkeypatch):
    """The paths that are open in another program."""
    paths = set()

    def guard(owner, name, place):
        original = getattr(owner, name)

        def guarded(*arguments, **options):
            if arguments[place] in paths and (name != "open" or "+" in str(arguments[1:])):
                raise PermissionError(errno.EACCES, "used by another process")
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    guard(os, "replace", 1)
    guard(Path, "unlink", 0)
    guard(Path, "open", 0)
    monkeypatch.setattr(durable, "RETRY_PAUSES", ())
    return paths
