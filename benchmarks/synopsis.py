"""How short a synopsis is, and how much it hides: python -m benchmarks.synopsis

Both are measured against the truth of a generated recording, and not by bgsub's own masks.
"""

import csv
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import BGSUB, bgr_frames, print_table, time_and_memory
from videos.scenery import Walker
from videos.traffic import RATE, SIZE, film, in_view, light_at, passers_by

MEAN_WAIT = 30  # seconds from one passer-by to the next
MINUTES = 6, 60
SAME_COLOUR = 40  # levels, after two lossy codings
# The bars, for the hour.
LONGEST_SHARE = 0.2
MOST_HIDDEN = 0.1


class Judgement(NamedTuple):
    hidden: float  # the share of the objects' true pixels that lie under others
    shown: float  # the share that have their true colour in the video
    walkers: int  # that have a track in it
    order: float  # the share of pairs of tracks that begin in their true order, or together


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def walkers_by_track(out: Path, walkers: list[Walker]) -> dict[str, Walker]:
    """Each track is the walker that is nearest to the middle one of its boxes."""
    boxes = defaultdict(list)
    for row in rows_of(out / "boxes.csv"):
        boxes[row["track"]].append(
            [int(row[key]) for key in ("frame", "x", "y", "width", "height")]
        )
    found = {}
    for track, own in boxes.items():
        frame, x, y, width, height = own[len(own) // 2]
        feet = np.divide((x + width / 2, y + height), SIZE)
        present = in_view(walkers, frame)
        places = [(np.interp(frame, *zip(*one.path, strict=True)), one.feet) for one in present]
        if present:
            found[track] = present[np.hypot(*(places - feet).T).argmin()]
    return found


def judge(out: Path, walkers: list[Walker], frames: int) -> Judgement:
    rows = rows_of(out / "synopsis.csv")
    by_track = walkers_by_track(out, walkers)
    cast = defaultdict(dict)  # for each frame of the synopsis, by walker and frame of the recording
    for row in (row for row in rows if row["track"] in by_track):
        first, last, start = (
            round(float(row[f"{key}_seconds"]) * RATE)
            for key in ("synopsis_start", "synopsis_end", "start")
        )
        walker = by_track[row["track"]]
        for tick in range(first, last + 1):
            cast[tick][id(walker), start + tick - first] = walker
    total = 0
    visible = 0
    shown = 0
    for tick, picture in enumerate(bgr_frames(out / "synopsis.mp4")):
        covered = np.zeros(SIZE[::-1], bool)
        for (_, frame), walker in cast[tick].items():
            figure = walker.sprite(frame, SIZE)[0]
            solid = figure[..., 3] == 255
            error = picture[solid][:, ::-1] - figure[solid][:, :3] * light_at(frame, frames)
            total += solid.sum()
            shown += (abs(error).max(axis=1) < SAME_COLOUR).sum()
            covered |= solid
        visible += covered.sum()
    real, shifted = (
        np.array([float(row[key]) for row in rows])
        for key in ("start_seconds", "synopsis_start_seconds")
    )
    swapped = ((real[:, None] < real) & (shifted[:, None] > shifted)).sum()
    order = 1 - swapped / max(len(rows) * (len(rows) - 1) / 2, 1)
    with_a_track = {id(walker) for walker in by_track.values()}
    return Judgement(1 - visible / total, shown / total, len(with_a_track), order)


def measure(scratch: Path, minutes: int) -> list[object]:
    walkers = passers_by(60 * minutes, MEAN_WAIT)
    out = scratch / f"out-{minutes}"
    video = film(scratch / f"{minutes}.mp4", walkers, 60 * minutes)
    outputs = "--outputs", "synopsis,digest,events"
    _, memory, _ = time_and_memory(*BGSUB, "separate", video, "-o", out, "-q", *outputs)
    digest, synopsis = (
        sum(1 for _ in bgr_frames(out / name)) / RATE for name in ("digest.mp4", "synopsis.mp4")
    )
    found = judge(out, walkers, 60 * minutes * RATE)
    listed = sorted(row["track"] for row in rows_of(out / "synopsis.csv"))
    if listed != sorted(row["track"] for row in rows_of(out / "tracks.csv")):
        sys.exit("a track is missing from the synopsis, or is there twice")
    meets_bars = synopsis <= LONGEST_SHARE * digest and found.hidden <= MOST_HIDDEN
    return [
        f"{minutes} min",
        f"{found.walkers} of {len(walkers)}",
        f"{digest:.0f} s",
        f"{synopsis:.0f} s",
        f"{synopsis / digest:.2f}",
        *(f"{share:.1%}" for share in (found.hidden, found.shown, found.order)),
        f"{memory:.0f} MB",
        "yes" if meets_bars else "no",
    ]


def main() -> None:
    head = ["recording", "walkers", "digest", "synopsis", "ratio", "hidden", "true colour"]
    with tempfile.TemporaryDirectory() as name:
        rows = (measure(Path(name), minutes) for minutes in MINUTES)
        print_table([*head, "in order", "peak memory", "within the bars"], rows)


if __name__ == "__main__":
    main()
