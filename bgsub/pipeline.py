"""`bgsub.separate` and `bgsub.stream`: reader, scene model and outputs, put together."""

import os
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bgsub.analysis.result import Frame
from bgsub.analysis.session import Session
from bgsub.errors import OutputError
from bgsub.options.addresses import is_stream, public_name
from bgsub.options.settings import Settings, changed
from bgsub.outputs.activity import Activity
from bgsub.outputs.base import Job
from bgsub.outputs.registry import Outputs, output_class
from bgsub.runtime.cores import frugal_libraries
from bgsub.runtime.progress import Progress, reporter
from bgsub.runtime.signals import SignalGate
from bgsub.runtime.threads import Worker
from bgsub.sources.opening import Clip
from bgsub.store import folder as results
from bgsub.store import record as run_json
from bgsub.store.record import Record
from bgsub.summary import Highlight, Summary
from bgsub.version import VERSION

INTERRUPTED = "interrupted before the end"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once the files are closed. It says what became of them."""


def stream(
    clip: Clip, settings: Settings | None = None, **changes: Any
) -> Generator[Frame, None, None]:
    """Yield each frame's `index`, `time`, `image`, `background` and `mask`, writing nothing.

    `clip` is a path, or frames in memory: RGB or grey, in an array or a list. `changes` are
    fields of `Settings`. Leaving the loop early frees the decoder. Damage is logged as a warning.
    """
    with closing(Session(clip, changed(settings, changes), True, lambda *report: None)) as run:
        yield from map(Frame, run.results)


def separate(
    clip: Clip,
    output: str | os.PathLike[str] | None = None,
    settings: Settings | None = None,
    *,
    progress: Progress | bool | None = None,
    **changes: Any,
) -> Summary:
    """Write a clip's masks, background and other outputs into a folder, as the command does.

    Parameters
    ----------
    clip
        As for `stream`.
    output
        The folder; by default `<name>-bgsub`.
    settings, changes
        A `Settings`, and any of its fields by name: `separate(path, out, min_area=50)`.
    progress
        True for bars, or a function of (phase, done, total). By default, bars in a notebook.

    Raises `InputError`, `OutputError` or `SettingsError`, and then leaves nothing behind. A
    damaged input is no error: the summary has `complete` false, and `warnings`. On Ctrl-C the
    files are closed and kept before KeyboardInterrupt goes on.
    """
    settings = changed(settings, changes)
    folder = Path(f"{clip_name(clip)}-bgsub" if output is None else output)
    kinds = [output_class(name) for name in settings.outputs]
    names = [name for kind in kinds for name in kind.names]
    path = _path_of(clip)
    origin = {
        "input": os.path.abspath(path) if path else None,
        "fingerprint": run_json.fingerprint(path, settings) if path else None,
    }
    draws_background = any(kind.needs_background for kind in kinds)
    with (
        SignalGate() as gate,
        frugal_libraries(),
        reporter(progress) as report,
        closing(Session(clip, settings, draws_background, report)) as run,
        results.drafting(folder) as draft,
    ):
        earlier = run_json.read_record(folder)
        unfinished = bool(
            earlier and path and earlier["interrupted"] and earlier["input"] == origin["input"]
        )
        if earlier and not (settings.overwrite or unfinished):
            raise OutputError(f"{folder}: already holds results; use --overwrite to replace them")
        inputs = [*filter(None, [path]), *run_json.pictures_used(settings)]
        results.check_free(folder, names, results.owned_files(folder, earlier), inputs)

        source, analysis = run.source, run.analysis
        activity = Activity(settings, settings.every / source.rate)
        job = Job(draft, source, run.threads, analysis.watched, activity, analysis.plate)
        outputs, highlight = Outputs(job, kinds), Highlight()
        try:
            interrupted = _feed(run, outputs, highlight, gate)
            # Ctrl-C is how a stream ends. A file can be read again, so part must not replace whole.
            if interrupted and (not outputs.frames or (earlier and path and not unfinished)):
                kept = f"the earlier results in {folder} are kept" if earlier else "nothing written"
                raise Interrupted(kept)
            if interrupted:
                source.report_damage(INTERRUPTED)
            outputs.close()
        finally:
            outputs.abort()
        record: Record = origin | _describe(run, outputs, activity, interrupted)
        results.publish(draft, folder, record, earlier)
        summary = Summary(
            folder,
            tuple(folder / name for name in (*names, run_json.NAME)),
            record["frames"],
            *source.size,
            record["complete"],
            tuple(record["warnings"]),
            record["events"],
            record["dropped_frames"],
            highlight.pictures(),
        )
        if interrupted:
            raise Interrupted(str(summary))
    return summary


def clip_name(clip: Clip) -> str:
    """A name for the clip's results that is safe as a folder's."""
    if path := _path_of(clip):
        whole = Path(os.path.abspath(path))
        return (whole.name if os.path.isdir(whole) else whole.stem).rstrip(". ") or "clip"
    if isinstance(clip, str):
        return re.sub(r"[^\w.]+", "-", public_name(clip).rpartition("://")[2]).strip("-.")[:100]
    return "frames"


def _path_of(clip: Clip) -> Path | None:
    if isinstance(clip, os.PathLike) or (isinstance(clip, str) and not is_stream(clip)):
        return Path(clip)
    return None


def _feed(run: Session, outputs: Outputs, highlight: Highlight, gate: SignalGate) -> bool:
    """Pass every frame to the outputs. Return whether Ctrl-C cut that short.

    Only reading and analysis can be interrupted. The gate is left shut, for the files to close.
    """
    gate.shut()
    writer = Worker(outputs.add, run.queue_depth) if run.queue_depth else None
    write = writer.put if writer else outputs.add
    interrupted = False
    try:
        try:
            gate.open()
            for result in run.results:
                gate.shut()
                write(result)
                highlight.add(result)
                gate.open()
            gate.shut()
        except KeyboardInterrupt:
            interrupted = True
            run.close()
        if writer:
            writer.finish()
    finally:
        gate.shut()
        if writer:
            writer.stop()
    return interrupted


def _describe(run: Session, outputs: Outputs, activity: Activity, interrupted: bool) -> Record:
    source, analysis = run.source, run.analysis
    return {
        "version": VERSION,
        "name": source.name,
        "frames": outputs.frames,
        "width": source.size[0],
        "height": source.size[1],
        "complete": source.complete,
        "interrupted": interrupted,
        "warnings": list(source.warnings),
        "events": len(activity.events) if outputs.finds_events else None,
        "dropped_frames": source.dropped,
        "restarts": analysis.restarts,
        "settings": asdict(analysis.settings),
        "solver": analysis.solver,
    }
