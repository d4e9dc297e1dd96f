"""Pass alerts to a command or a function, without ever waiting for it."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import IO, Any

from bgsub.errors import SettingsError, reason
from bgsub.options.settings import Settings
from bgsub.runtime.signals import uninterrupted
from bgsub.runtime.threads import POLL_SECONDS

MOST_WAITING = 1000  # alerts; a file can make them far faster than a camera does
COMMAND_SECONDS = 30.0  # after which a command is killed, so that later alerts get through
LAST_ERROR_BYTES = 200  # of what a failed command printed, whose last line is shown

Alert = dict[str, Any]  # the JSON object that a command reads, with the keys in docs/events.md


class Alerts:
    """Call `drain` to deliver what waits, and then `close`. Without `on_event` it does nothing."""

    def __init__(self, settings: Settings, warn: Callable[[str], None]):
        self._listener: Any = settings.on_event
        self.kinds = settings.alerts if self._listener else ()
        self._warn = warn
        self._waiting = queue.SimpleQueue[tuple[Alert, Callable[[], None]] | None]()
        self._started: set[int] = set()  # events whose end must not be left out
        self._running: subprocess.Popen[bytes] | None = None
        self._aborted = False
        self._thread = threading.Thread(target=self._deliver, daemon=True, name="bgsub-alerts")
        if self._listener:
            with uninterrupted():
                self._thread.start()

    def tell(self, alerts: Iterable[Alert]) -> None:
        for alert in self.wanted(alerts):
            self.send(alert)

    def wanted(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Those of the kinds asked for, as far as there is room."""
        chosen: list[Alert] = []
        for alert in alerts:
            kind = alert["type"]
            event = alert["event"]
            ends_one_told = kind == "end" and event in self._started
            must_go = ends_one_told or kind in ("lost", "back")
            if kind == "end":
                self._started.discard(event)
            if kind not in self.kinds:
                continue
            if must_go or self._waiting.qsize() + len(chosen) < MOST_WAITING:
                chosen.append(alert)
                if kind == "start":
                    self._started.add(event)
            else:
                self._warn("on-event is too slow, so some alerts were left out")
        return chosen

    def send(self, alert: Alert, when_told: Callable[[], None] = lambda: None) -> None:
        """Queue an alert. `when_told` is called after the listener, even if that fails."""
        self._waiting.put((alert, when_told))

    def drain(self) -> None:
        """Wait until every alert has been delivered."""
        self._waiting.put(None)
        while self._thread.is_alive():
            self._thread.join(POLL_SECONDS)

    def close(self) -> None:
        self._aborted = True
        self._waiting.put(None)
        if running := self._running:
            _kill(running)

    def _deliver(self) -> None:
        while (entry := self._waiting.get()) and not self._aborted:
            alert, when_told = entry
            try:
                if callable(self._listener):
                    self._listener(alert)
                else:
                    self._run(self._listener, alert)
            except Exception as error:  # the listener is the user's
                if self._aborted:
                    return
                self._warn(f"{_label(self._listener)} failed: {reason(error)}")
            when_told()

    def _run(self, words: Sequence[str], alert: Alert) -> None:
        # A file and not a pipe, which a child that the command leaves behind would hold open.
        with _scratch_file() as errors:
            # In a session of its own, so that the Ctrl-C which ends a live run does not reach it.
            with subprocess.Popen(
                words, stdin=subprocess.PIPE, stderr=errors, start_new_session=True
            ) as process:
                self._running = process
                try:
                    process.communicate(json.dumps(alert).encode() + b"\n", COMMAND_SECONDS)
                except subprocess.TimeoutExpired:
                    _kill(process)
                    raise TimeoutError(f"it was stopped after {COMMAND_SECONDS:g} s") from None
                finally:
                    self._running = None
            if process.returncode:
                size = errors.seek(0, os.SEEK_END)
                errors.seek(max(size - LAST_ERROR_BYTES, 0))
                said = errors.read().decode(errors="replace").strip().splitlines()[-1:]
                raise ChildProcessError(": ".join([f"status {process.returncode}", *said]))


def check_program(settings: Settings) -> None:
    """Refuse an on-event command that cannot be run now, and not days later at the first event."""
    command = settings.on_event
    if isinstance(command, tuple) and not shutil.which(command[0]):
        problem = "cannot be run" if os.path.exists(command[0]) else "is not found"
        raise SettingsError(f"{_label(command)}: the program {problem}")


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:  # an alert must get out of a machine whose disk is full
        return open(os.devnull, "rb+")


def _label(listener: Any) -> str:
    """For warnings. A first word such as KEY=value may hold a secret, and is not shown."""
    program = "" if callable(listener) else listener[0]
    return f"on-event {program}" if program and "=" not in program else "on-event"


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
