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
from bgsub.runtime.signals import signal_own_stop, uninterrupted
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
        with uninterrupted(), lock, suppress(OSError):
            line.send(message)

    class Warnings(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send(record.getMessage())

    logger = logging.getLogger("bgsub")
    logger.handlers = [Warnings()]
    logger.propagate = False
    with suppress(KeyboardInterrupt):
        _stop_once_on_request(line)
        send(Ending(_watch(camera, folder, Onlooker(camera.name, send))))


def _watch(camera: Camera, folder: Path, onlooker: Onlooker) -> str | None:
    try:
        summary = watch_into(camera.address, folder, camera.settings, silent, onlooker)
    except BgsubError as error:
        return str(error)
    except Exception as error:
        return unexpected(error)
    return None if summary.complete else summary.warnings[-1]


def _stop_once_on_request(line: Connection) -> None:
    """A terminal or systemd may signal every process, and the supervisor then asks as well."""
    is_stopping = False

    def stop(number: int, frame: object) -> None:
        nonlocal is_stopping
        if not is_stopping:
            is_stopping = True
            raise KeyboardInterrupt

    def listen() -> None:
        with suppress(EOFError, OSError):
            line.recv()
        signal_own_stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    threading.Thread(target=listen, daemon=True, name="bgsub-stop").start()
