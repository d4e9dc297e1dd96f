"""One camera in a process of its own, which is kept running, and what it last said."""

import logging
import multiprocessing
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Literal, NamedTuple

from bgsub.errors import BgsubError, unexpected
from bgsub.options.addresses import keep_secret
from bgsub.pipeline.start import watch_into
from bgsub.pipeline.stream_folder import CameraStatus, Supervision
from bgsub.runtime.progress import silent
from bgsub.runtime.stopping import STOP_SIGNALS, Stop, stoppable
from bgsub.workers.camera_config import Camera

FIRST_PAUSE = 1.0  # seconds before a restart; it doubles with each failure
LONGEST_PAUSE = 60.0
STEADY_SECONDS = 120.0  # a process that ran this long starts again from the first pause
HUNG_SECONDS = 600.0  # of silence; a lost HLS stream may take two minutes to say so

CameraState = Literal["starting", "watching", "lost", "failed", "ended", "stopped"]

logger = logging.getLogger(__name__)


class Ending(NamedTuple):
    failure: str | None  # None if the stream came to its end, or was stopped


Message = CameraStatus | Ending | str  # the last is a warning
STOP = "stop"


def work(camera: Camera, folder: Path, line: Connection) -> None:
    """Run a camera, in its own process.

    It sends a `Message` now and then. It closes its files when `line` says so, or breaks.
    """
    keep_secret(camera.secrets)
    lock = threading.Lock()

    def send(message: Message) -> None:
        with lock, suppress(OSError):
            line.send(message)

    class Warnings(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send(record.getMessage())

    logger = logging.getLogger("bgsub")
    logger.handlers = [Warnings()]
    logger.propagate = False
    for number in STOP_SIGNALS:  # a terminal or systemd may signal every process
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), stoppable() as stop:
        threading.Thread(target=_await_stop, args=(line, stop), daemon=True).start()
        send(Ending(_watch(camera, folder, Supervision(camera.name, send))))
    for number in STOP_SIGNALS:  # another would print a traceback as Python shuts down
        signal.signal(number, signal.SIG_IGN)


def _watch(camera: Camera, folder: Path, supervision: Supervision) -> str | None:
    try:
        summary = watch_into(camera.address, folder, camera.settings, silent, supervision)
    except BgsubError as error:
        return str(error)
    except Exception as error:
        return unexpected(error)
    return None if summary.complete else summary.warnings[-1]


def _await_stop(line: Connection, stop: Stop) -> None:
    with suppress(EOFError, OSError):
        line.recv()
    if not stop.requests:  # a second would give up the last alerts
        stop.request()


class SupervisedCamera:
    """A camera's process as its supervisor sees it.

    `changes` counts what is worth showing at once. It first starts after `delay` seconds.
    """

    def __init__(self, camera: Camera, folder: Path, delay: float = 0.0):
        self.camera = camera
        self.folder = folder
        self.state: CameraState = "starting"
        self.since = time.time()
        self.status = CameraStatus(None, None, (), ())
        self.pictured_at: float | None = None
        self.changes = 0
        self.line: Connection | None = None  # while its process runs
        self._process: BaseProcess | None = None
        self._ending: Ending | None = None
        self._start_at = time.monotonic() + delay
        self._pause = FIRST_PAUSE
        self._started = 0.0
        self._heard = 0.0
        self._is_stopping = False

    @property
    def is_over(self) -> bool:
        return self.state in ("ended", "stopped")

    def poll(self) -> None:
        """Take in its messages, and start it if that is due."""
        if self.line and self._process:
            self._listen(self.line, self._process)
        elif not self.is_over and time.monotonic() >= self._start_at:
            self._start()
        if self._process and time.monotonic() - self._heard > HUNG_SECONDS:
            self._ending = Ending(f"it said nothing for {HUNG_SECONDS:g} s")
            self.kill()

    def stop(self) -> None:
        """Ask it to close its files. It `is_over` once it has."""
        self._is_stopping = True
        if self.line:
            with suppress(OSError):
                self.line.send(STOP)
        elif not self.is_over:
            self._enter("stopped", None)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        self._started = time.monotonic()
        self._heard = self._started
        self._ending = None
        process = context.Process(target=work, args=(self.camera, self.folder, theirs))
        with theirs:
            # It inherits this, or Ctrl-C would print a traceback while it is loading.
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            try:
                process.start()
            except OSError as error:
                ours.close()
                self._fail(f"its process cannot start ({error.strerror})")
                return
            finally:
                signal.signal(signal.SIGINT, handler)
            self._process = process
            self.line = ours

    def _listen(self, line: Connection, process: BaseProcess) -> None:
        try:
            while line.poll():
                self._hear(line.recv())
        except (EOFError, OSError):
            line.close()
            self._note_exit(process)

    def _hear(self, message: Message) -> None:
        self._heard = time.monotonic()
        if isinstance(message, Ending):
            self._ending = message
        elif isinstance(message, CameraStatus):
            before = self.status
            self.status = message._replace(picture=message.picture or before.picture)
            if message.picture:
                self.pictured_at = time.time()
            if (before.cards, before.warnings) != (message.cards, message.warnings):
                self.changes += 1
            self._enter("lost" if message.problem else "watching", message.problem)
        else:
            logger.warning("%s: %s", self.camera.name, message)

    def _note_exit(self, process: BaseProcess) -> None:
        process.join()
        status = process.exitcode or 0
        self._process = None
        self.line = None
        if self._is_stopping:
            self._enter("stopped", None)
        elif self._ending and not self._ending.failure:
            self._enter("ended", None)
        else:
            cause = (
                f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            )
            self._fail((self._ending and self._ending.failure) or f"its process {cause}")

    def _fail(self, failure: str) -> None:
        now = time.monotonic()
        pause = FIRST_PAUSE if now - self._started > STEADY_SECONDS else self._pause
        self._start_at = now + pause
        self._pause = min(2 * pause, LONGEST_PAUSE)
        logger.warning("%s: %s; starting it again in %g s", self.camera.name, failure, pause)
        self._enter("failed", failure)

    def _enter(self, state: CameraState, problem: str | None) -> None:
        self.status = self.status._replace(problem=problem)
        if state != self.state:
            self.state = state
            self.since = time.time()
            self.changes += 1
