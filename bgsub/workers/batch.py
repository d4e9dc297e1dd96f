"""A batch: each input into its own folder, in this process, in others or on a cluster."""

import math
import os
import queue
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from bgsub.errors import BgsubError, reason, unexpected
from bgsub.media.ffmpeg.contents import Contents, contents_of, keep_inspector
from bgsub.media.images import read_image
from bgsub.options.addresses import is_url, redact
from bgsub.options.settings import Settings, seconds, with_absolute_paths
from bgsub.outputs.pages.batch import Outcome, Status, make_way_for_index, write_index
from bgsub.outputs.registry import can_be_shared_out
from bgsub.pipeline.analysis.sections import may_be_cut
from bgsub.pipeline.plan import plan_for
from bgsub.pipeline.start import separate_into
from bgsub.runtime.executor import Jobs, WorkerLostError, wait_for_ending
from bgsub.runtime.progress import silent
from bgsub.runtime.stopping import POLL_SECONDS, check_stop, stoppable, wait_while
from bgsub.runtime.threads import usable_cores
from bgsub.store.folder import BusyError, clear_stale_drafts, drafting, is_locked
from bgsub.store.manifest import Manifest, pictures_used, read_manifest
from bgsub.workers.batch_inputs import folders_for
from bgsub.workers.cluster import Cluster

STOP_SECONDS = 60  # for a cluster's worker that is told to stop, to let go of its result folder


@dataclass(frozen=True)
class Task:
    """One input of a batch.

    Paths are absolute, since a worker has its own folder. `input` is as the user gave it.
    """

    input: str
    path: Path
    folder: Path
    settings: Settings
    batch: str  # a tag of this run of the batch
    beside: str | None = None  # the folder of other results from the same path


Futures = dict[Future[Outcome | None], Task]


def run_batch(
    inputs: Sequence[str],
    folder: Path,
    settings: Settings,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: Callable[[Outcome], object] = lambda outcome: None,
) -> list[Outcome]:
    """Separate each input into its own folder. The index is written even after Ctrl-C.

    Without a number of `jobs`, each core takes an input.
    """
    for picture in pictures_used(settings):
        read_image(picture)  # fail once, not for every input
    settings = with_absolute_paths(settings)
    with stoppable(), drafting(folder) as draft:
        make_way_for_index(folder)
        clear_stale_drafts(draft)
        tasks = [
            Task(
                given,
                Path(os.path.abspath(given)),
                Path(os.path.abspath(folder / name)),
                settings,
                draft.name.rpartition("-")[2],
                beside,
            )
            for given, (name, beside) in zip(
                inputs, folders_for(inputs, folder, settings), strict=True
            )
        ]
        outcomes: dict[str, Outcome | None] = {}
        for task in tasks:
            check_stop()
            outcomes[task.input] = finished(task)
        for earlier in filter(None, outcomes.values()):
            report(earlier)
        waiting = [task for task in tasks if outcomes[task.input] is None]
        absolute_draft = Path(os.path.abspath(draft))
        if scheduler and waiting:
            running = _on_a_cluster(waiting, scheduler, absolute_draft)
        else:
            running = _on_this_machine(
                waiting, jobs, usable_cores(settings.threads), absolute_draft
            )
        try:
            with closing(running):
                for outcome in running:
                    outcomes[outcome.input] = outcome
                    report(outcome)
        finally:
            listed = [
                outcomes[task.input] or Outcome(task.input, task.folder.name, "pending")
                for task in tasks
            ]
            if any(outcomes.values()):
                write_index(draft, folder, listed)
    return listed


