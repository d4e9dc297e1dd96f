"""A Dask cluster whose workers see the same files, as an executor."""

import itertools
import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bgsub.errors import BgsubError, reason
from bgsub.options.addresses import public_name
from bgsub.runtime.stopping import stoppable

T = TypeVar("T")

CONNECT_SECONDS = 10
WORKER_SECONDS = 30  # workers are often started along with the command


class Cluster(Executor):
    """Connects to the scheduler at `address`. Dask itself gives a lost worker's call to another."""

    def __init__(self, address: str):
        try:
            from distributed import Client
        except ImportError:
            raise BgsubError(
                '--scheduler needs Dask: run `pip install ".[cluster]"` in bgsub\'s folder'
            ) from None
        self._name = public_name(address)
        # Dask logs tracebacks for a peer that is lost. The messages below say it in one line.
        for logger in list(logging.root.manager.loggerDict):
            if logger.startswith(("distributed", "tornado", "asyncio")):
                logging.getLogger(logger).setLevel(logging.CRITICAL + 1)
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BgsubError(
                f"{self._name}: cannot reach the scheduler ({reason(error)})"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._turns = itertools.count()

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        call = partial(fn, *args, **kwargs)
        return self._executor.submit(run_on_worker, call, priority=-next(self._turns))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=2)

    def check_scheduler(self) -> None:
        if self._client.status != "running":
            raise BgsubError(
                f"{self._name}: the scheduler was lost; run the same command again to go on"
            )

    def check_workers(self, draft: Path, inputs: Sequence[Path]) -> None:
        """Refuse a cluster that has no workers, or one that cannot see the `draft` or an input."""
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise BgsubError(f"{self._name}: the scheduler has no workers") from None
        try:
            unseen = self._client.run(first_unseen, list(filter(os.path.exists, [draft, *inputs])))
        except Exception as error:
            raise BgsubError(f"{self._name}: a worker cannot run bgsub ({reason(error)})") from None
        for worker, path in unseen.items():
            if path:
                shown = draft.parent if path == draft else path
                raise BgsubError(
                    f"{shown}: worker {worker} cannot see it; all need the same storage paths"
                )


def run_on_worker(call: Callable[[], T]) -> T | None:
    """Make a call on a Dask worker, and hand it on if that is leaving.

    Dask cannot stop a thread, so the call itself looks out for its worker's end.
    """
    from distributed import Reschedule, get_worker

    worker = get_worker()

    def is_leaving() -> bool:
        return worker.status.name not in ("running", "paused")

    outcome = None
    with suppress(KeyboardInterrupt), stoppable(when=is_leaving):
        outcome = call()
    if is_leaving():
        raise Reschedule
    return outcome


def first_unseen(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not os.path.exists(path)), None)
