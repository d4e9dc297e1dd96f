"""Make the pages of stored results again, without analysing any video."""

import argparse
from pathlib import Path

from bgsub.cli import console

EXAMPLES = """\
examples:
  bgsub report door-bgsub        a result folder, of this release or an earlier one
  bgsub report results           a batch, or the folder of `bgsub watch`"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="DIR", type=Path, help="a result folder, or a batch's")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings")
    parser.set_defaults(quiet=False)


def run(options: argparse.Namespace) -> int:
    from bgsub.pipeline.remake import remake_pages

    remade = remake_pages(options.input)
    if not options.quiet:
        for page in remade.pages:
            console.say(f"Wrote {page}")
    return console.DONE if remade.is_complete else console.PARTLY_DONE
