"""Run tasks on a Dask cluster whose workers see the same files."""

import os
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

from bgsub.batch.task import Outcome, Task, run_task
from bgsub.errors import BgsubError, reason
from bgsub.options.addresses import public_name
from bgsub.store.record import pictures_used

CONNECT_SECONDS = 10
WORKER_SECONDS = 30  # workers are often started along with the command


def run_on_cluster(
    tasks: Sequence[Task], address: str, marker: Path
) -> Generator[Outcome, None, None]:
    """Outcomes as they come. `marker` exists only in this machine's output folder."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise BgsubError(
            '--scheduler needs Dask: run `pip install ".[cluster]"` in bgsub\'s folder'
        ) from None
    name = public_name(address)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BgsubError(f"{name}: cannot reach the scheduler ({reason(error)})") from None
    with client:
        _check_workers(client, name, tasks, marker)
        futures = dict(zip(client.map(run_task, tasks, pure=False), tasks, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # the task killed several workers, or the scheduler went
                task = futures[future]
                yield Outcome.failure(task, f"{task.input}: lost on the cluster ({reason(error)})")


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
            shown = marker.parent if path == marker else path
            raise BgsubError(
                f"{shown}: worker {worker} cannot see it; all need the same storage paths"
            )


def first_unseen(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not os.path.exists(path)), None)
