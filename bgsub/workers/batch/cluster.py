"""Run tasks on a Dask cluster whose workers see the same files."""

import logging
import os
import time
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from bgsub.errors import BgsubError, reason
from bgsub.media.ffmpeg.contents import Contents, contents_of
from bgsub.options.addresses import public_name
from bgsub.options.settings import seconds
from bgsub.outputs.registry import can_be_logged
from bgsub.pipeline.analysis.sections.cutting import may_be_cut
from bgsub.runtime.deletion import delete
from bgsub.runtime.signals import uninterrupted
from bgsub.runtime.threads import POLL_SECONDS
from bgsub.store.fingerprint import pictures_used
from bgsub.store.lock import is_locked
from bgsub.workers.batch.cluster_pool import ClusterPool
from bgsub.workers.batch.task import Outcome, Task, run_task

CONNECT_SECONDS = 10
WORKER_SECONDS = 30  # workers are often started along with the command
STOP_SECONDS = 60  # for a worker that is told to stop, to let go of its result folder
CHECK_SECONDS = 0.5  # between a worker's looks at whether it should go on


def run_on_cluster(
    tasks: Sequence[Task], address: str, draft: Path
) -> Generator[Outcome, None, None]:
    """Outcomes as they come. Workers go on only while they can see a marker in the `draft`."""
    try:
        from distributed import Client
    except ImportError:
        raise BgsubError(
            '--scheduler needs Dask: run `pip install ".[cluster]"` in bgsub\'s folder'
        ) from None
    name = public_name(address)
    marker = draft / "running"
    marker.touch()
    # Dask logs tracebacks for a peer that is lost. The messages below say it in one line.
    for logger in list(logging.root.manager.loggerDict):
        if logger.startswith(("distributed", "tornado", "asyncio")):
            logging.getLogger(logger).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BgsubError(f"{name}: cannot reach the scheduler ({reason(error)})") from None
    try:
        _check_workers(client, name, tasks, marker)
        yield from _gather(client, name, tasks, marker)
    finally:
        with uninterrupted():
            delete(marker)
            with suppress(Exception):
                client.close(timeout=2)
            deadline = time.monotonic() + STOP_SECONDS
            while any(is_locked(task.folder) for task in tasks) and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)


def _gather(
    client: Any, name: str, tasks: Sequence[Task], marker: Path
) -> Generator[Outcome, None, None]:
    """Files go to the workers whole. Where that would leave some idle, long ones go in sections."""
    is_short_of_work = len(tasks) <= sum(client.nthreads().values())
    long = [task for task in tasks if is_short_of_work and _is_long(task)]
    whole = [task for task in tasks if task not in long]
    submitted = client.map(run_task_on_worker, whole, marker=marker, pure=False)
    futures = dict(zip(submitted, whole, strict=True))
    lost = BgsubError(f"{name}: the scheduler was lost; run the same command again to go on")
    for task in long:
        outcome = run_task(task, pool=ClusterPool(client))
        if client.status != "running":
            raise lost
        yield outcome
    while futures:
        time.sleep(POLL_SECONDS)
        if client.status != "running":
            raise lost
        for future in [one for one in futures if one.status in ("finished", "error", "cancelled")]:
            try:
                outcome = future.result(timeout=STOP_SECONDS)
            except TimeoutError:  # its worker went just now, so it is being run again
                continue
            except Exception as error:  # the task killed several workers, or the scheduler went
                if isinstance(error, CancelledError) or client.status != "running":
                    raise lost from None
                task = futures[future]
                outcome = Outcome.failure(
                    task, f"{task.input}: lost on the cluster ({reason(error)})"
                )
            del futures[future]
            yield outcome


def _is_long(task: Task) -> bool:
    """By its header, whether it would be cut into sections that can be analysed apart."""
    found = contents_of([task.path])[0] if task.path.is_file() else None
    if not (isinstance(found, Contents) and found.duration):
        return False
    settings = task.settings
    rate = settings.fps or found.track.stated_rate
    duration = found.duration * found.track.stated_rate / rate
    length = min(duration, seconds(settings.end)) - seconds(settings.start)
    frames = length * rate / settings.every
    return may_be_cut(length, frames, settings) and can_be_logged(settings.outputs)


def run_task_on_worker(task: Task, marker: Path) -> Outcome:
    """Dask cannot stop a thread, so the task itself looks out for the batch's or worker's end."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    checked = time.monotonic()
    deadline = checked + STOP_SECONDS

    def check(*progress: object) -> None:
        nonlocal checked
        if time.monotonic() > checked + CHECK_SECONDS:
            checked = time.monotonic()
            if worker.status.name not in ("running", "paused") or not marker.exists():
                raise KeyboardInterrupt

    try:
        # A worker that is shutting down may still hold the folder of the file that it hands on.
        while marker.exists():
            outcome = run_task(task, check)
            if not outcome.is_busy or time.monotonic() > deadline:
                return outcome
            time.sleep(CHECK_SECONDS)
    except KeyboardInterrupt:
        if marker.exists():
            raise Reschedule from None
    return Outcome(task.input, task.folder.name, "pending")


def _check_workers(client: Any, name: str, tasks: Sequence[Task], marker: Path) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise BgsubError(f"{name}: the scheduler has no workers") from None
    shared = [marker, *pictures_used(tasks[0].settings), *(task.path for task in tasks)]
    try:
        unseen = client.run(first_unseen, [path for path in shared if os.path.exists(path)])
    except Exception as error:
        raise BgsubError(f"{name}: a worker cannot run bgsub ({reason(error)})") from None
    for worker, path in unseen.items():
        if path:
            shown = marker.parents[1] if path == marker else path
            raise BgsubError(
                f"{shown}: worker {worker} cannot see it; all need the same storage paths"
            )


def first_unseen(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not os.path.exists(path)), None)
