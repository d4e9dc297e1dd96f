"""Separate videos, folders of stills or TIFF stacks into background and moving foreground."""

import argparse
import logging
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bgsub.cli import console
from bgsub.errors import SettingsError
from bgsub.options.addresses import is_stream
from bgsub.options.checks import check_number
from bgsub.options.output_names import OUTPUT_NAMES
from bgsub.options.settings import NAMES, Settings

if TYPE_CHECKING:
    from bgsub.batch.task import Outcome

COMMAND_OPTIONS: dict[str, type] = {
    "output": str,
    "quiet": bool,
    "recursive": bool,
    "jobs": int,
    "scheduler": str,
}
EXAMPLES = """\
examples:
  bgsub separate door.mp4                        masks, background and events in door-bgsub/
  bgsub separate door.mp4 --outputs preview      a video to judge the masks by
  bgsub separate night.mkv --outputs report --ignore 0,0,400,40
  bgsub separate stills/ --fps 2 --start 10:00
  bgsub separate archive/ --recursive --jobs 4 -o results
  bgsub separate --live rtsp://camera/stream --outputs events,clips

A TIME is seconds or HH:MM:SS.mmm. A SHAPE is X,Y,WIDTH,HEIGHT, a polygon X1,Y1,X2,Y2,X3,Y3,...
or a mask picture, in the pixels that a player shows."""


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
        metavar="LIST",
        help=f"any of {', '.join(OUTPUT_NAMES)} (default: {','.join(default.outputs)})",
    )
    add("--overwrite", action="store_true", help="replace earlier results")
    add("-q", "--quiet", action="store_true", help="no progress or summary; warnings still show")
    add("--config", metavar="FILE.toml", help="options from a file; the command line wins")
    add("--threads", type=int, metavar="N", help="limit the threads that decode and encode")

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

    add = parser.add_argument_group("time").add_argument
    add("--start", metavar="TIME", help="begin here")
    add("--end", metavar="TIME", help="stop here")
    add("--every", type=int, metavar="N", help="use every Nth frame")
    add("--fps", type=float, metavar="RATE", help="the rate of stills (default: 25)")

    add = parser.add_argument_group("events").add_argument
    add("--min-event", metavar="TIME", help=f"the least movement (default: {default.min_event:g})")
    add("--merge-gap", metavar="TIME", help=f"the longest pause (default: {default.merge_gap:g})")
    add("--padding", metavar="TIME", help=f"added before and after (default: {default.padding:g})")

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

    add = parser.add_argument_group("many inputs").add_argument
    add("--recursive", action="store_true", help="search folders for videos")
    add("--jobs", type=int, metavar="N", help="inputs at a time, each in a process")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(given: dict[str, Any]) -> int:
    words = given.pop("inputs")
    options = _from_config(given.pop("config")) | given if "config" in given else given
    command = {name: options.pop(name, None) for name in COMMAND_OPTIONS}
    check_number("jobs", command["jobs"], least=1, whole=True)
    settings = Settings(**options)
    if len(listed := str(command["output"]).split(",")) > 1 and set(listed) <= set(OUTPUT_NAMES):
        raise SettingsError(f"--output is a folder; did you mean --outputs {command['output']}?")

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or unused threads spin as it loads
    from bgsub.batch.inputs import expand
    from bgsub.pipeline import clip_name, separate

    output = Path(command["output"]) if command["output"] else None
    inputs = expand(words, bool(command["recursive"]), output)
    if len(inputs) > 1 or command["recursive"] or command["scheduler"]:
        if any(map(is_stream, inputs)):
            raise SettingsError("a stream cannot be part of a batch; run one bgsub for each")
        name = clip_name(words[0]) if len(words) == 1 and Path(words[0]).exists() else "batch"
        return _run_batch(inputs, output or Path(f"{name}-bgsub"), settings, command)
    summary = separate(inputs[0], output, settings, progress=not command["quiet"])
    if not command["quiet"]:
        print(f"{clip_name(inputs[0])}: {summary}")
    return console.DONE if summary.complete else console.PARTLY_DONE


def _from_config(path: str) -> dict[str, Any]:
    from bgsub.options.config import read_config

    options = read_config(Path(path), [*NAMES, *COMMAND_OPTIONS])
    try:
        for name, kind in COMMAND_OPTIONS.items():
            if name in options and type(options[name]) is not kind:
                raise SettingsError(f"{name} cannot be {options[name]!r}")
        Settings(**{name: value for name, value in options.items() if name not in COMMAND_OPTIONS})
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return options


def _run_batch(inputs: list[str], folder: Path, settings: Settings, command: dict[str, Any]) -> int:
    from bgsub.batch.runner import run_batch
    from bgsub.runtime.progress import reporter

    logging.getLogger("bgsub").setLevel(logging.ERROR)  # warnings come with each outcome
    tally: Counter[str] = Counter()
    with reporter(not command["quiet"], unit="file") as progress:

        def report(outcome: "Outcome") -> None:
            tally[outcome.status] += 1
            if outcome.message:
                console.complain(
                    "error" if outcome.status == "failed" else "warning", outcome.message
                )
            progress("separating", tally.total(), len(inputs))

        progress("separating", 0, len(inputs))
        outcomes = run_batch(
            inputs, folder, settings, command["jobs"] or 1, command["scheduler"], report
        )
    if not command["quiet"]:
        print(f"{len(inputs)} inputs: " + ", ".join(f"{n} {status}" for status, n in tally.items()))
        print(f"Wrote to {folder}: a folder for each input, summary.csv, index.html")
    return console.DONE if all(one.complete for one in outcomes) else console.PARTLY_DONE
