"""Run tasks in processes on this machine."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection

from bgsub.media.ffmpeg.contents import keep_inspector
from bgsub.runtime.signals import signal_own_stop, uninterrupted
from bgsub.runtime.threads import POLL_SECONDS
from bgsub.workers.batch.task import Outcome, Task, run_task

WINDOWS_PROCESSES = 61  # the most that Python's pool accepts there


def run_locally(tasks: Sequence[Task], jobs: int) -> Generator[Outcome, None, None]:
    """Outcomes as they come."""
    if jobs == 1:
        keep_inspector(True)
        try:
            yield from map(run_task, tasks)
        finally:
            keep_inspector(False)
        return
    waiting = deque(tasks)
    jobs = min(jobs, WINDOWS_PROCESSES) if sys.platform == "win32" else jobs
    while waiting:
        # A process that dies takes the pool's other tasks along. Each is run again alone, which
        # shows the one that was at fault.
        suspects = yield from _until_a_crash(waiting, jobs)
        for task in suspects:
            crashed_again = yield from _until_a_crash(deque([task]), 1)
            if crashed_again:
                yield Outcome.failure(task, f"{task.input}: its process died, twice")


def _until_a_crash(waiting: deque[Task], jobs: int) -> Generator[Outcome, None, list[Task]]:
    """Take tasks from `waiting`; return those that were running if a process died."""
    running: dict[Future[Outcome], Task] = {}
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with ours, theirs, ProcessPoolExecutor(jobs, context, _prepare_worker, (theirs,)) as pool:
        try:
            while waiting or running:
                with uninterrupted():
                    while waiting and len(running) < jobs:
                        future = pool.submit(_run_until_terminated, waiting[0])
                        running[future] = waiting.popleft()
                    done = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
                for future in done:
                    yield future.result()
                    del running[future]
        except BrokenProcessPool:
            return list(running.values())
        except BaseException:
            ours.close()  # the sign to stop
            raise
    return []


def _prepare_worker(line: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on, once
    logging.getLogger("bgsub").setLevel(logging.ERROR)  # warnings travel in the outcome
    keep_inspector(True)  # it ends with this process
    threading.Thread(target=_follow_parent, args=(line,), daemon=True).start()


def _follow_parent(line: Connection) -> None:
    """Close the files once the parent hangs up, and wait for nothing once it has died."""
    with suppress(EOFError, OSError):
        line.recv()
    signal_own_stop()
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_until_terminated(task: Task) -> Outcome:
    def close_files(number: int, frame: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, close_files)
    try:
        return run_task(task)
    except KeyboardInterrupt:
        os._exit(130)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
