"""Long files, large frames, many files: python -m benchmarks.scale [length day parts batch]"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from benchmarks.common import BGSUB, SAMPLE, bgr_frames, ffmpeg, print_table, time_and_memory

SAMPLE_SECONDS = 15
# The size, frames a second and seconds of each recording.
LENGTHS = [("768x432", 5, 180), ("768x432", 5, 1800), ("1920x1080", 2, 180), ("1920x1080", 2, 1800)]
TINY_CLIPS = 200
MANY_PARTS = 1000


def measure(scratch: Path, size: str, rate: int, seconds: int) -> tuple[int, float, float, float]:
    """Frames, seconds and megabytes for the default outputs of the sample clip, looped."""
    once = scratch / "once.mp4"
    video = scratch / "looped.mp4"
    out = scratch / "out"
    ffmpeg("-i", SAMPLE, "-s", size, "-r", rate, "-t", SAMPLE_SECONDS, "-preset", "veryfast", once)
    ffmpeg("-stream_loop", seconds // SAMPLE_SECONDS - 1, "-i", once, "-c", "copy", video)
    cost = time_and_memory(*BGSUB, "separate", video, "-o", out, "--quiet", "--overwrite")
    counts = {sum(1 for _ in bgr_frames(path)) for path in (video, out / "mask.mkv")}
    if len(counts | {json.loads((out / "run.json").read_text())["frames"]}) > 1:
        sys.exit(f"frames were lost: {counts}")
    return counts.pop(), *cost


def rows(scratch: Path, cases: list[tuple[str, int, int]]) -> Iterator[list[object]]:
    for size, rate, seconds in cases:
        frames, _, *peaks = measure(scratch, size, rate, seconds)
        yield [size, f"{seconds / 60:g} min", frames, *(f"{peak:.0f} MB" for peak in peaks)]


def batch_rows(scratch: Path) -> Iterator[list[str]]:
    archive = scratch / "archive"
    archive.mkdir()
    ffmpeg("-ss", 2, "-i", SAMPLE, "-s", "96x54", "-frames:v", 10, archive / "0.mp4")
    for number in range(1, TINY_CLIPS):
        shutil.copy(archive / "0.mp4", archive / f"{number}.mp4")
    words = "separate", archive, "--recursive", "-o", scratch / "batch", "--quiet"
    for label in ("first run", "second run, all skipped"):
        seconds, *_ = time_and_memory(*BGSUB, *words)
        yield [label, f"{seconds:.0f} s", f"{1000 * seconds / TINY_CLIPS:.0f} ms"]


def minute_with_a_visit(scratch: Path) -> Path:
    """Thirty tiny frames, two seconds apart."""
    filters = "trim=0:8,setpts=PTS*3,fps=1/2,scale=128:72,tpad=stop=26:stop_mode=clone"
    ffmpeg("-i", SAMPLE, "-vf", filters, "-frames:v", 30, scratch / "minute.mp4")
    return scratch / "minute.mp4"


def day_rows(scratch: Path) -> Iterator[list[object]]:
    """A live run, fed 24 hours through a pipe at full speed, with an event in each minute."""
    import psutil

    minute = minute_with_a_visit(scratch)
    out = scratch / "day"
    loop = "-stream_loop", str(24 * 60 - 1), "-i", minute, "-c", "copy", "-f", "matroska", "-"
    sender = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *loop]
    options = "--outputs", "mask,events,report", "--max-disk", "5M"
    command = [*BGSUB, "separate", "--live", "-", "-o", out, "-q", *options]
    peaks = {}
    with subprocess.Popen(sender, stdout=subprocess.PIPE) as camera:
        process = psutil.Popen(command, stdin=camera.stdout)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                run = json.loads((out / "run.json").read_text())
                now = run["events"], process.memory_info().rss // 10**6, process.num_fds()
                quarter = min(int(run["seconds"][1] / 6 / 3600), 3)
                peaks[quarter] = np.maximum(peaks.get(quarter, 0), now)
            time.sleep(0.2)
    if process.returncode:
        sys.exit("the live run failed")
    peaks[3][0] = json.loads((out / "run.json").read_text())["events"]  # as the run left it
    for quarter, (events, memory, files) in peaks.items():
        yield [f"{6 * quarter} to {6 * quarter + 6}", events, f"{memory} MB", files]


def part_rows(scratch: Path) -> Iterator[list[object]]:
    for count in (10, 100, MANY_PARTS):
        folder = scratch / f"parts-{count}"
        folder.mkdir()
        ffmpeg(
            "-ss", 2, "-i", SAMPLE, "-vf", "scale=96:54,fps=2", "-frames:v", 10, folder / "0.mp4"
        )
        for number in range(1, count):
            shutil.copy(folder / "0.mp4", folder / f"{number}.mp4")
        seconds, own, whole = time_and_memory(
            *BGSUB, "separate", folder, "--join", "-o", f"{folder}-out", "-q"
        )
        times = f"{seconds:.0f} s", f"{1000 * seconds / count:.0f} ms"
        yield [count, *times, f"{own:.0f} MB", f"{whole:.0f} MB"]


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        memory = ["largest process", "all processes"]
        if "length" in parts:
            print_table(["size", "footage", "frames", *memory], rows(Path(name), LENGTHS))
        if "day" in parts:
            print_table(
                ["hours", "events so far", "peak memory", "open files"], day_rows(Path(name))
            )
        if "parts" in parts:
            print_table(["parts", "time", "per part", *memory], part_rows(Path(name)))
        if "batch" in parts:
            print_table([f"{TINY_CLIPS} tiny clips", "time", "per file"], batch_rows(Path(name)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["length", "day", "parts", "batch"])
