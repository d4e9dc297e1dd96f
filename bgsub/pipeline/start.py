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
from bgsub.outputs.registry import can_be_shared_out, output_class
from bgsub.pipeline.alerts import Alerts, check_program
from bgsub.pipeline.analysis.analysed_source import AnalysedSource, check_stream
from bgsub.pipeline.analysis.result import Logged, Result
from bgsub.pipeline.analysis.sections import RecordingAnalyser
from bgsub.pipeline.finding import warn_of_left_out
from bgsub.pipeline.loop import Interrupted, run
from bgsub.pipeline.plan import NO_SYNOPSIS, Plan, input_paths, plan_for, without_synopsis
from bgsub.pipeline.policies import PublishAtTheEnd
from bgsub.pipeline.sharing import SharedSections
from bgsub.pipeline.summary import Summary
from bgsub.pipeline.watching.keeper import Keeper, Onlooker
from bgsub.pipeline.watching.stream_run import PublishAsItGoes
from bgsub.runtime.cores import frugal_libraries
from bgsub.runtime.progress import Progress
from bgsub.runtime.stopping import stoppable
from bgsub.store.fingerprint import pictures_used
from bgsub.store.folder import (
    check_inputs_spared,
    check_outputs_replaceable,
    clear_stale_drafts,
    drafting,
)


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
    with (
        stoppable(),
        frugal_libraries(),
        closing(AnalysedSource(clip, settings, _draws_background(settings), progress)) as analysed,
        drafting(folder) as draft,
    ):
        plan = plan_for(clip, folder, settings)
        paths = input_paths(clip, settings)
        plan.check(folder)
        check_inputs_spared(folder, plan.earlier, [*paths, *pictures_used(settings)])
        check_outputs_replaceable(folder, plan.names, plan.earlier)
        if not batch:
            warn_of_left_out(analysed.source, clip, settings.join)
        clear_stale_drafts(draft)
        with closing(Alerts(settings, analysed.source.warn)) as alerts, ExitStack() as stack:
            policy = PublishAtTheEnd(analysed, plan, draft, alerts, paths, batch)
            stack.callback(policy.draft.abort)
            whole = analysed.analyser
            if (
                isinstance(whole, RecordingAnalyser)
                and whole.is_cut
                and can_be_shared_out(plan.outputs)
            ):
                shared = SharedSections(analysed, whole, plan.outputs, policy.draft, cluster)
                stack.callback(shared.close)
                return _run_to_the_end(analysed, policy, shared.logged())
            return _run_to_the_end(analysed, policy, analysed.signals, analysed.queue_depth)


def watch_into(
    address: str,
    folder: Path,
    settings: Settings,
    progress: Progress,
    onlooker: Onlooker | None = None,
) -> Summary:
    """The folder comes first: what an earlier run left undone must not wait for the camera."""
    check_stream(address, settings)
    check_program(settings)
    wants_synopsis = "synopsis" in settings.outputs
    settings = without_synopsis(public_name(address), settings)
    with stoppable(), frugal_libraries(), drafting(folder) as draft:
        plan = plan_for(address, folder, settings)
        plan.check(folder)
        with closing(Keeper(address, plan, draft, onlooker)) as keeper:
            keeper.recover()
            if wants_synopsis:
                keeper.warnings.add(public_name(address), NO_SYNOPSIS)
            check_inputs_spared(folder, plan.earlier, pictures_used(settings))
            if plan.action != "continue":  # a camera that starts again must not wait for its owner
                check_outputs_replaceable(folder, plan.names, plan.earlier)
            try:
                return _watch(address, settings, progress, plan, keeper)
            except Exception as error:
                keeper.settle_after(error)
                keeper.alerts.drain()
                raise


def _watch(
    address: str,
    settings: Settings,
    progress: Progress,
    plan: Plan,
    keeper: Keeper,
) -> Summary:
    analysed = AnalysedSource(
        address, settings, _draws_background(settings), progress, keeper.expectation()
    )
    with closing(analysed), ExitStack() as stack:
        policy = PublishAsItGoes(analysed, plan, keeper)
        stack.callback(policy.draft.abort)
        return _run_to_the_end(analysed, policy, analysed.signals, analysed.queue_depth)


def _run_to_the_end(
    analysed: AnalysedSource,
    policy: PublishAtTheEnd | PublishAsItGoes,
    frames: Generator[Result | Logged | Outage, None, None],
    queue_depth: int = 0,
) -> Summary:
    deque(run(analysed, frames, policy, queue_depth), maxlen=0)
    summary = policy.summary()
    if analysed.source.is_stopped:
        raise Interrupted(str(summary))
    return summary


def _draws_background(settings: Settings) -> bool:
    return any(output_class(name).needs_background for name in settings.outputs)
