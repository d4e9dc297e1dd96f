"""Take the folder, open the input, and run it under the policy that suits it."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path

from bgsub.media.opening import Clip
from bgsub.media.source import Outage
from bgsub.options.addresses import is_stream, public_name
from bgsub.options.settings import Settings
from bgsub.outputs.registry import can_be_shared_out, need_every_frame, output_class
from bgsub.outputs.result import Logged, Result
from bgsub.pipeline.alerts import Alerts, check_program
from bgsub.pipeline.analysis.analysis import Analysis, check_stream
from bgsub.pipeline.analysis.sections import RecordingAnalyser
from bgsub.pipeline.archiving import PublishAsItGoes
from bgsub.pipeline.finding import warn_of_left_out
from bgsub.pipeline.loop import Interrupted, PublishAtTheEnd, run
from bgsub.pipeline.plan import NO_SYNOPSIS, Plan, input_paths, plan_for, without_synopsis
from bgsub.pipeline.sharing import SharedSections
from bgsub.pipeline.stream_folder import StreamFolder, Supervision
from bgsub.pipeline.summary import Summary
from bgsub.runtime.machine import frugal_libraries
from bgsub.runtime.progress import Progress
from bgsub.runtime.stopping import interruptible, stoppable
from bgsub.store.folder import (
    check_inputs_spared,
    check_outputs_replaceable,
    clear_stale_drafts,
    drafting,
)
from bgsub.store.manifest import pictures_used


def separate_into(
    clip: Clip,
    folder: Path,
    settings: Settings,
    progress: Progress,
    batch: str | None = None,
    cluster: Executor | None = None,
) -> Summary:
    """Write a clip's outputs into a folder, and sum the run up.

    A `batch`, given by its tag, itself tells what it leaves out of a folder. A long recording's
    sections go to the `cluster`, or else to this machine's cores.
    """
    if isinstance(clip, str) and is_stream(clip) and not settings.join:
        return watch_into(clip, folder, settings, progress)
    with stoppable() as stop, frugal_libraries(), ExitStack() as opened:
        with interruptible(stop):  # as on a disk that does not answer
            analysis = Analysis(clip, settings, _draws_background(settings), progress)
            opened.callback(analysis.close)
        draft = opened.enter_context(drafting(folder))
        plan = plan_for(clip, folder, settings)
        paths = input_paths(clip, settings)
        plan.check(folder)
        check_inputs_spared(folder, plan.earlier, [*paths, *pictures_used(settings)])
        check_outputs_replaceable(folder, plan.names, plan.earlier)
        if not batch:
            warn_of_left_out(analysis.source, clip, settings.join)
        clear_stale_drafts(draft)
        with closing(Alerts(settings, analysis.source.warn)) as alerts, ExitStack() as stack:
            policy = PublishAtTheEnd(analysis, plan, draft, alerts, paths, batch)
            stack.callback(policy.draft.abort)
            whole = analysis.analyser
            if isinstance(whole, RecordingAnalyser):
                # The outputs that are kept count too, so that all come from one analysis.
                whole.may_skip = not need_every_frame(plan.settings.outputs)
                if whole.is_cut and can_be_shared_out(plan.outputs):
                    shared = SharedSections(analysis, whole, plan.outputs, policy.draft, cluster)
                    return _run_to_the_end(analysis, policy, shared.logged())
            return _run_to_the_end(analysis, policy, analysis.signals, analysis.queue_depth)


def watch_into(
    address: str,
    folder: Path,
    settings: Settings,
    progress: Progress,
    supervision: Supervision | None = None,
) -> Summary:
    """Run a stream into its archive until it ends, and sum the run up.

    The folder comes first: what an earlier run left undone must not wait for the camera.
    """
    check_stream(address, settings)
    check_program(settings)
    wants_synopsis = "synopsis" in settings.outputs
    settings = without_synopsis(public_name(address), settings)
    with stoppable(), frugal_libraries(), drafting(folder) as draft:
        plan = plan_for(address, folder, settings)
        plan.check(folder)
        with closing(StreamFolder(address, plan, draft, supervision)) as home:
            home.recover()
            if wants_synopsis:
                home.warnings.add(public_name(address), NO_SYNOPSIS)
            check_inputs_spared(folder, plan.earlier, pictures_used(settings))
            if plan.action != "continue":  # a camera that starts again must not wait for its owner
                check_outputs_replaceable(folder, plan.names, plan.earlier)
            try:
                return _watch(address, settings, progress, plan, home)
            except Exception as error:
                home.settle_after(error)
                home.alerts.drain()
                raise


def _watch(
    address: str,
    settings: Settings,
    progress: Progress,
    plan: Plan,
    home: StreamFolder,
) -> Summary:
    analysis = Analysis(
        address, settings, _draws_background(settings), progress, home.expectation()
    )
    with closing(analysis), ExitStack() as stack:
        policy = PublishAsItGoes(analysis, plan, home)
        stack.callback(policy.draft.abort)
        return _run_to_the_end(analysis, policy, analysis.signals, analysis.queue_depth)


def _run_to_the_end(
    analysis: Analysis,
    policy: PublishAtTheEnd | PublishAsItGoes,
    frames: Generator[Result | Logged | Outage, None, None],
    queue_depth: int = 0,
) -> Summary:
    deque(run(analysis, frames, policy, queue_depth), maxlen=0)
    summary = policy.summary()
    if analysis.source.is_stopped:
        raise Interrupted(str(summary))
    return summary


def _draws_background(settings: Settings) -> bool:
    return any(output_class(name).needs_background for name in settings.outputs)
