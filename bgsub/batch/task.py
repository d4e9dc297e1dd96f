"""The work for one input: the same function in this process, in another, or on a cluster."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bgsub.errors import BgsubError, reason
from bgsub.options.settings import Settings
from bgsub.pipeline import separate
from bgsub.store.folder import owned_files
from bgsub.store.record import Record, fingerprint, read_record

Status = Literal["done", "skipped", "damaged", "failed", "pending"]


@dataclass(frozen=True)
class Task:
    """Paths are absolute, since a worker has its own folder. `input` is as the user gave it."""

    input: str
    path: Path
    folder: Path
    settings: Settings


@dataclass(frozen=True)
class Outcome:
    input: str
    folder: str
    status: Status
    message: str = ""
    frames: int = 0
    events: int | None = None

    @property
    def complete(self) -> bool:
        return self.status in ("done", "skipped")

    @classmethod
    def failure(cls, task: Task, message: str) -> "Outcome":
        return cls(task.input, task.folder.name, "failed", message)


def finished(task: Task) -> Outcome | None:
    """The outcome of an earlier run that need not be repeated."""
    try:
        record = None if task.settings.overwrite else read_record(task.folder)
        if not record or record["interrupted"]:
            return None
        if record["fingerprint"] != fingerprint(task.path, task.settings):
            return None
    except BgsubError:
        return None
    whole = all(path.exists() for path in owned_files(task.folder, record))
    return _outcome(task, record, "skipped") if whole else None


def run_task(task: Task) -> Outcome:
    """Safe to repeat, as a cluster does when it loses a worker. Only Ctrl-C is raised."""
    try:
        if outcome := finished(task):
            return outcome
        separate(task.path, task.folder, replace(task.settings, overwrite=True), progress=False)
        return _outcome(task, read_record(task.folder) or {}, "done")
    except BgsubError as error:
        named = str(task.path) in str(error)
        return Outcome.failure(task, str(error) if named else f"{task.input}: {error}")
    except Exception as error:  # one file must not stop an archive
        return Outcome.failure(task, f"{task.input}: {type(error).__name__}: {reason(error)}")


def _outcome(task: Task, record: Record, status: Status) -> Outcome:
    return Outcome(
        task.input,
        task.folder.name,
        status if record["complete"] else "damaged",
        "; ".join(record["warnings"]),
        record["frames"],
        record["events"],
    )
