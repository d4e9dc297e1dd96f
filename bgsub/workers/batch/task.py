"""The work for one input: the same function in this process, in another, or on a cluster."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bgsub.errors import BgsubError, unexpected
from bgsub.media.ffmpeg.contents import keep_inspector
from bgsub.options.addresses import is_url, redact
from bgsub.options.settings import Settings
from bgsub.pipeline.plan import plan_for
from bgsub.pipeline.start import separate_into
from bgsub.runtime.progress import silent
from bgsub.runtime.stopping import POLL_SECONDS, check_stop
from bgsub.store.lock import BusyError
from bgsub.store.manifest import Manifest, read_manifest

Status = Literal["done", "skipped", "damaged", "failed", "pending"]


@dataclass(frozen=True)
class Task:
    """Paths are absolute, since a worker has its own folder. `input` is as the user gave it."""

    input: str
    path: Path
    folder: Path
    settings: Settings
    batch: str  # a tag of this run of the batch
    beside: str | None = None  # the folder of other results from the same path


@dataclass(frozen=True)
class Outcome:
    input: str
    folder: str
    status: Status
    message: str = ""
    frames: int = 0
    events: int | None = None
    is_busy: bool = False  # it failed only because another run held its folder

    @property
    def complete(self) -> bool:
        return self.status in ("done", "skipped")

    @classmethod
    def failure(cls, task: Task, message: str) -> "Outcome":
        return cls(task.input, task.folder.name, "failed", redact(message))


def finished(task: Task) -> Outcome | None:
    """The outcome, if there is nothing to do."""
    if is_url(task.input) and not task.path.exists():
        return Outcome.failure(task, f"{task.input}: a batch reads files, not URLs")
    try:
        plan = plan_for(task.path, task.folder, task.settings)
    except BgsubError:
        return None
    if plan.earlier and plan.earlier.batch == task.batch and not plan.earlier.interrupted:
        return _outcome(task, plan.earlier, "done")  # by a worker that was lost afterwards
    if not (plan.earlier and plan.action == "nothing"):
        return None
    if not plan.other_release:
        return _outcome(task, plan.earlier, "skipped")
    note = f"{task.input}: kept the results of bgsub {plan.other_release}; --overwrite redoes them"
    return _outcome(task, plan.earlier, "skipped", note)


def run_when_free(task: Task, patience: float) -> Outcome:
    """A worker that is shutting down may hold the folder of a file for `patience` seconds yet."""
    keep_inspector(True)
    deadline = time.monotonic() + patience
    while (outcome := run_task(task)).is_busy and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
        check_stop()
    return outcome


def run_task(task: Task, cluster: Executor | None = None) -> Outcome:
    """Separate one input. It is safe to repeat after a crash, and raises only Ctrl-C."""
    try:
        if outcome := finished(task):
            return outcome
        separate_into(task.path, task.folder, task.settings, silent, task.batch, cluster)
        manifest = read_manifest(task.folder) or Manifest()
        if not task.beside:
            return _outcome(task, manifest, "done")
        note = (
            f"{task.input}: {task.beside} holds results of another file of this name, other "
            f"settings or another release; they stay, and the new ones are in {task.folder.name}"
        )
        return _outcome(task, manifest, "done", note)
    except BgsubError as error:
        named = str(task.path) in str(error)
        failure = Outcome.failure(task, str(error) if named else f"{task.input}: {error}")
        return replace(failure, is_busy=isinstance(error, BusyError))
    except Exception as error:  # one file must not stop an archive
        return Outcome.failure(task, f"{task.input}: {unexpected(error)}")


def _outcome(task: Task, manifest: Manifest, status: Status, *notes: str) -> Outcome:
    return Outcome(
        task.input,
        task.folder.name,
        status if manifest.complete else "damaged",
        "; ".join([*manifest.warnings, *notes]),
        manifest.frames,
        manifest.events,
    )
