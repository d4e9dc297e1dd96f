"""bgsub beside its peers: python -m benchmarks.speed [command live events objects]

`events` needs DVR-Scan, in an environment of its own: set DVR_SCAN to its `dvr-scan` program.
"""

import itertools
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np

import bgsub
from benchmarks import mog2_loop
from benchmarks.common import (
    BGSUB,
    REPEATS,
    bgr_frames,
    ffmpeg,
    footage,
    median_seconds,
    print_table,
    run,
    seconds,
)
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.runtime.machine import frugal_libraries
from bgsub.runtime.progress import silent
from bgsub.tracking.tracker import Tracker

LIVE_FRAMES = 600
SWARM_SIZE = (1200, 900)
SWARM_FRAMES = 100
DISC_RADIUS = 7  # pixels
DISC_STEP = 5  # pixels in each frame
PAN = "scale=1152:-2,crop=768:432:x='192+190*sin(n/40)':y='200+150*sin(n/65)'"


def command_rows(videos: dict[str, Path], scratch: Path) -> Iterator[list[str]]:
    for label, video in videos.items():
        separate = partial(
            run, *BGSUB, "separate", video, "-o", scratch / "out", "-q", "--overwrite"
        )
        peer, masks, defaults = median_seconds(
            partial(run, sys.executable, mog2_loop.__file__, video, scratch / "peer.mkv"),
            partial(separate, "--outputs", "mask"),
            separate,
        )
        for work, own in (("to `mask.mkv`", masks), ("default outputs", defaults)):
            yield [f"{label}, {work}", f"{peer:.1f} s", f"{own:.1f} s", f"{peer / own:.1f}x"]


def live_rows(videos: dict[str, Path]) -> Iterator[list[str]]:
    def mog2_times(frames: list[np.ndarray]) -> list[float]:
        model = cv2.createBackgroundSubtractorMOG2()
        return [seconds(partial(model.apply, frame)) for frame in frames]

    def own_times(frames: list[np.ndarray]) -> list[float]:
        model = bgsub.Subtractor()
        return [seconds(partial(model.apply, frame)) for frame in frames]

    for label, video in videos.items():
        frames = list(itertools.islice(bgr_frames(video), LIVE_FRAMES))
        times = 1000 * np.array([[mog2_times(frames), own_times(frames)] for _ in range(REPEATS)])
        peer, own = np.median(times.mean(axis=2), axis=0)
        tail = np.median(np.percentile(times[:, 1], 99, axis=1) / np.median(times[:, 1], axis=1))
        yield [label, f"{peer:.1f} ms", f"{own:.1f} ms", f"{peer / own:.1f}x", f"{tail:.1f}"]


def event_rows(videos: dict[str, Path], scratch: Path) -> Iterator[list[str]]:
    for label, video in videos.items():
        scan = "-i", video, "--scan-only", "--quiet"
        separate = "separate", video, "-o", scratch / "out", "-q", "--overwrite"
        peer, own = median_seconds(
            partial(run, os.environ["DVR_SCAN"], *scan),
            partial(run, *BGSUB, *separate, "--outputs", "events"),
        )
        yield [label, f"{peer:.1f} s", f"{own:.1f} s", f"{peer / own:.1f}x"]


def swarm(count: int) -> list[np.ndarray]:
    """So many discs, each going straight on, and bouncing off the frame's edges."""
    random = np.random.default_rng(0)
    size = np.array(SWARM_SIZE)
    starts = random.random((count, 2)) * size
    headings = random.uniform(0, 2 * np.pi, count)
    steps = DISC_STEP * np.column_stack([np.cos(headings), np.sin(headings)])
    frames = []
    for number in range(SWARM_FRAMES):
        frame = np.full(SWARM_SIZE[::-1], 180, np.uint8)
        centres = size - abs((starts + number * steps) % (2 * size) - size)
        for centre in centres.astype(int).tolist():
            cv2.circle(frame, centre, DISC_RADIUS, 40, -1)
        frames.append(frame)
    return frames


def tracking_rows(clips: dict[str, object]) -> Iterator[list[str]]:
    """The time in tracks and events, against the rest of the analysis, on one core."""
    for label, clip in clips.items():
        analysed = Analysis(clip, bgsub.Settings(threads=1), False, silent)
        analysed.find_events()
        spent = []
        counts = []
        tracking = patch.object(Tracker, "add", timed(Tracker.add, spent))
        follow = timed(analysed.follow, spent)
        with frugal_libraries(), closing(analysed), tracking:
            start = time.perf_counter()
            for result in analysed.results:
                counts.append(len(result.detections))
                follow(result)
            whole = time.perf_counter() - start
        each = f"{1e6 * sum(spent) / sum(counts):.0f} µs"
        yield [label, f"{np.mean(counts):.1f}", f"{sum(spent) / whole:.0%}", each]


def timed(function: Callable[..., object], spent: list[float]) -> Callable[..., object]:
    def call(*arguments: object) -> object:
        start = time.perf_counter()
        answer = function(*arguments)
        spent.append(time.perf_counter() - start)
        return answer

    return call


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        original = footage() / "videos/one-by-one-person-detection.mp4"
        busy = footage() / "tracks/PETS09-S2L1/input.mp4"

        def copy(source: Path, frames: int, filters: str) -> Path:
            path = scratch / f"{len(list(scratch.iterdir()))}.mp4"
            ffmpeg("-i", source, "-frames:v", frames, "-vf", filters, "-preset", "veryfast", path)
            return path

        videos = {"768x432": original, "1920x1080": copy(original, 600, "scale=1920:1080")}
        if "command" in parts:
            others = {"3840x2160": copy(original, 100, "scale=3840:2160"), "768x576, busy": busy}
            others["1280x720, busy"] = copy(busy, 795, "scale=1280:720")
            others["768x432, busy and panning"] = copy(busy, 500, PAN)
            print_table(
                ["command", "MOG2 loop", "bgsub", "ratio"], command_rows(videos | others, scratch)
            )
        if "live" in parts:
            print_table(["`apply`", "MOG2", "bgsub", "ratio", "p99 / median"], live_rows(videos))
        if "events" in parts:
            print_table(
                ["events", "DVR-Scan", "bgsub", "ratio"],
                event_rows(videos | {"768x576, busy": busy}, scratch),
            )
        if "objects" in parts:
            clips = {"768x432": original, "768x576, busy": busy} | {
                f"{count} discs": swarm(count) for count in (50, 500)
            }
            head = ["clip", "objects in a frame", "share of the run", "for each object and frame"]
            print_table(head, tracking_rows(clips))


if __name__ == "__main__":
    default = ["command", "live", "objects"]
    if "DVR_SCAN" in os.environ:
        default.append("events")
    main(sys.argv[1:] or default)
