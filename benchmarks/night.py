"""A security camera's night, beside decoding it: python -m benchmarks.night [formats files day]

`formats` needs DVR-Scan, in an environment of its own: set DVR_SCAN to its `dvr-scan` program.
`day` takes the hours of footage as a further word, and needs Linux.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.archives import EMPTY_HALLWAY, FIRST_VISITOR, hallway
from benchmarks.common import BGSUB, ffmpeg, print_table, run, seconds, time_and_memory

RATE = 25
KEY_FRAMES = 50
PIECE_SECONDS = 10
VISIT_SECONDS = 7  # after that, the next visitor would come in
# Each minute is six pieces. The flight lasts 0.8 s, and lies wholly between two key frames.
BUSY_MINUTE = ("idle", "idle", "visit", "idle", "flight", "idle")
IDLE_MINUTE = ("idle",) * 6
NIGHT = (BUSY_MINUTE, IDLE_MINUTE, IDLE_MINUTE) * 2 + (BUSY_MINUTE,)
BUSY_EVERY = 10  # minutes, in a day of files
FEW_FILES = 10
WEEK_HOURS = 7 * 24

EVENTS = ("--outputs", "events")
LONG_EVENTS = (*EVENTS, "--min-event", "2")
PEER_QUICKLY = ("--downscale-factor", "4", "--frame-skip", "3", "--bg-subtractor", "CNT")


class Camera(NamedTuple):
    name: str
    height: int
    encoding: str


_H264 = "-c:v libx264 -preset veryfast -sc_threshold 0 -b:v"
_H265 = "-c:v libx265 -preset superfast -x265-params scenecut=0:open-gop=0:log-level=0 -b:v"
CAMERAS = (
    Camera("1080p, H.264", 1080, f"{_H264} 4M"),
    Camera("1080p, H.265", 1080, f"{_H265} 2M"),
    Camera("4K, H.264", 2160, f"{_H264} 12M"),
)


def film_pieces(camera: Camera, folder: Path) -> None:
    """The empty hallway, a visit and a small bird's flight, each with a sensor's noise."""
    height = camera.height
    shaping = f"setpts=N/{RATE}/TB,scale=-2:{height},noise=alls=5:allf=t"
    bird = f"color=0x202020:{height // 30}x{height // 30}:{RATE}"
    path = "x=W/6+(t-4.6)*W/2:y=H/4:enable='between(t,4.6,5.4)'"
    pieces = {
        "idle": (f"{EMPTY_HALLWAY},{shaping}", PIECE_SECONDS),
        "visit": (f"{FIRST_VISITOR},{shaping}", VISIT_SECONDS),
        "flight": (
            f"{EMPTY_HALLWAY},{shaping}[hall];{bird}[bird];[hall][bird]overlay={path}",
            PIECE_SECONDS,
        ),
    }
    for name, (filters, length) in pieces.items():
        frames = "-r", RATE, "-frames:v", RATE * length, "-pix_fmt", "yuv420p"
        encoding = *camera.encoding.split(), "-bf", 0, "-g", KEY_FRAMES
        ffmpeg(
            "-i", hallway(), "-filter_complex", filters, *frames, *encoding, folder / f"{name}.mp4"
        )


def recording(path: Path, *minutes: tuple[str, ...]) -> Path:
    """The pieces that lie beside `path`, put together."""
    listing = path.with_suffix(".txt")
    listing.write_text("".join(f"file {name}.mp4\n" for minute in minutes for name in minute))
    ffmpeg("-f", "concat", "-i", listing, "-c", "copy", "-map_metadata", -1, path)
    return path


def length_of(*minutes: tuple[str, ...]) -> int:
    names = [name for minute in minutes for name in minute]
    return sum(VISIT_SECONDS if name == "visit" else PIECE_SECONDS for name in names)


def decoding_seconds(video: Path) -> float:
    return seconds(partial(ffmpeg, "-i", video, "-f", "null", "-"))


def separate(source: Path, out: Path, *words: str) -> tuple[float, int]:
    """The seconds that bgsub takes, and the events that it finds."""
    taken = seconds(
        partial(run, *BGSUB, "separate", source, "-o", out, "-q", "--overwrite", *words)
    )
    return taken, events_in(out)


def events_in(out: Path) -> int:
    tables = (path.read_text().splitlines() for path in out.rglob("events.csv"))
    return sum(len(list(csv.DictReader(lines))) for lines in tables)


def peer_cell(minute: Path, decoding: float, *words: str) -> str:
    """The peer takes as long over any frame, so it is given one busy minute."""
    command = [os.environ["DVR_SCAN"], "-i", minute, "--scan-only", "--quiet", *words]
    start = time.perf_counter()
    times = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    ratio = (time.perf_counter() - start) / decoding
    return f"{ratio:.2f} ({times.count(':') // 4} of 2)"


def format_rows(scratch: Path) -> Iterator[list[str]]:
    visits = NIGHT.count(BUSY_MINUTE)
    for camera in CAMERAS:
        film_pieces(camera, scratch)
        night = recording(scratch / "night.mp4", *NIGHT)
        decoding = decoding_seconds(night)
        cells = []
        for words, wanted in ((LONG_EVENTS, visits), (EVENTS, 2 * visits), ((), 2 * visits)):
            own, events = separate(night, scratch / "out", *words)
            cells.append(f"{own / decoding:.2f} ({events} of {wanted})")
        minute = recording(scratch / "minute.mp4", BUSY_MINUTE)
        share = length_of(BUSY_MINUTE) / length_of(*NIGHT)
        cells += [peer_cell(minute, share * decoding, *words) for words in ((), PEER_QUICKLY)]
        yield [camera.name, f"{decoding:.0f} s", *cells]


class Card(NamedTuple):
    """A recorder's files of a minute, which are named for when they begin."""

    folder: Path
    length: int  # seconds of footage
    decoding: float  # seconds that decoding it takes
    visits: int

    def pace(self, taken: float) -> list[str]:
        """A run's time as a multiple of decoding, and for a week of such footage."""
        return [f"{taken / self.decoding:.2f}", f"{taken / self.length * WEEK_HOURS:.1f} h"]


