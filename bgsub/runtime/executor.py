"""Run work in other processes, here or on a cluster, with one way to cancel and one to retry."""

import math
import os
import pickle
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from bgsub.errors import OUT_OF_MEMORY, BgsubError, InputError, is_out_of_memory, unexpected
from bgsub.runtime.children import Python
from bgsub.runtime.deletion import delete
from bgsub.runtime.stopping import stoppable, wait_while

T = TypeVar("T")

MARKER = "running"
LENGTH_BYTES = 8  # before each message
CLUSTER_JOBS = 512  # that a scheduler is given at a time; a thread here waits for each


class WorkerLostError(BgsubError):
    """A worker's process died, as when the system runs out of memory. It names no file."""


class Jobs:
    """Runs functions, in order, `count` at a time on this machine or else on a `cluster`.

    A job whose process dies, or whose storage falters, is tried once more. Jobs go on only while a
    marker lies in `folder`, which all workers must see: without it, their `check_stop` raises.
    End with `close`.
    """

    def __init__(self, folder: Path, count: int, cluster: Executor | None = None):
        self._marker = folder / MARKER
        self._marker.touch()
        self._is_local = cluster is None
        self._executor = cluster or (Processes(count) if count > 1 else ThreadPoolExecutor(1))
        self._waiters = ThreadPoolExecutor(CLUSTER_JOBS if cluster else count, "bgsub-job")
        self._is_cancelled = False
        self._closed: Future[Any] = Future()

    def submit(self, job: Callable[[], T]) -> Future[T | None]:
        """Queue a job, and return its future.

        The result is None if the job was cancelled before it had one. `job` must pickle.
        """
        return self._waiters.submit(self._try_twice, job)

    def cancel(self) -> None:
        """Start no more jobs, and ask those that run to end."""
        self._is_cancelled = True
        delete(self._marker)

    def close(self) -> None:
        """Cancel, and kill the processes on this machine."""
        self.cancel()
        if not self._closed.done():
            self._closed.set_result(None)
        self._waiters.shutdown(cancel_futures=True)
        if self._is_local:
            self._executor.shutdown(cancel_futures=True)

    def _try_twice(self, job: Callable[[], T]) -> T | None:
        with suppress(WorkerLostError, InputError):
            return self._try(job)
        return self._try(job)

    def _try(self, job: Callable[[], T]) -> T | None:
        if self._is_cancelled:
            return None
        future = self._executor.submit(run_job, job, self._marker)
        wait([future, self._closed], return_when=FIRST_COMPLETED)
        if future.done():
            return future.result()
        future.cancel()
        return None


def run_job(job: Callable[[], T], marker: Path) -> T | None:
    """Run a job on a worker, for as long as the marker is there.

    KeyboardInterrupt gets out only if the worker itself was told to stop.
    """
    outcome = None
    try:
        with stoppable(when=lambda: not marker.exists()) as stop:
            if not stop.is_requested:
                outcome = job()
    except KeyboardInterrupt:
        if marker.exists():
            raise
    return outcome


def wait_for_ending(futures: Collection[Future[Any]], seconds: float = math.inf) -> None:
    """Give cancelled jobs time to close their files. A further Ctrl-C cuts that short."""
    wait_while(lambda pause: bool(wait(futures, pause).not_done), seconds)


class Processes(Executor):
    """Up to `count` Python processes, each of which runs its calls in order. Shutting down kills.

    Unlike `ProcessPoolExecutor`, it does not run the caller's script again, it works within a Dask
    worker, and a process that dies fails only its own calls, with `WorkerLostError`.
    """

    def __init__(self, count: int):
        self._count = count
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()
        self._is_shut_down = False

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        with self._lock:
            if self._is_shut_down:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self._workers = [one for one in self._workers if not one.is_lost]
            if len(self._workers) < self._count and all(one.calls for one in self._workers):
                self._workers.append(_Worker(self._lock))
            idlest = min(self._workers, key=lambda one: len(one.calls))
            return idlest.submit(partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._is_shut_down = True
        for worker in self._workers:
            worker.close()


class _Worker:
    """One process. Calls are sent at once, so it need not wait for this one between two.

    It is marked as lost only under the executor's `lock`, so no call goes to it after that.
    """

    def __init__(self, lock: threading.Lock):
        self._process = Python("Python", __name__, patience=math.inf)
        self.calls: deque[Future[Any]] = deque()
        self.is_lost = False
        self._lock = lock
        self._listener = threading.Thread(target=self._listen, daemon=True, name="bgsub-answers")
        self._listener.start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        request = _message(call)
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        self.calls.append(future)
        self._process.pass_on(request)
        return future

    def close(self) -> None:
        self._process.kill()
        if not sys.is_finalizing():
            self._listener.join()

    def _listen(self) -> None:
        with suppress(EOFError):
            while True:
                error, outcome = pickle.loads(_received(self._process.output))
                future = self.calls.popleft()
                if error:
                    future.set_exception(error)
                else:
                    future.set_result(outcome)
                del future, outcome  # or they would be kept until the next answer
        cause = self._process.finish() or "it ended"
        self._process.close()
        with self._lock:
            self.is_lost = True
        while self.calls:
            self.calls.popleft().set_exception(
                WorkerLostError(f"a helper process was lost ({cause})")
            )


def serve(answers: IO[bytes]) -> None:
    """Run the calls that the parent sends, in a worker's process.

    It ends when its parent does, even in the middle of a call.
    """
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def receive() -> None:
        try:
            while True:
                calls.put(_received(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=receive, daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a job closes its files
    with suppress(KeyboardInterrupt, BrokenPipeError):
        while True:
            answers.write(_answer(calls.get()))
            answers.flush()
    os._exit(0)


def _answer(call: bytes) -> bytes:
    try:
        return _message((None, pickle.loads(call)()))
    except (BgsubError, OSError) as error:
        return _message((error, None))
    except Exception as error:  # which may not survive pickling
        if is_out_of_memory(error):
            return _message((MemoryError(OUT_OF_MEMORY), None))
        return _message((RuntimeError(unexpected(error)), None))


def _message(content: object) -> bytes:
    data = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(LENGTH_BYTES) + data


def _received(pipe: IO[bytes]) -> bytes:
    """The next message, in one read, since each read must wait for the interpreter's lock."""
    length = int.from_bytes(pipe.read(LENGTH_BYTES))
    if not length or len(data := pipe.read(length)) < length:
        raise EOFError
    return data
