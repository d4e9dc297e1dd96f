"""Separate videos, folders of stills or TIFF stacks into background and moving foreground."""

import argparse
import logging
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args, get_type_hints

from bgsub.cli import console
from bgsub.errors import InputError, SettingsError, quoted
from bgsub.options.addresses import is_stream, remember
from bgsub.options.settings import (
    ALERT_KINDS,
    CAMERAS,
    NAMES,
    NUISANCES,
    OUTPUT_NAMES,
    Settings,
    settings_of,
)
from bgsub.options.values import check_number

if TYPE_CHECKING:
    from bgsub.outputs.pages.batch import Outcome


class Invocation(NamedTuple):
    """The options that are the command's own, and no part of `Settings`."""

    output: str | None = None
    quiet: bool = False
    recursive: bool = False
    jobs: int | None = None
    scheduler: str | None = None


COMMAND_OPTIONS = get_type_hints(Invocation)
FILE_SUFFIXES = (".mp4", ".mkv", ".avi", ".mov", ".webm", ".gif", ".png", ".jpg", ".csv", ".html")
EXAMPLES = """\
examples:
  bgsub separate door.mp4                        masks, background and events in door-bgsub/
  bgsub separate door.mp4 --outputs preview      a video to judge the masks by
  bgsub separate night.mkv --outputs report --ignore 0,0,400,40
  bgsub separate stills/ --fps 2 --start 10:00
  bgsub separate archive/ --recursive --jobs 4 -o results
  bgsub separate night/ --join --outputs report,digest
  bgsub separate --live rtsp://camera/stream --outputs report --on-event ./notify

A TIME is seconds, 1m30s or HH:MM:SS.mmm. A SHAPE is X,Y,WIDTH,HEIGHT, a polygon
X1,Y1,X2,Y2,X3,Y3,... or a mask picture, in the pixels that a player shows. `bgsub regions INPUT`
lets you draw them."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "bgsub separate INPUT... [options]"
    default = Settings()
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a video, a folder of stills, a TIFF or a wildcard",
    )
    add("-o", "--output", metavar="DIR", help="where to write (default: <name>-bgsub)")
    add(
        "--outputs",
        action="append",
        metavar="LIST",
        help=f"all, or any of {', '.join(OUTPUT_NAMES)} (default: {','.join(default.outputs)})",
    )
    add(
        "--annotate",
        action=argparse.BooleanOptionalAction,
        help="draw the time and boxes into clips and the digest (default: the digest only)",
    )
    add("--overwrite", action="store_true", help="replace earlier results")
    add("-q", "--quiet", action="store_true", help="no progress or summary; warnings still show")
    add("--config", metavar="FILE.toml", help="options from a file; the command line wins")
    add("--threads", type=int, metavar="N", help="cores to use (default: all, up to 8)")

    add = parser.add_argument_group("masks").add_argument
    add(
        "--sensitivity", type=float, metavar="X", help="above 1 finds fainter things, below 1 fewer"
    )
    add("--min-area", type=int, metavar="PIXELS", help="drop smaller objects")
    add("--background", metavar="PICTURE", help="a picture of the empty scene")
    add(
        "--absorb",
        metavar="TIME",
        help=f"a still thing is background after this, or 'never' (default: {default.absorb:g})",
    )
    add("--region", action="append", metavar="SHAPE", help="look only here; repeatable")
    add("--ignore", action="append", metavar="SHAPE", help="never look here; repeatable")

    add("--camera", metavar="|".join(CAMERAS), help="whether it pans or zooms (default: auto)")

    add = parser.add_argument_group("time").add_argument
    add("--start", metavar="TIME", help="begin here")
    add("--end", metavar="TIME", help="stop here")
    add("--every", type=int, metavar="N", help="use every Nth frame")
    add("--fps", type=float, metavar="RATE", help="replaces the input's own times")
    add("--clock", metavar="DATETIME", help="of the first frame, such as 2026-03-14T21:30:00")

    add = parser.add_argument_group("events").add_argument
    add(
        "--min-event",
        metavar="TIME",
        help=f"how long one object must be seen (default: {default.min_event:g})",
    )
    add("--merge-gap", metavar="TIME", help=f"the longest pause (default: {default.merge_gap:g})")
    add("--padding", metavar="TIME", help=f"added before and after (default: {default.padding:g})")

    add(
        "--zone", action="append", metavar="NAME=SHAPE", help="an area that events name; repeatable"
    )
    add("--min-travel", type=float, metavar="PIXELS", help="objects that travel less make no event")
    add("--max-area", type=int, metavar="PIXELS", help="larger objects make no event")
    add(
        "--keep",
        action="append",
        metavar="LIST",
        help=f"let these make events too: {', '.join(NUISANCES)}",
    )
    add(
        "--on-event",
        metavar="COMMAND",
        help="run as each event starts and ends, with JSON as input",
    )
    add(
        "--alerts",
        action="append",
        metavar="KINDS",
        help=f"what it is told of: {', '.join(ALERT_KINDS)} (default: {','.join(default.alerts)})",
    )

    add = parser.add_argument_group("live").add_argument
    add(
        "--live",
        action="store_true",
        help="use only past frames; INPUT may be -, camera:0 or a URL",
    )
    add(
        "--reconnect",
        metavar="TIME",
        help=f"retry a lost stream this long, or 'forever' (default: {default.reconnect:g})",
    )

    add(
        "--segment",
        metavar="TIME",
        help=f"a stream's longest video or event (default: {default.segment:g})",
    )
    add("--max-disk", metavar="SIZE", help="keep a stream's folder within this, such as 20G")
    add("--max-age", metavar="TIME", help="delete a stream's results after this, such as 30d")
    add("--insecure", action="store_true", help="accept a camera's certificate unverified")

    add = parser.add_argument_group("many inputs").add_argument
    add("--join", action="store_true", help="the inputs are consecutive parts of one recording")
    add("--recursive", action="store_true", help="search folders for videos and photographs")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="inputs at a time, each in a process (default: the cores)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(given: argparse.Namespace) -> int:
    options = vars(given)
    words = options.pop("inputs")
    if "config" in options:
        for name, value in from_config(options.pop("config")).items():
            options.setdefault(name, value)
    remember(options.values())
    command = Invocation(**{name: options.pop(name) for name in COMMAND_OPTIONS if name in options})
    check_number("jobs", command.jobs, least=1, whole=True)
    settings = settings_of(options)
    _check_output(command.output)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or unused threads spin as it loads
    from bgsub.media.ffmpeg.contents import inspector_ready

    with inspector_ready(words):
        return _run_all(words, settings, command)


def _run_all(words: list[str], settings: Settings, command: Invocation) -> int:
    from bgsub.api import input_stem
    from bgsub.workers.batch_inputs import expand, footage_in, omissions, search_folders

    output = Path(command.output) if command.output else None
    if settings.join and (command.scheduler or (command.jobs or 1) > 1):
        raise SettingsError("--join makes one input of all, so it takes no --jobs or --scheduler")
    named = expand(words)
    is_batch = not settings.join and bool(len(named) > 1 or command.recursive or command.scheduler)
    # A folder that is read as one clip tells for itself what it leaves out.
    searched = search_folders(named, output) if is_batch or command.recursive else {}
    inputs = footage_in(named, searched, settings.join) if command.recursive else named
    omitted = omissions(searched, inputs)
    if not inputs:
        causes = [omission.warning for omission in omitted] or [", ".join(words)]
        raise InputError(f"{'; '.join(causes)}: found nothing to read")
    for omission in omitted:
        console.complain("warning", omission.warning)
    if is_batch:
        if any(map(is_stream, inputs)):
            raise SettingsError("a stream cannot be part of a batch; use `bgsub watch` for several")
        name = input_stem(words[0]) if len(words) == 1 and Path(words[0]).exists() else "batch"
        is_complete = _run_batch(inputs, output or Path(f"{name}-bgsub"), settings, command)
    elif settings.join:
        name = input_stem(words[0] if os.path.isdir(words[0]) else inputs)
        is_complete = _run_one(inputs, output or Path(f"{name}-bgsub"), settings, command)
    else:
        is_complete = _run_one(inputs[0], output, settings, command)
    is_complete &= not any(omission.is_loss for omission in omitted)
    return console.DONE if is_complete else console.PARTLY_DONE


def _run_one(clip: Any, folder: Path | None, settings: Settings, command: Invocation) -> bool:
    """Separate one input, and return whether it is complete."""
    from bgsub.api import input_stem, separate
    from bgsub.media.listing import NoPicturesError
    from bgsub.pipeline.summary import for_terminal

    try:
        summary = separate(clip, folder, settings, progress=console.shows_bars(command.quiet))
    except NoPicturesError as error:
        raise InputError(f"{error}; use --recursive to search it, or --join") from None
    if not command.quiet:
        console.say(f"{input_stem(clip)}: {for_terminal(summary)}")
    return summary.complete


def _check_output(output: str | None) -> None:
    listed = str(output).split(",")
    if len(listed) > 1 and set(listed) <= set(OUTPUT_NAMES):
        raise SettingsError(f"--output is a folder; did you mean --outputs {output}?")
    if output and output.lower().endswith(FILE_SUFFIXES) and not os.path.isdir(output):
        raise SettingsError(
            f"{output}: --output is a folder, not a file; use -o {os.path.splitext(output)[0]}, "
            "and choose its files with --outputs"
        )


def from_config(path: str) -> dict[str, object]:
    from bgsub.options.config import read_config

    options = read_config(Path(path), [*NAMES, *COMMAND_OPTIONS])
    try:
        for name, hint in COMMAND_OPTIONS.items():
            kinds = get_args(hint) or (hint,)
            if name in options and type(options[name]) not in kinds:
                raise SettingsError(f"{name} cannot be {quoted(options[name])}")
        settings_of({name: options[name] for name in NAMES if name in options})
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return options


def _run_batch(inputs: list[str], folder: Path, settings: Settings, command: Invocation) -> bool:
    """Run a batch, and return whether every input is complete."""
    from bgsub.runtime import notices
    from bgsub.runtime.progress import reporter
    from bgsub.workers.batch import run_batch

    notices.logger.setLevel(logging.ERROR)  # an input's warnings come with its outcome
    tally: Counter[str] = Counter()
    with reporter(console.shows_bars(command.quiet), unit="file") as progress:

        def report(outcome: "Outcome") -> None:
            tally[outcome.status] += 1
            if outcome.message:
                console.complain(
                    "error" if outcome.status == "failed" else "warning", outcome.message
                )
            progress("separating", tally.total(), len(inputs))

        progress("separating", 0, len(inputs))
        outcomes = run_batch(inputs, folder, settings, command.jobs, command.scheduler, report)
    if not command.quiet:
        console.say(
            f"{len(inputs)} inputs: " + ", ".join(f"{n} {status}" for status, n in tally.items())
        )
        console.say(f"Wrote to {folder}: a folder for each input, summary.csv, index.html")
        console.say(f"Next, open {folder / 'index.html'}")
    return all(one.complete for one in outcomes)
