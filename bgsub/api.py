"""`bgsub.separate` and `bgsub.stream`."""

import os
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

from bgsub.media.feeds.stream import Stream
from bgsub.media.opening import Clip
from bgsub.options.addresses import is_stream, is_url, public_name, stream_tag
from bgsub.options.settings import Settings, changed
from bgsub.outputs.result import Frame, Result
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.pipeline.finding import warn_of_left_out
from bgsub.pipeline.loop import AlertsOnly, run
from bgsub.pipeline.start import separate_into
from bgsub.pipeline.summary import Summary
from bgsub.runtime.progress import Progress, reporter, silent
from bgsub.store.folder import is_locked
from bgsub.store.manifest import manifest_if_readable

LONGEST_STEM = 100  # characters of a URL in a folder's name, which file systems limit


def stream(
    clip: Clip, settings: Settings | None = None, **changes: Any
) -> Generator[Frame, None, None]:
    """Yield each frame's `index`, `time`, `image`, `background` and `mask`, writing nothing.

    `clip` is a path, or frames in memory: RGB or grey, in an array or a list. With `join`, it is
    a list of paths or a folder. `changes` are fields of `Settings`. Leaving the loop early frees
    the decoder. Damage is logged as a warning.
    """
    settings = changed(settings, changes)
    with closing(Analysis(clip, settings, draws_background=True, progress=silent)) as analysis:
        warn_of_left_out(analysis.source, clip, settings.join)
        alerts = Alerts(settings, analysis.source.warn, isinstance(analysis.source, Stream))
        policy = AlertsOnly(analysis, alerts)
        with closing(alerts), closing(run(analysis, analysis.signals, policy)) as results:
            yield from (Frame(one) for one in results if isinstance(one, Result))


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
    folder = _default_folder(clip) if output is None else Path(output)
    with reporter(progress) as report:
        return separate_into(clip, folder, settings, report)


def _default_folder(clip: Clip) -> Path:
    """`<name>-bgsub`, with a tag added if another stream of that host has the folder."""
    stem = input_stem(clip)
    plain = Path(f"{stem}-bgsub")
    if not (isinstance(clip, str) and is_url(clip)):
        return plain
    for folder in sorted(Path().glob(f"{stem}-*bgsub")):  # earlier releases added the path too
        if (owner := manifest_if_readable(folder)) and owner.belongs_to_stream(clip):
            return folder
    tagged = Path(f"{stem}-{stream_tag(clip)[:8]}-bgsub")
    is_taken = manifest_if_readable(plain) or is_locked(plain)
    return tagged if is_taken or tagged.exists() else plain


def input_stem(clip: Clip) -> str:
    """A name for the clip's results that is safe as a folder's. Parts go by the first."""
    if isinstance(clip, list | tuple) and clip and isinstance(clip[0], str | os.PathLike):
        clip = clip[0]
    if isinstance(clip, str) and (is_stream(clip) or is_url(clip)):
        without_scheme = public_name(clip).rpartition("://")[2]
        return re.sub(r"[^\w.]+", "-", without_scheme).strip("-.")[:LONGEST_STEM]
    if isinstance(clip, str | os.PathLike):
        whole = Path(os.path.abspath(clip))
        name = whole.name if os.path.isdir(whole) else whole.stem
        return name.rstrip(". ") or "clip"  # Windows drops dots and spaces at a name's end
    return "frames"