def _on_this_machine(
    tasks: Sequence[Task], jobs: int | None, cores: int, draft: Path
) -> Generator[Outcome, None, None]:
    """The tasks' outcomes, from this machine. The inputs that run at once share the cores."""
    jobs = max(1, min(jobs or cores, len(tasks)))
    if jobs > 1:
        threads = max(1, cores // jobs)
        tasks = [replace(one, settings=replace(one.settings, threads=threads)) for one in tasks]
    try:
        with closing(Jobs(draft, jobs)) as running, _submitted(tasks, running) as futures:
            yield from _outcomes(futures)
    finally:
        keep_inspector(False)


def _on_a_cluster(
    tasks: Sequence[Task], address: str, draft: Path
) -> Generator[Outcome, None, None]:
    """The tasks' outcomes, from a cluster.

    Files go to the workers whole. Where that would leave some idle, long ones go in sections.
    """
    with Cluster(address) as cluster:
        inputs = [*pictures_used(tasks[0].settings), *(task.path for task in tasks)]
        cluster.check_workers(draft, inputs)
        is_short_of_work = len(tasks) <= cluster.threads
        long = [task for task in tasks if is_short_of_work and _is_long(task)]
        whole = [task for task in tasks if task not in long]
        try:
            with (
                closing(Jobs(draft, len(whole), cluster)) as running,
                _submitted(
                    whole, running, for_folder=STOP_SECONDS, for_end=STOP_SECONDS
                ) as futures,
            ):
                shared = (run_task(task, cluster) for task in long)
                for outcome in chain(shared, _outcomes(futures)):
                    cluster.check_scheduler()
                    yield outcome
        finally:  # without their scheduler, only its lock shows that a worker has not yet stopped
            wait_while(partial(_is_any_busy, whole), STOP_SECONDS)


@contextmanager
def _submitted(
    tasks: Sequence[Task], jobs: Jobs, for_folder: float = 0, for_end: float = math.inf
) -> Iterator[Futures]:
    """Submit the tasks. Those that are left at the end are cancelled, and may close their files.

    It waits `for_folder` seconds for a folder that is busy, and `for_end` for a cancelled task.
    """
    futures = {jobs.submit(partial(run_when_free, task, for_folder)): task for task in tasks}
    try:
        yield futures
    finally:
        jobs.cancel()
        wait_for_ending(futures, for_end)


def _outcomes(futures: Futures) -> Iterator[Outcome]:
    """The outcomes as they come."""
    done = queue.SimpleQueue[Future[Outcome | None]]()
    for future in futures:
        future.add_done_callback(done.put)
    left = len(futures)
    while left:
        check_stop()
        with suppress(queue.Empty):
            future = done.get(timeout=POLL_SECONDS)
            left -= 1
            yield _outcome_of(future, futures[future])


def _outcome_of(future: Future[Outcome | None], task: Task) -> Outcome:
    try:
        return future.result() or Outcome(task.input, task.folder.name, "pending")
    except WorkerLostError:
        return _failure(task, f"{task.input}: its process died, twice")
    except Exception as error:  # it killed several of a cluster's workers
        return _failure(task, f"{task.input}: its worker was lost ({reason(error)})")


def _is_any_busy(tasks: Sequence[Task], pause: float) -> bool:
    if is_busy := any(is_locked(task.folder) for task in tasks):
        time.sleep(pause)
    return is_busy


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
    return may_be_cut(length, frames, settings) and can_be_shared_out(settings.outputs)


def finished(task: Task) -> Outcome | None:
    """The outcome, if there is nothing to do."""
    if is_url(task.input) and not task.path.exists():
        return _failure(task, f"{task.input}: a batch reads files, not URLs")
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
    """Run a task, waiting up to `patience` seconds for a departing worker to free its folder."""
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
        failure = _failure(task, str(error) if named else f"{task.input}: {error}")
        return replace(failure, is_busy=isinstance(error, BusyError))
    except Exception as error:  # one file must not stop an archive
        return _failure(task, f"{task.input}: {unexpected(error)}")


def _outcome(task: Task, manifest: Manifest, status: Status, *notes: str) -> Outcome:
    return Outcome(
        task.input,
        task.folder.name,
        status if manifest.complete else "damaged",
        "; ".join([*manifest.warnings, *notes]),
        manifest.frames,
        manifest.events,
    )


def _failure(task: Task, message: str) -> Outcome:
    return Outcome(task.input, task.folder.name, "failed", redact(message))
