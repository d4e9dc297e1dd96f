"""A Python child process, which answers on a channel of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from bgsub.media.ffmpeg.process import BUFFER_BYTES, Program, enlarge, spawn

_SERVE = """
import importlib, json, logging, os, sys
logging.disable()
folders, module, channel = sys.argv[1:]
sys.path[:] = json.loads(folders)
channel = int(channel)
if sys.platform == "win32":
    import msvcrt
    channel = msvcrt.open_osfhandle(channel, os.O_WRONLY)
os.set_inheritable(channel, False)
importlib.import_module(module).serve(open(channel, "wb"))
"""


class Python(Program):
    """Calls a module's `serve` with the file that it answers on. Requests are its standard input.

    Standard output would not do for the answers, since a site's start-up files may print there.
    """

    def __init__(self, module: str, patience: float | None = None):
        folders = json.dumps([str(folder) for folder in sys.path])
        super().__init__(
            [sys.executable, "-P", "-c", _SERVE, folders, module],
            stdin=subprocess.PIPE,
            patience=patience,
            environment={"OPENBLAS_NUM_THREADS": "1"},
        )

    def _spawn(self, command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        ours, theirs = os.pipe()
        try:
            handle = _hand_down(theirs, options)
            process = spawn([*command, str(handle)], stdout=subprocess.DEVNULL, **options)
        except BaseException:
            os.close(ours)
            raise
        finally:
            os.close(theirs)
        process.stdout = os.fdopen(ours, "rb", BUFFER_BYTES)
        enlarge(process.stdout)
        return process


def _hand_down(descriptor: int, options: dict[str, Any]) -> int:
    """Add what lets a child inherit a file to Popen's options. Returns its number there."""
    if sys.platform == "win32":
        import msvcrt

        handle = msvcrt.get_osfhandle(descriptor)
        os.set_handle_inheritable(handle, True)
        options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        return handle
    options["pass_fds"] = [descriptor]
    return descriptor
