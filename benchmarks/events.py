"""Events on field clips, beside DVR-Scan's defaults: python -m benchmarks.events

It needs DVR-Scan, in an environment of its own: set DVR_SCAN to its `dvr-scan` program.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from benchmarks.common import BGSUB, footage, print_table, run
from bgsub.options.values import parse_time

Span = tuple[float, float]
Case = dict[str, Any]

LEAST_ACTIVE = 0.8  # of each visit must lie in events
MOST_QUIET = 0.1  # of each quiet spell may


def bgsub_events(clip: Path, options: list[str], scratch: Path) -> list[Span]:
    run(*BGSUB, "separate", clip, "-o", scratch / "out", "--outputs", "events", "--quiet", *options)
    with (scratch / "out/events.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file)
        return [(float(row["start_seconds"]), float(row["end_seconds"])) for row in rows]


def dvr_scan_events(clip: Path, options: list[str], scratch: Path) -> list[Span]:
    if clip.suffix == ".tif":
        clip = as_video(clip, float(options[options.index("--fps") + 1]), scratch / "stack.avi")
    command = [os.environ["DVR_SCAN"], "-i", clip, "--scan-only", "--quiet", "--ignore-user-config"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()
    times = [parse_time("a time from DVR-Scan", one) for one in printed.split(",") if one]
    return list(zip(times[::2], times[1::2], strict=True))


def as_video(stack: Path, rate: float, path: Path) -> Path:
    """DVR-Scan reads no deep pictures, so it gets their whole range in 8 bits, without loss."""
    frames = tifffile.imread(stack).astype(float)
    frames = np.uint8(255 * (frames - frames.min()) / np.ptp(frames))
    size = frames.shape[2], frames.shape[1]
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"FFV1"), rate, size, isColor=False)
    for frame in frames:
        video.write(frame)
    video.release()
    return path


def shares_in(events: list[Span], spans: list[Span]) -> list[float]:
    return [
        sum(max(min(end, last) - max(start, first), 0) for first, last in events) / (end - start)
        for start, end in spans
    ]


def outcome(case: Case, events: list[Span]) -> str:
    least = min(shares_in(events, case.get("active", [])), default=1)
    most = max(shares_in(events, case.get("quiet", [])), default=0)
    faults = []
    if least < LEAST_ACTIVE:
        faults.append(f"misses {1 - least:.0%} of a visit")
    if most > MOST_QUIET:
        faults.append(f"reports {most:.0%} of a quiet spell")
    return "; ".join(faults) or "right"


def row(name: str, case: Case) -> list[str]:
    clip = footage() / "field" / case["file"]
    options = case.get("options", [])
    with tempfile.TemporaryDirectory() as scratch:
        found = [find(clip, options, Path(scratch)) for find in (bgsub_events, dvr_scan_events)]
    return [name, *(outcome(case, events) for events in found)]


if __name__ == "__main__":
    if "DVR_SCAN" not in os.environ:
        sys.exit("set DVR_SCAN to DVR-Scan's `dvr-scan` program")
    cases = json.loads((footage() / "field/cases.json").read_text(encoding="utf-8"))
    rows = [row(name, case) for name, case in cases.items() if {"active", "quiet"} & case.keys()]
    columns = list(zip(*rows, strict=True))[1:]
    totals = [f"{column.count('right')} of {len(rows)}" for column in columns]
    print_table(["clip", "bgsub", "DVR-Scan"], [*rows, ["**right**", *totals]])
