"""Draw regions, ignored areas and zones on a page, and save them as a config file."""

import argparse
import os
import sys
import webbrowser
from pathlib import Path

from bgsub.cli import console
from bgsub.cli.separate import from_config

EXAMPLES = """\
examples:
  bgsub regions door.mp4                       draw, then save door.toml
  bgsub regions door.mp4 --config door.toml    change what was drawn
  bgsub separate door.mp4 --config door.toml   use it"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "bgsub regions INPUT [options]"
    add = parser.add_argument
    add("input", metavar="INPUT", help="a video, a folder of stills, a TIFF or a stream")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="PAGE",
        help="where to write (default: <name>-regions.html)",
    )
    add(
        "--config", type=Path, metavar="FILE.toml", help="start from this file's shapes and options"
    )
    add("--insecure", action="store_true", help="accept a camera's certificate unverified")
    add("--no-open", action="store_true", help="only write the page")
    add("-q", "--quiet", action="store_true", help="no summary; warnings still show")
    parser.set_defaults(output=Path(), config=None, no_open=False, quiet=False)


def run(options: argparse.Namespace) -> int:
    from bgsub.api import input_stem
    from bgsub.pipeline.regions import secret_keys, write_regions_page

    name = input_stem(options.input)
    config = options.config
    page = options.output
    if page.suffix.lower() not in (".html", ".htm"):
        page /= f"{name}-regions.html"
    # By its absolute path, so that the files it names are still found from wherever it is saved.
    earlier = from_config(os.path.abspath(config)) if config else {}
    if "insecure" in options:
        earlier["insecure"] = True
    write_regions_page(options.input, page, earlier, config.name if config else f"{name}.toml")
    for key in secret_keys(earlier):
        console.complain(
            "warning",
            f"{config}: {key.replace('_', '-')} may hold a key, so it is left out of the page; "
            "copy it into the file that you save",
        )
    if not options.no_open and _has_screen():
        webbrowser.open(page.resolve().as_uri())
    if not options.quiet:
        console.say(
            f"Wrote {page}\nDraw there, save the file, and give it to `bgsub separate --config`"
        )
    return console.DONE


def _has_screen() -> bool:
    """Whether there is a screen. Without one, Python would start a text browser in the terminal."""
    return sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
