"""A whole batch."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from bgsub.batch import index
from bgsub.batch.cluster import run_on_cluster
from bgsub.batch.inputs import folder_names
from bgsub.batch.local import run_locally
from bgsub.batch.task import Outcome, Task, finished
from bgsub.options.settings import Settings, zones
from bgsub.options.shapes import Shape
from bgsub.runtime.threads import available_cores
from bgsub.sources.images import read_image
from bgsub.store.fingerprint import pictures_used
from bgsub.store.folder import clear_stale_drafts, drafting


def run_batch(
    inputs: Sequence[str],
    folder: Path,
    settings: Settings,
    jobs: int = 1,
    scheduler: str | None = None,
    report: Callable[[Outcome], object] = lambda outcome: None,
) -> list[Outcome]:
    """Separate each input into its own folder. The index is written even after Ctrl-C."""
    for picture in pictures_used(settings):
        read_image(picture)  # fail once, not for every input
    settings = _with_absolute_paths(settings)
    if jobs > 1:
        settings = replace(
            settings, threads=max(1, (settings.threads or available_cores()) // jobs)
        )
    with drafting(folder) as draft:
        index.check_free(folder)
        clear_stale_drafts(draft)
        tasks = [
            Task(
                given,
                Path(os.path.abspath(given)),
                Path(os.path.abspath(folder / name)),
                settings,
                draft.name.rpartition("-")[2],
            )
            for given, name in zip(inputs, folder_names(inputs, folder), strict=True)
        ]
        outcomes = {task.input: finished(task) for task in tasks}
        for earlier in filter(None, outcomes.values()):
            report(earlier)
        waiting = [task for task in tasks if outcomes[task.input] is None]
        if scheduler and waiting:
            running = run_on_cluster(waiting, scheduler, Path(os.path.abspath(draft)))
        else:
            running = run_locally(waiting, jobs)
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


def _with_absolute_paths(settings: Settings) -> Settings:
    def absolute(shapes: Sequence[Shape]) -> list[Shape]:
        return [os.path.abspath(shape) if isinstance(shape, str) else shape for shape in shapes]

    return replace(
        settings,
        background=settings.background and os.path.abspath(settings.background),
        region=absolute(settings.region),
        ignore=absolute(settings.ignore),
        zone=dict(zip(zones(settings), absolute([*zones(settings).values()]), strict=True)),
    )
