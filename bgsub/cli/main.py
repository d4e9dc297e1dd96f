"""The `bgsub` command."""

import argparse
import ctypes
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from bgsub.cli import console, decompose, evaluate, regions, report, separate, watch
from bgsub.errors import (
    OUT_OF_MEMORY,
    BgsubError,
    SettingsError,
    install_advice,
    is_out_of_memory,
    reason,
)
from bgsub.options.addresses import remember
from bgsub.options.values import unknown
from bgsub.runtime.stopping import STOP_SIGNALS
from bgsub.version import VERSION

M_ARENA_MAX = -8  # in glibc's malloc.h

COMMANDS = {
    "separate": separate,
    "watch": watch,
    "report": report,
    "regions": regions,
    "decompose": decompose,
    "evaluate": evaluate,
}

DESCRIPTION = """\
Find what moves in a video: masks, tracks, events and a clean background.

commands:
  separate    write masks, a background and events for videos or folders of stills
  watch       run several live cameras around the clock, from one file
  report      make the pages of a result folder or a batch again
  regions     draw regions and zones with the mouse, and save them as a config file
  decompose   split a matrix or a video into low-rank L and sparse S
  evaluate    score masks, or a background picture, against the truth"""
EXAMPLES = """\
examples:
  bgsub separate door.mp4
  bgsub separate night.mkv --outputs report
  bgsub separate --help

exit status: 0 done, 1 failed, 2 wrong call, 3 done as far as the input allowed, 130 interrupted"""


def parser_for(command: str) -> console.Parser:
    module = COMMANDS[command]
    parser = console.Parser(
        prog=f"bgsub {command}",
        description=module.__doc__,
        epilog=module.EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # or every prefix of a flag would be a promise
    )
    module.add_arguments(parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    _prepare_process()
    remember(words)
    if words[:1] == ["help"]:
        words = [*words[1:2], "--help"]
    command = _command(words)
    parser = parser_for(command)
    options, extras = parser.parse_known_intermixed_args([_as_file(word) for word in words[1:]])
    parser.refuse_extras(extras)
    subject = _subject(options) or command
    try:
        return int(COMMANDS[command].run(options))
    except SettingsError as error:
        console.complain("error", error)
        return console.WRONG_CALL
    except BgsubError as error:
        console.complain("error", error)
    except OSError as error:
        console.complain("error", f"{error.filename or command}: {reason(error)}")
    except KeyboardInterrupt as interrupt:
        for number in STOP_SIGNALS:  # another would print a traceback as Python shuts down
            signal.signal(number, signal.SIG_DFL)
        console.complain("interrupted", "; ".join(str(interrupt).splitlines()) or "stopped")
        return console.INTERRUPTED
    except Exception as error:
        if advice := install_advice(error):
            console.complain("error", advice)
        elif is_out_of_memory(error):
            console.complain("error", f"{subject}: {OUT_OF_MEMORY}")
        else:
            raise
    return console.FAILED


def _subject(options: argparse.Namespace) -> object:
    """The file that the command is about, for an error that cannot name it itself."""
    given = vars(options)
    return given["inputs"][0] if "inputs" in given else given.get("input") or given.get("matrix")


def _command(words: list[str]) -> str:
    """The first word, once --help, --version and mistakes are dealt with."""
    if words and words[0] in COMMANDS:
        return words[0]
    parser = console.Parser(
        prog="bgsub",
        usage="bgsub COMMAND [options]",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bgsub {VERSION}")
    parser.parse_known_args(words[:1])
    if not words:
        parser.print_help(sys.stderr)
        sys.exit(console.WRONG_CALL)
    if os.path.exists(words[0]):
        parser.error(f"a command must come first: bgsub separate {words[0]}")
    parser.error(str(unknown("command", words[0], COMMANDS)))


def _as_file(word: str) -> str:
    """Let a file whose name starts with a dash through as a file."""
    is_file = word.startswith("-") and "." in word and os.path.exists(word)
    return os.path.join(os.curdir, word) if is_file else word


def _prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    if sys.platform == "linux":
        # With a heap each, threads cannot reuse what the others free: some 30 MB more at 1080p.
        with suppress(AttributeError):  # musl has one heap anyway
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
    warnings.filterwarnings("ignore", module=r"PIL\.")  # bgsub reports bad pictures itself
    logger = logging.getLogger("bgsub")
    logger.handlers = [console.WarningLines()]
    logger.propagate = False
