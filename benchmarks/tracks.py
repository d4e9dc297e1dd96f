"""Boxes and identities against true tracks: python -m benchmarks.tracks"""

import csv
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import bgsub
from benchmarks.common import footage, print_table
from bgsub.objects import linking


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
    together, hits = np.zeros((int(ours[:, 0].max()) + 1, int(theirs[:, 0].max()) + 1)), 0.0
    for frame in truth.keys() & found.keys():
        first, second = (linking.corners(one[frame][:, 1:]) for one in (truth, found))
        rows, columns = linking.touching(first, second)
        common = linking.common_areas(first[rows], second[columns])
        same = np.zeros((len(first), len(second)))
        same[rows, columns] = 3 * common >= linking.areas(first[rows]) + linking.areas(
            second[columns]
        )
        hits += best_total(same)
        together[np.ix_(truth[frame][:, 0].astype(int), found[frame][:, 0].astype(int))] += same
    return 2 * hits / (len(ours) + len(theirs)), 2 * best_total(together) / (
        len(ours) + len(theirs)
    )


def row(clip: Path, live: bool) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        bgsub.separate(clip / "input.mp4", folder, outputs="events", live=live)
        figures = measures(
            boxes_by_frame(clip / "tracks.csv"), boxes_by_frame(Path(folder, "boxes.csv"))
        )
    return [clip.name + ", live" * live, *(f"{figure:.2f}" for figure in figures)]


if __name__ == "__main__":
    clips = [truth.parent for truth in sorted(footage().glob("tracks/*/tracks.csv"))]
    print_table(
        ["clip", "F of boxes", "IDF1"],
        (row(clip, live) for clip in clips for live in (False, True)),
    )
