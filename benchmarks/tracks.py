"""Boxes and identities against true tracks: python -m benchmarks.tracks"""

import csv
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import bgsub
from benchmarks.common import ffmpeg, footage, print_table
from bgsub.tracking import bbox

# One meeting that goes the other way moves IDF1 by 0.05, so a single run says little.
QUALITIES = (18, 20, 22, 24, 26)  # x264's, for copies of each clip


def boxes_by_frame(path: Path) -> dict[int, np.ndarray]:
    """Rows of track, x, y, width and height."""
    frames = defaultdict(list)
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            frames[int(row["frame"])].append(
                [float(row[key]) for key in ("track", "x", "y", "width", "height")]
            )
    return {frame: np.array(rows) for frame, rows in frames.items()}


def best_total(table: np.ndarray) -> float:
    return table[linear_sum_assignment(table, maximize=True)].sum()


def measures(truth: dict[int, np.ndarray], found: dict[int, np.ndarray]) -> tuple[float, float]:
    """The F-measure of boxes, and IDF1. Boxes match at an intersection over union of a half."""
    ours, theirs = (np.vstack(list(one.values())) for one in (truth, found))
    together = np.zeros((int(ours[:, 0].max()) + 1, int(theirs[:, 0].max()) + 1))
    hits = 0.0
    for frame in truth.keys() & found.keys():
        first, second = (bbox.corners(one[frame][:, 1:]) for one in (truth, found))
        rows, columns = bbox.touching(first, second)
        common = bbox.common_areas(first[rows], second[columns])
        same = np.zeros((len(first), len(second)))
        same[rows, columns] = 3 * common >= bbox.areas(first[rows]) + bbox.areas(second[columns])
        hits += best_total(same)
        together[np.ix_(truth[frame][:, 0].astype(int), found[frame][:, 0].astype(int))] += same
    mean_count = (len(ours) + len(theirs)) / 2
    return hits / mean_count, best_total(together) / mean_count


def scored(video: Path, truth: Path, live: bool) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        bgsub.separate(video, folder, outputs="events", live=live)
        return measures(boxes_by_frame(truth), boxes_by_frame(Path(folder, "boxes.csv")))


def rows(truth: Path) -> Iterator[list[str]]:
    video = truth.with_name("input.mp4")
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder, f"{quality}.mp4") for quality in QUALITIES]
        for copy, quality in zip(copies, QUALITIES, strict=True):
            ffmpeg("-i", video, "-c:v", "libx264", "-preset", "veryfast", "-crf", quality, copy)
        for live in (False, True):
            own = (f"{figure:.3f}" for figure in scored(video, truth, live))
            figures = np.array([scored(copy, truth, live) for copy in copies]).T
            ranges = (f"{one.min():.2f} to {one.max():.2f}" for one in figures)
            name = f"{truth.parent.name}, live" if live else truth.parent.name
            yield [name, *own, *ranges]


if __name__ == "__main__":
    truths = sorted(footage().glob("tracks/*/tracks.csv"))
    head = ["clip", "F of boxes", "IDF1", "F on five copies", "IDF1 on them"]
    print_table(head, (row for truth in truths for row in rows(truth)))
