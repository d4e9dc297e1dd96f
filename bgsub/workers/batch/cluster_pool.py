"""Send the sections of one long file to a Dask cluster."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from bgsub.errors import BgsubError, InputError, reason
from bgsub.pipeline.sections.assignment import Assignment

FETCH_SECONDS = 60  # for a result whose worker is lost just then, and which must be made again


class ClusterPool:
    """Dask itself gives a lost worker's section to another."""

    def __init__(self, client: Any):
        self._client = client
        self._futures: list[Any] = []

    def submit(self, assignment: Assignment) -> "_Pending":
        # Early sections come first, since their results are used in order.
        future = self._client.submit(
            run_section_on_worker, assignment, pure=False, retries=1, priority=-assignment.number
        )
        self._futures.append(future)
        return _Pending(self._client, future, assignment.section.video.name)

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.cancel(self._futures)


class _Pending:
    def __init__(self, client: Any, future: Any, name: str):
        self._client = client
        self._future = future
        self._name = name
        self._folder: Path | None = None
        self._error: BgsubError | OSError | None = None

    def done(self) -> bool:
        if self._client.status != "running":
            self._error = InputError(f"{self._name}: the scheduler was lost")
        elif not self._folder and self._future.status in ("finished", "error", "cancelled"):
            self._fetch()
        return bool(self._folder or self._error)

    def result(self) -> Path:
        if self._folder:
            return self._folder
        raise self._error or RuntimeError("the section is not done")

    def _fetch(self) -> None:
        try:
            self._folder = self._future.result(timeout=FETCH_SECONDS)
            self._future.release()  # or Dask would make it again if its worker went
        except TimeoutError:
            return
        except (BgsubError, OSError) as error:
            self._error = error
        except Exception as error:  # the section killed several workers
            self._error = InputError(f"{self._name}: lost on the cluster ({reason(error)})")


def run_section_on_worker(assignment: Assignment) -> Path:
    """Dask cannot stop a thread, so the work itself looks out for its worker's end."""
    from distributed import Reschedule, get_worker

    worker = get_worker()

    def check() -> None:
        if worker.status.name not in ("running", "paused"):
            raise Reschedule

    return assignment.run(check)
