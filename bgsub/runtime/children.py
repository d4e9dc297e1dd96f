"""A child process: its messages read, killed if it hangs, and never left behind."""

import json
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from io import BufferedReader, BufferedWriter
from pathlib import Path
from typing import IO, Any, Self, cast

from bgsub.errors import BgsubError, reason

STALL_SECONDS = 30.0  # this long without a frame is a hang, even for 8K on a slow disk
TICK_SECONDS = 0.25
PIPE_BYTES = 1 << 20  # Linux's default of 64 KiB costs dozens of wake-ups for each frame
BUFFER_BYTES = 1 << 13  # Python 3.14's default would hold back many seconds of small frames
_WINDOWS_FAULTS = range(0xC000_0000, 0xC001_0000)  # the statuses of a crash there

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


class Child:
    """Runs a command, which messages call by this `name`. Use it as a context manager.

    `listen` is called, from a thread, with each line of its log, and with None after the last. A
    read or write that waits for more than `patience` seconds kills it.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        stdin: int | None = subprocess.DEVNULL,
        listen: Callable[[str | None], None] = lambda line: None,
        patience: float | None = None,
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
    ):
        self._name = name
        self.stalled = False
        self.patience = STALL_SECONDS if patience is None else patience
        self._waited: float | None = None
        self._is_alive = False  # since the last tick
        self._errors: deque[str] = deque(maxlen=20)
        self._closed = threading.Event()
        variables = {**os.environ, **(environment or {})}
        self._process = self._spawn(command, stdin=stdin, cwd=folder, env=variables)
        self._threads = [
            threading.Thread(target=job, args=given, daemon=True, name="bgsub-child")
            for job, given in ((self._drain, (listen,)), (self._watch, ()))
        ]
        for thread in self._threads:
            thread.start()

    def _spawn(self, command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        # In a group of its own, so that Ctrl-C reaches bgsub alone, which then closes the files.
        if sys.platform == "win32":
            options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
        else:
            options["start_new_session"] = True
        options.setdefault("stdout", subprocess.PIPE)
        try:
            process = subprocess.Popen(command, BUFFER_BYTES, stderr=subprocess.PIPE, **options)
        except OSError as error:
            raise BgsubError(self._why_not_started(error)) from None
        for pipe in (process.stdin, process.stdout):
            _enlarge(pipe)
        return process

    def _why_not_started(self, error: OSError) -> str:
        return f"{self._name} cannot be started ({reason(error)})"

    def _note(self, line: str) -> None:
        """Keep a line of the log if it may explain a failure. As a rule the last one does."""
        if line:
            self._errors.clear()
            self._errors.append(line)

    @property
    def output(self) -> BufferedReader:
        return cast(BufferedReader, self._process.stdout)

    @property
    def _input(self) -> BufferedWriter:
        """Its standard input, if it was started with `stdin=subprocess.PIPE`."""
        return cast(BufferedWriter, self._process.stdin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def read_into(self, buffer: memoryview) -> bool:
        """Fill `buffer` from the process's output; False if that ends first."""
        with self._watched():
            return self.output.readinto(buffer) == len(buffer)

    def read_some(self) -> bytes:
        """The next bytes of its output. Empty at the end."""
        with self._watched():
            return self.output.read(PIPE_BYTES)

    def read_line(self) -> bytes:
        with self._watched():
            return self.output.readline()

    def write(self, *parts: bytes | memoryview) -> bool:
        """Feed the process; False if it has stopped listening."""
        with self._watched():
            try:
                self._input.writelines(parts)
            except (OSError, ValueError):
                return False
        return True

    def pass_on(self, data: bytes) -> bool:
        """Like `write`, but without delay, and from a thread that may wait as long as it takes."""
        try:
            self._input.write(data)
            self._input.flush()
        except (OSError, ValueError):
            return False
        return True

    def end_input(self) -> None:
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def finish(self, extra_patience: float = 0) -> str | None:
        """Let the process end by itself. Return why it failed, or None."""
        self.patience += extra_patience
        with self._watched():
            self.end_input()
            status = self._process.wait()
        self._threads[0].join(STALL_SECONDS)
        if self.stalled:
            return f"{self._name} did not respond for {self.patience:.0f} s"
        if status < 0:
            return f"{self._name} was killed by signal {-status}"
        if status in _WINDOWS_FAULTS:
            return f"{self._name} crashed with status {status:#x}"
        if status:
            return self._errors[0] if self._errors else f"{self._name} failed with status {status}"
        return None

    @property
    def crashed(self) -> bool:
        """After `finish`: whether it hung or was killed, rather than gave up on its input.

        One that Windows has killed shows that only by failing without a word.
        """
        status = self._process.returncode
        is_unexplained = status != 0 and not self._errors
        return self.stalled or status < 0 or status in _WINDOWS_FAULTS or is_unexplained

    def keep_waiting(self) -> None:
        """Let its `patience` begin anew, since it has shown a sign of life.

        Safe from any thread.
        """
        self._is_alive = True

    def kill(self) -> None:
        """End it at once. Safe from any thread."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._closed.set()
        if not sys.is_finalizing():  # by then no thread runs, and to wait for one is an error
            for thread in self._threads:
                thread.join(TICK_SECONDS * 8)
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                with suppress(OSError):
                    pipe.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        self._waited = 0.0
        try:
            yield
        finally:
            self._waited = None

    def _watch(self) -> None:
        # Counts ticks, not the clock, so that a suspended job is not taken for a hung one.
        while not self._closed.wait(TICK_SECONDS):
            if (waited := self._waited) is not None:
                if self._is_alive:
                    self._is_alive = False
                    if self._waited is waited:
                        self._waited = 0.0
                elif waited > self.patience:
                    self.stalled = True
                    self.kill()
                elif self._waited is waited:
                    self._waited = waited + TICK_SECONDS

    def _drain(self, listen: Callable[[str | None], None]) -> None:
        try:
            with cast(BufferedReader, self._process.stderr) as log:
                for raw in log:
                    line = raw.decode(errors="replace").rstrip()
                    self._note(line)
                    listen(line)
        finally:  # even if the listener fails, or a reader would wait for its next line for ever
            listen(None)


class Python(Child):
    """Calls a module's `serve` with the file that it answers on. Requests are its standard input.

    Standard output would not do for the answers, since a site's start-up files may print there.
    `multiprocessing` would run the caller's script again, and Dask's workers may not use it.
    """

    def __init__(self, name: str, module: str, patience: float | None = None):
        folders = json.dumps([str(folder) for folder in sys.path])
        super().__init__(
            name,
            [sys.executable, "-P", "-c", _SERVE, folders, module],
            stdin=subprocess.PIPE,
            patience=patience,
            environment={"OPENBLAS_NUM_THREADS": "1"},
        )

    def _spawn(self, command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        ours, theirs = os.pipe()
        try:
            handle = _hand_down(theirs, options)
            process = super()._spawn([*command, str(handle)], stdout=subprocess.DEVNULL, **options)
        except BaseException:
            os.close(ours)
            raise
        finally:
            os.close(theirs)
        process.stdout = os.fdopen(ours, "rb", BUFFER_BYTES)
        _enlarge(process.stdout)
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


def _enlarge(pipe: IO[bytes] | None) -> None:
    if sys.platform == "linux" and pipe:
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
