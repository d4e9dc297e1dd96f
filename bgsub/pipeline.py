"""`bgsub.separate` and `bgsub.stream`."""

import os
import re
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from bgsub.analysis.result import Frame
from bgsub.analysis.session import Session
from bgsub.options.addresses import is_stream, is_url, public_name
from bgsub.options.settings import Settings, changed
from bgsub.runtime.progress import Progress, reporter
from bgsub.separation.alerts import Alerts
from bgsub.separation.separation import separate_into
from bgsub.sources.opening import Clip
from bgsub.summary import Summary


def stream(
    clip: Clip, settings: Settings | None = None, **changes: Any
) -> Generator[Frame, None, None]:
    """Yield each frame's `index`, `time`, `image`, `background` and `mask`, writing nothing.

    `clip` is a path, or frames in memory: RGB or grey, in an array or a list. With `join`, it is
    a list of paths or a folder. `changes` are fields of `Settings`. Leaving the loop early frees
    the decoder. Damage is logged as a warning.
    """
    settings = changed(settings, changes)
    with closing(Session(clip, settings, True, lambda *report: None)) as session:
        yield from (
            _with_alerts(session, settings) if settings.on_event else map(Frame, session.results)
        )


def _with_alerts(session: Session, settings: Settings) -> Generator[Frame, None, None]:
    alerts = Alerts(settings.on_event, session, None)
    try:
        with suppress(GeneratorExit):  # the caller has left the loop, which ends the open event
            for result in session.results:
                alerts.tell(session.follow(result))
                yield Frame(result)
        alerts.tell(session.activity.finish())
        alerts.drain()
    finally:
        alerts.abort()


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

    Raises `InputError`, `OutputError` or `SettingsError`, and then leaves no part of a file. A
    damaged input is no error: the summary has `complete` false, and `warnings`. On Ctrl-C the
    files are closed and kept before KeyboardInterrupt goes on.
    """
    settings = changed(settings, changes)
    folder = Path(f"{clip_name(clip)}-bgsub" if output is None else output)
    with reporter(progress) as report:
        return separate_into(clip, folder, settings, report)


def clip_name(clip: Clip) -> str:
    """A name for the clip's results that is safe as a folder's. Parts go by the first."""
    if isinstance(clip, list | tuple) and clip and isinstance(clip[0], str | os.PathLike):
        clip = clip[0]
    if isinstance(clip, str) and (is_stream(clip) or is_url(clip)):
        return re.sub(r"[^\w.]+", "-", public_name(clip).rpartition("://")[2]).strip("-.")[:100]
    if isinstance(clip, str | os.PathLike):
        whole = Path(os.path.abspath(clip))
        return (whole.name if os.path.isdir(whole) else whole.stem).rstrip(". ") or "clip"
    return "frames"