def filled_card(scratch: Path, count: int) -> Card:
    film_pieces(CAMERAS[0], scratch)
    files = {
        kind: recording(scratch / f"{number}.mp4", kind)
        for number, kind in enumerate((IDLE_MINUTE, BUSY_MINUTE))
    }
    minutes = [IDLE_MINUTE if number % BUSY_EVERY else BUSY_MINUTE for number in range(count)]
    folder = scratch / "card"
    folder.mkdir()
    clock = datetime(2026, 3, 1)
    for minute in minutes:
        (folder / f"{clock:%Y%m%d_%H%M%S}.mp4").hardlink_to(files[minute])
        clock += timedelta(seconds=length_of(minute))
    decoding = sum(minutes.count(kind) * decoding_seconds(path) for kind, path in files.items())
    return Card(folder, length_of(*minutes), decoding, minutes.count(BUSY_MINUTE))


def file_rows(scratch: Path) -> Iterator[list[str]]:
    card = filled_card(scratch, FEW_FILES)
    for way in ("--join", "--recursive"):
        for words, wanted in ((LONG_EVENTS, card.visits), (EVENTS, 2 * card.visits)):
            taken, events = separate(card.folder, scratch / f"out{way}", way, *words)
            yield [f"`{' '.join([way, *words])}`", f"{events} of {wanted}", *card.pace(taken)]


def day_rows(scratch: Path, hours: float) -> Iterator[list[object]]:
    count = round(60 * hours)
    card = filled_card(scratch, count)
    out = scratch / "out"
    words = "separate", card.folder, "--join", "-o", out, "-q", *LONG_EVENTS
    taken, _, memory = time_and_memory(*BGSUB, *words)
    found = f"{events_in(out)} of {card.visits}"
    yield [count, found, f"{taken / 60:.1f} min", *card.pace(taken), f"{memory:.0f} MB"]


def main(words: list[str]) -> None:
    own = ["events of 2 s", "events", "default outputs"]
    pace = ["times decoding", "a week"]
    hours = float(words[-1]) if words[-1][0].isdigit() else 24
    tables = {
        "formats": (
            ["camera", "decoding alone", *own, "DVR-Scan", "DVR-Scan, for speed"],
            format_rows,
        ),
        "files": (["options", "found", *pace], file_rows),
        "day": (["files", "found", "time", *pace, "all processes"], partial(day_rows, hours=hours)),
    }
    for word, (head, rows) in tables.items():
        if word in words:
            with tempfile.TemporaryDirectory() as name:
                print_table(head, rows(Path(name)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["formats", "files", "day"])
