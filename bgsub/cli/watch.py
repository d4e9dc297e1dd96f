"""Run several live cameras around the clock, each into a folder of its name."""

import argparse
import os
from pathlib import Path

from bgsub.cli import console

EXAMPLES = """\
example:
  bgsub watch cameras.toml -o recordings         then open recordings/index.html

cameras.toml has the keys of a config file. Those at the top hold for every camera, and ${NAME} is
taken from the environment:

  max-disk = "50G"
  on-event = "./notify.sh"

  [cameras.door]
  input = "rtsp://viewer:${DOOR_PASSWORD}@door.example/stream"

  [cameras.yard]
  input = "rtsp://yard.example/stream"
  min-event = 2"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="CAMERAS.toml", type=Path, help="the cameras and their options")
    add("-o", "--output", metavar="DIR", type=Path, help="where to write (default: <name>-bgsub)")
    add("-q", "--quiet", action="store_true", help="print only warnings")
    parser.set_defaults(output=None, quiet=False)


def run(options: argparse.Namespace) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or unused threads spin as it loads
    from bgsub.workers.camera_config import read_cameras
    from bgsub.workers.supervisor import NAME, check_folders, watch_cameras

    cameras = read_cameras(options.input)
    folder = options.output or Path(f"{options.input.stem}-bgsub")
    check_folders(cameras, folder)
    if not options.quiet:
        console.say(f"Watching {', '.join(one.name for one in cameras)}; open {folder / NAME}")
    watch_cameras(cameras, folder)
    return console.DONE
