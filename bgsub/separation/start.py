"""Take the folder, open the input, and run the separation that suits it."""

from contextlib import closing
from pathlib import Path

from bgsub.analysis.session import Session, check_stream
from bgsub.options.addresses import is_stream, public_name
from bgsub.options.settings import Settings
from bgsub.outputs.registry import output_class
from bgsub.runtime.cores import frugal_libraries
from bgsub.runtime.progress import Progress
from bgsub.runtime.signals import SignalGate
from bgsub.separation.alerts import Alerts, check_program
from bgsub.separation.of_a_file import FileSeparation
from bgsub.separation.plan import NO_SYNOPSIS, input_paths, plan_for, without_synopsis
from bgsub.separation.watching.keeper import Keeper, Onlooker
from bgsub.separation.watching.of_a_stream import StreamSeparation
from bgsub.sources.opening import Clip
from bgsub.store.fingerprint import pictures_used
from bgsub.store.folder import check_free, clear_stale_drafts, drafting
from bgsub.summary import Summary


def separate_into(
    clip: Clip, folder: Path, settings: Settings, progress: Progress, batch: str | None = None
) -> Summary:
    """A `batch`, given by its tag, replaces outdated results unasked."""
    if isinstance(clip, str) and is_stream(clip) and not settings.join:
        return watch_into(clip, folder, settings, progress)
    with (
        SignalGate() as gate,
        frugal_libraries(),
        closing(Session(clip, settings, _draws_background(settings), progress)) as session,
        drafting(folder) as draft,
    ):
        plan, paths = plan_for(clip, folder, settings), input_paths(clip, settings)
        plan.check(folder, is_of_a_batch=bool(batch))
        check_free(folder, plan.names, plan.earlier, [*paths, *pictures_used(settings)])
        clear_stale_drafts(draft)
        with (
            closing(Alerts(settings, session.source.warn)) as alerts,
            closing(FileSeparation(session, plan, draft, alerts, paths, batch)) as separation,
        ):
            return separation.run(gate)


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
            check_free(folder, plan.names, plan.earlier, pictures_used(settings))
            gate.open()
            opening = _draws_background(settings), progress, keeper.expectation()
            try:
                with (
                    closing(Session(address, settings, *opening)) as session,
                    closing(StreamSeparation(session, plan, keeper)) as separation,
                ):
                    return separation.run(gate)
            except Exception as error:
                gate.shut()
                keeper.settle_after(error)
                gate.open()
                keeper.alerts.drain()
                raise


def _draws_background(settings: Settings) -> bool:
    return any(output_class(name).needs_background for name in settings.outputs)
