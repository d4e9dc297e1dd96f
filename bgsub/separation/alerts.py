"""Tell a command or a function as each event starts and ends, without ever waiting for it."""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bgsub.analysis.session import Session
from bgsub.errors import reason
from bgsub.events.records import Event, News
from bgsub.outputs.clips import clip_name
from bgsub.outputs.pictures import snapshot_name
from bgsub.outputs.tables import describe_event
from bgsub.runtime.signals import uninterrupted
from bgsub.runtime.threads import POLL_SECONDS

MOST_WAITING = 1000  # alerts; a file can make them far faster than a camera does
COMMAND_SECONDS = 30.0  # after which a command is killed, so that later alerts get through
_UNKNOWN_AT_START = ("end_frame", "end_seconds", "end_timecode", "end_clock", "duration")

Alert = dict[str, Any]


class Alerts:
    """`folder` holds the snapshots and clips, if any are written. End with `drain` or `abort`."""

    def __init__(self, listener: Any, session: Session, folder: Path | None):
        self._listener, self._session, self._folder = listener, session, folder
        self._waiting: queue.SimpleQueue[Alert | None] = queue.SimpleQueue()
        self._running: subprocess.Popen[bytes] | None = None
        self._aborted = False
        self._thread = threading.Thread(target=self._deliver, daemon=True, name="bgsub-alerts")
        with uninterrupted():
            self._thread.start()

    def tell(self, news: News) -> None:
        told = [(one, "start") for one in news.started] + [(one, "end") for one in news.ended]
        for event, kind in sorted(told, key=lambda pair: pair[0].number):
            if self._waiting.qsize() < MOST_WAITING:
                self._waiting.put(self._describe(event, kind))
            else:
                self._session.source.warn("on-event is too slow, so some alerts were left out")

    def drain(self) -> None:
        """Wait until every alert has been delivered."""
        self._waiting.put(None)
        while self._thread.is_alive():
            self._thread.join(POLL_SECONDS)

    def abort(self) -> None:
        self._aborted = True
        self._waiting.put(None)
        if running := self._running:
            _kill(running)

    def _describe(self, event: Event, kind: str) -> Alert:
        source, folder = self._session.source, self._folder
        alert = {"type": kind, "input": source.name} | describe_event(
            event, source, self._session.activity.zones
        )
        box = event.clearest_box or event.peak_box
        alert["box"] = dict(zip(("x", "y", "width", "height"), box, strict=True))
        for key, name in (("snapshot", snapshot_name), ("clip", clip_name)):
            alert[key] = os.path.abspath(folder / name(event.number)) if folder else None
        if kind == "start":
            alert |= dict.fromkeys((*_UNKNOWN_AT_START, "clip"))
        return {key: None if value == "" else value for key, value in alert.items()}

    def _deliver(self) -> None:
        while (alert := self._waiting.get()) and not self._aborted:
            try:
                if callable(self._listener):
                    self._listener(alert)
                else:
                    self._run(self._listener, alert)
            except Exception as error:  # the listener is the user's
                if not self._aborted:
                    program = "" if callable(self._listener) else self._listener[0]
                    name = f" {program}" if program and "=" not in program else ""  # KEY=secret
                    self._session.source.warn(f"on-event{name} failed: {reason(error)}")

    def _run(self, words: Sequence[str], alert: Alert) -> None:
        # A file and not a pipe, which a child that the command leaves behind would hold open.
        with tempfile.TemporaryFile() as errors:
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
                errors.seek(max(errors.seek(0, os.SEEK_END) - 200, 0))
                said = errors.read().decode(errors="replace").strip().splitlines()[-1:]
                raise ChildProcessError(": ".join([f"status {process.returncode}", *said]))


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
