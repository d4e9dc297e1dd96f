"""A whole batch."""

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from bgsub.media.images import read_image
from bgsub.options.settings import Settings, with_absolute_paths
from bgsub.runtime.threads import usable_cores
from bgsub.store.fingerprint import pictures_used
from bgsub.store.folder import clear_stale_drafts, drafting
from bgsub.workers.batch import index
from bgsub.workers.batch.cluster import run_on_cluster
from bgsub.workers.batch.folders import folders_for
from bgsub.workers.batch.local import run_locally
from bgsub.workers.batch.task import Outcome, Task, finished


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
    with drafting(folder) as draft:
        index.make_way_for_index(folder)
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
        outcomes = {task.input: finished(task) for task in tasks}
        for earlier in filter(None, outcomes.values()):
            report(earlier)
        waiting = [task for task in tasks if outcomes[task.input] is None]
        if scheduler and waiting:
            running = run_on_cluster(waiting, scheduler, Path(os.path.abspath(draft)))
        else:
            running = _on_this_machine(waiting, jobs, usable_cores(settings.threads))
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
                index.write_index(draft, folder, listed)
    return listed


def _on_this_machine(
    tasks: Sequence[Task], jobs: int | None, cores: int
) -> Generator[Outcome, None, None]:
    """The inputs that run at once share the cores."""
    jobs = max(1, min(jobs or cores, len(tasks)))
    if jobs > 1:
        threads = max(1, cores // jobs)
        tasks = [replace(one, settings=replace(one.settings, threads=threads)) for one in tasks]
    return run_locally(tasks, jobs)
