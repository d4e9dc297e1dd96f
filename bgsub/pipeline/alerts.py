"""What each kind of alert holds, and its delivery to a command or a function without waiting."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from bgsub.errors import SettingsError, reason
from bgsub.options.settings import Settings
from bgsub.options.values import clock_text
from bgsub.outputs.tables import EVENT_COLUMNS, PART_COLUMNS, SCORE_COLUMN, describe_event
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.runtime.stopping import wait_while
from bgsub.store.names import clip_name, snapshot_name
from bgsub.tracking.records import Event, EventUpdate

MOST_WAITING = 1000  # alerts; a file can make them far faster than a camera does
COMMAND_SECONDS = 30.0  # after which a command is killed, so that later alerts get through
FIRST_PAUSE = 1.0  # seconds before a failed alert is tried again; it doubles with each failure
LONGEST_PAUSE = 300.0
HOLDING_FAILURES = 5  # after these, later alerts are tried too, in case only this one is refused
LAST_ERROR_BYTES = 200  # of what a failed command printed, whose last line is shown

Alert = dict[str, Any]  # the JSON object that a command reads, with the keys in docs/events.md

_UNKNOWN_UNTIL_THE_END = ("end_frame", "end_seconds", "end_timecode", "end_clock", "duration")
_OF_AN_EVENT = (*EVENT_COLUMNS, *PART_COLUMNS, *SCORE_COLUMN, "box", "snapshot", "clip")


@dataclass(eq=False)
class _Owed:
    alert: Alert
    when_told: Callable[[], None]
    failures: int = 0


class Alerts:
    """Delivers alerts from a thread of its own.

    Call `drain` to deliver what waits, and then `close`. Without `on_event` it does nothing. With
    `retries`, an alert that fails is tried again, and those after it wait their turn.
    """

    def __init__(self, settings: Settings, warn: Callable[[str], None], retries: bool = False):
        self._listener: Any = settings.on_event
        self.kinds = settings.alerts if self._listener else ()
        self._warn = warn
        self._retries = retries
        self._arrivals = queue.SimpleQueue[_Owed | None]()
        self._owed: list[_Owed] = []  # in order; only the thread changes it
        self._is_draining = False
        self.is_failing = False  # whether the last attempt failed
        self._started: set[int] = set()  # events whose end must not be left out
        self._running: subprocess.Popen[bytes] | None = None
        self._aborted = False
        self._thread = threading.Thread(target=self._deliver, daemon=True, name="bgsub-alerts")
        if self._listener:
            self._thread.start()

    def tell(self, alerts: Iterable[Alert]) -> None:
        for alert in self.wanted(alerts):
            self.send(alert)

    def wanted(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Those alerts that are of the kinds asked for, as far as there is room."""
        chosen: list[Alert] = []
        for alert in alerts:
            kind = alert["type"]
            event = alert["event"]
            ends_one_told = kind == "end" and event in self._started
            must_go = ends_one_told or event is None
            if kind == "end":
                self._started.discard(event)
            if kind not in self.kinds:
                continue
            waiting = self._arrivals.qsize() + len(self._owed) + len(chosen)
            if must_go or waiting < MOST_WAITING:
                chosen.append(alert)
                if kind == "start":
                    self._started.add(event)
            else:
                self._warn("on-event is too slow or keeps failing, so some alerts were left out")
        return chosen

    def send(self, alert: Alert, when_told: Callable[[], None] = lambda: None) -> None:
        """Queue an alert. `when_told` is called once it is delivered, or given up."""
        self._arrivals.put(_Owed(alert, when_told))

    def drain(self) -> None:
        """Wait until every alert is delivered, the listener is plainly down, or Ctrl-C comes."""
        self._arrivals.put(None)
        if self._listener:
            wait_while(self._is_delivering)

    def close(self) -> None:
        self._aborted = True
        self._arrivals.put(None)
        if running := self._running:
            _kill(running)

    def _is_delivering(self, pause: float) -> bool:
        self._thread.join(pause)
        return self._thread.is_alive()

    def _deliver(self) -> None:
        due = 0.0  # when the first that is owed may be tried
        while self._take_arrivals(due):
            first = self._owed[0]
            if self._try(first) or not self._retries:
                self._settle(first)
                due = 0.0
            elif first.failures >= HOLDING_FAILURES and self._try_the_others():
                due = 0.0
            elif first.failures >= HOLDING_FAILURES and self._is_draining:
                self._warn(f"on-event could not be told of {len(self._owed)} alerts in this run")
                return
            else:
                doublings = 0 if self._is_draining else min(first.failures - 1, 20)
                due = time.monotonic() + min(FIRST_PAUSE * 2**doublings, LONGEST_PAUSE)

    def _take_arrivals(self, due: float) -> bool:
        """Wait until there is something to try. False if there never will be."""
        while not self._aborted:
            if self._is_draining and not self._owed:
                return False
            wait = max(due - time.monotonic(), 0) if self._owed else None
            try:
                arrival = self._arrivals.get(timeout=wait)
            except queue.Empty:
                return True
            if arrival is None:  # the run is ending, and cannot sit out a long pause
                self._is_draining = True
                due = min(due, time.monotonic() + FIRST_PAUSE)
            else:
                self._owed.append(arrival)
                if self._is_draining or self._owed[0].failures >= HOLDING_FAILURES:
                    due = 0.0  # so that it is not held up by one that keeps failing
        return False

    def _try_the_others(self) -> bool:
        """If a later alert gets through, those before it have one last try. Returns if one did."""
        for later in [one for one in self._owed if not one.failures]:
            if self._try(later):
                for earlier in self._owed[: self._owed.index(later)]:
                    if not (self._try(earlier) or self._aborted):
                        self._warn(
                            "on-event takes other alerts, so one that it refuses is left out"
                        )
                    self._settle(earlier)
                self._settle(later)
                return True
            if self._is_draining:
                break
        return False

    def _try(self, owed: _Owed) -> bool:
        if self._aborted:
            return False
        alert = owed.alert.copy()
        for key in ("snapshot", "clip"):
            if self._retries and alert.get(key) and not os.path.exists(alert[key]):
                alert[key] = None  # it has expired meanwhile
        try:
            if callable(self._listener):
                self._listener(alert)
            else:
                self._run(self._listener, alert)
        except Exception as error:  # the listener is the user's
            if not self._aborted:
                self._warn(f"{_label(self._listener)} failed: {reason(error)}")
            owed.failures += 1
            self.is_failing = True
        else:
            self.is_failing = False
        return not self.is_failing

    def _settle(self, owed: _Owed) -> None:
        self._owed.remove(owed)
        if not (self._aborted and owed.failures):
            owed.when_told()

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
    """The listener's name for warnings.

    A first word such as KEY=value may hold a secret, and is not shown.
    """
    program = "" if callable(listener) else listener[0]
    return f"on-event {program}" if program and "=" not in program else "on-event"


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class Messages:
    """Puts what happens to events into alerts.

    `folder` holds the snapshots and clips, if any are written. `watch` names the `camera`.
    """

    def __init__(self, analysis: Analysis, folder: Path | None, camera: str | None = None):
        self._analysis = analysis
        self._folder = folder
        self._camera = camera
        self._entered: set[str] = set()  # the zones of the open event that have been told of

    def about(self, news: EventUpdate) -> list[Alert]:
        """The alerts of every kind, in the order in which things happened."""
        activity = self._analysis.activity
        alerts = []
        for event in filter(None, (*news.ended, activity.timeline.current)):
            if event in news.started:
                alerts.append(self.describe(event, "start"))
            for zone in activity.zones:
                if zone in event.zones and zone not in self._entered:
                    self._entered.add(zone)
                    alerts.append(self.describe(event, "zone") | {"zone": zone})
            if event in news.ended:
                self._entered.clear()
                alerts.append(self.describe(event, "end"))
        return alerts

    def describe(self, event: Event, kind: str) -> Alert:
        source = self._analysis.source
        folder = self._folder
        alert = _heading(kind, source.name, self._camera)
        alert |= describe_event(event, source, self._analysis.activity.zones)
        box = event.clearest_box or event.peak_box
        alert["box"] = dict(zip(("x", "y", "width", "height"), box, strict=True))
        for key, name in (("snapshot", snapshot_name), ("clip", clip_name)):
            alert[key] = os.path.abspath(folder / name(event.number)) if folder else None
        if kind != "end":
            alert |= dict.fromkeys((*_UNKNOWN_UNTIL_THE_END, "clip"))
        return {key: None if value == "" else value for key, value in alert.items()}


class Presence:
    """Whether a stream has pictures. Each method returns the alert that is due, if one is."""

    def __init__(self, name: str, camera: str | None = None):
        self._name = name
        self._camera = camera
        self.is_lost = False

    def lost(self, reason: str) -> list[Alert]:
        was_lost = self.is_lost
        self.is_lost = True
        return [] if was_lost else [self.describe("lost", reason)]

    def back(self) -> list[Alert]:
        was_lost = self.is_lost
        self.is_lost = False
        return [self.describe("back", None)] if was_lost else []

    def describe(self, kind: str, reason: str | None) -> Alert:
        """An alert about the stream. It has an event's keys too, so that one script takes all."""
        alert = _heading(kind, self._name, self._camera) | dict.fromkeys(_OF_AN_EVENT)
        return alert | {"clock": clock_text(datetime.now().astimezone()), "reason": reason}


def _heading(kind: str, name: str, camera: str | None) -> Alert:
    return {"type": kind, "input": name} | ({"camera": camera} if camera else {})
