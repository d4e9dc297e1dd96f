"""The process of one camera."""

import logging
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import BgsubError, unexpected
from bgsub.options.addresses import keep_secret
from bgsub.pipeline.start import watch_into
from bgsub.pipeline.watching.keeper import CameraStatus, Onlooker
from bgsub.runtime.progress import silent
from bgsub.runtime.stopping import STOP_SIGNALS, Stop, stoppable
from bgsub.workers.cameras.config import Camera


class Ending(NamedTuple):
    failure: str | None  # None if the stream came to its end, or was stopped


Message = CameraStatus | Ending | str  # the last is a warning
STOP = "stop"


def work(camera: Camera, folder: Path, line: Connection) -> None:
    """It sends a `Message` now and then. It closes its files when `line` says so, or breaks."""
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
        send(Ending(_watch(camera, folder, Onlooker(camera.name, send))))
    for number in STOP_SIGNALS:  # another would print a traceback as Python shuts down
        signal.signal(number, signal.SIG_IGN)


def _watch(camera: Camera, folder: Path, onlooker: Onlooker) -> str | None:
    try:
        summary = watch_into(camera.address, folder, camera.settings, silent, onlooker)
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
