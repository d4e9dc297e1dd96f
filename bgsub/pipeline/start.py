"""Take the folder, open the input, and start the kind of run that suits it."""

from contextlib import closing
from pathlib import Path

from bgsub.media.opening import Clip
from bgsub.options.addresses import is_stream, public_name
from bgsub.options.settings import Settings
from bgsub.outputs.registry import can_be_logged, output_class
from bgsub.pipeline.alerts import Alerts, check_program
from bgsub.pipeline.analysis.analysed_source import AnalysedSource, check_stream
from bgsub.pipeline.analysis.sections.sectioned_analyser import SectionedAnalyser
from bgsub.pipeline.file_run import FileRun
from bgsub.pipeline.finding import warn_of_left_out
from bgsub.pipeline.plan import NO_SYNOPSIS, Plan, input_paths, plan_for, without_synopsis
from bgsub.pipeline.sections.pools import Pool
from bgsub.pipeline.sections.sectioned_run import SectionedRun
from bgsub.pipeline.summary import Summary
from bgsub.pipeline.watching.keeper import Keeper, Onlooker
from bgsub.pipeline.watching.stream_run import StreamRun
from bgsub.runtime.cores import frugal_libraries
from bgsub.runtime.progress import Progress
from bgsub.runtime.signals import SignalGate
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
    pool: Pool | None = None,
) -> Summary:
    """A `batch`, given by its tag, itself tells what it leaves out of a folder.

    A long file's sections go to the `pool`, or else to this machine's cores.
    """
    if isinstance(clip, str) and is_stream(clip) and not settings.join:
        return watch_into(clip, folder, settings, progress)
    with (
        SignalGate() as gate,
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
        with closing(Alerts(settings, analysed.source.warn)) as alerts:
            run: FileRun
            if isinstance(analysed.analyser, SectionedAnalyser) and can_be_logged(plan.outputs):
                run = SectionedRun(
                    analysed, analysed.analyser, plan, draft, alerts, paths, batch, pool
                )
            else:
                run = FileRun(analysed, plan, draft, alerts, paths, batch)
            with closing(run):
                return run.run(gate)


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
    with SignalGate() as gate, frugal_libraries(), drafting(folder) as draft:
        plan = plan_for(address, folder, settings)
        plan.check(folder)
        with closing(Keeper(address, plan, draft, onlooker)) as keeper:
            gate.shut()
            keeper.recover()
            if wants_synopsis:
                keeper.warnings.add(public_name(address), NO_SYNOPSIS)
            check_inputs_spared(folder, plan.earlier, pictures_used(settings))
            if plan.action != "continue":  # a camera that starts again must not wait for its owner
                check_outputs_replaceable(folder, plan.names, plan.earlier)
            gate.open()
            try:
                return _watch(address, settings, progress, plan, keeper, gate)
            except Exception as error:
                gate.shut()
                keeper.settle_after(error)
                gate.open()
                keeper.alerts.drain()
                raise


def _watch(
    address: str,
    settings: Settings,
    progress: Progress,
    plan: Plan,
    keeper: Keeper,
    gate: SignalGate,
) -> Summary:
    analysed = AnalysedSource(
        address, settings, _draws_background(settings), progress, keeper.expectation()
    )
    with closing(analysed), closing(StreamRun(analysed, plan, keeper)) as run:
        return run.run(gate)


def _draws_background(settings: Settings) -> bool:
    return any(output_class(name).needs_background for name in settings.outputs)
