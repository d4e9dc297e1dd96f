"""A second Python process that holds an object and runs its methods, so as to use another core.

Threads gain little here, since the analysis is thousands of small calls that each need the
interpreter's lock. `multiprocessing` would run the caller's script again, and Dask's workers may
not use it.
"""

import importlib
import math
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from bgsub.errors import OUT_OF_MEMORY, BgsubError, is_out_of_memory, reason
from bgsub.media.ffmpeg.python import Python
from bgsub.runtime.cores import frugal_libraries, reuse_freed_memory

LENGTH_BYTES = 8  # before each message


class HelperLostError(BgsubError):
    """The process died, as when the system runs out of memory."""


class _Imported(NamedTuple):
    """A module, which whoever unpickles this imports."""

    name: str

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        return importlib.import_module, (self.name,)


class Helper:
    """Requests queue up, and each gets one answer, in order. It ends when its parent does."""

    def __init__(self, name: str, module: str):
        """`name` is the input's. The `module` is imported at once, to be ready when needed."""
        self._name = name
        self._process = Python(__name__, patience=math.inf)
        self.hold(_Imported(module))

    def hold(self, thing: object) -> None:
        """Give it a copy, in place of what it held. This gets no answer."""
        self._send((None, thing))

    def ask(self, method: Callable[..., object], *arguments: object) -> None:
        """Have a method of the held object's class called."""
        self._send((method, arguments))

    def answer(self) -> Any:
        """What the oldest open request returned. What it raised is raised here."""
        length = int.from_bytes(self._read(LENGTH_BYTES))
        error, value = pickle.loads(self._read(length))
        if error:
            raise error
        return value

    def kill(self) -> None:
        """Safe from any thread."""
        self._process.kill()

    def close(self) -> None:
        self._process.close()

    def _send(self, request: object) -> None:
        if not self._process.pass_on(_message(request)):
            raise self._lost()

    def _read(self, length: int) -> bytearray:
        data = bytearray(length)
        if not self._process.read_into(memoryview(data)):
            raise self._lost()
        return data

    def _lost(self) -> HelperLostError:
        cause = (self._process.finish() or "it ended").replace("ffmpeg", "it")
        return HelperLostError(f"{self._name}: a helper process was lost ({cause})")


def serve(outlet: IO[bytes]) -> None:
    """In the helper. Threads read and write, so that neither side waits for room in a pipe."""
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(requests,), daemon=True).start()
    threading.Thread(target=_reply, args=(answers, outlet), daemon=True).start()
    reuse_freed_memory()
    held = None
    with frugal_libraries():
        while True:
            method, given = pickle.loads(requests.get())
            if method is None:
                held = given
            else:
                answers.put(_outcome(method, held, *given))


def _outcome(method: Callable[..., object], *arguments: object) -> bytes:
    try:
        return _message((None, method(*arguments)))
    except (BgsubError, OSError) as error:
        return _message((error, None))
    except Exception as error:  # which may not survive pickling
        if is_out_of_memory(error):
            return _message((MemoryError(OUT_OF_MEMORY), None))
        return _message((RuntimeError(f"{type(error).__name__}: {reason(error)}"), None))


def _message(content: object) -> bytes:
    data = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(LENGTH_BYTES) + data


def _receive(requests: queue.SimpleQueue[bytes]) -> None:
    while length := sys.stdin.buffer.read(LENGTH_BYTES):
        requests.put(sys.stdin.buffer.read(int.from_bytes(length)))
    os._exit(0)


def _reply(answers: queue.SimpleQueue[bytes], outlet: IO[bytes]) -> None:
    with suppress(OSError):
        while True:
            outlet.write(answers.get())
            outlet.flush()
