"""Long files, large frames, many files: python -m benchmarks.scale [length size night batch]"""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import BGSUB, SAMPLE, bgr_frames, ffmpeg, print_table, time_and_memory

SAMPLE_SECONDS = 15
TINY_CLIPS = 1000


def measure(scratch: Path, size: str, rate: int, seconds: int) -> tuple[int, float, float, float]:
    """Frames, seconds and megabytes for the default outputs of the sample clip, looped."""
    once, video, out = scratch / "once.mp4", scratch / "looped.mp4", scratch / "out"
    ffmpeg("-i", SAMPLE, "-s", size, "-r", rate, "-t", SAMPLE_SECONDS, "-preset", "veryfast", once)
    ffmpeg("-stream_loop", seconds // SAMPLE_SECONDS - 1, "-i", once, "-c", "copy", video)
    cost = time_and_memory(*BGSUB, "separate", video, "-o", out, "--quiet", "--overwrite")
    counts = {sum(1 for _ in bgr_frames(path)) for path in (video, out / "mask.mkv")}
    if len(counts | {json.loads((out / "run.json").read_text())["frames"]}) > 1:
        sys.exit(f"frames were lost: {counts}")
    return counts.pop(), *cost


def rows(scratch: Path, cases: list[tuple[str, int, int]]) -> Iterator[list[object]]:
    for size, rate, seconds in cases:
        frames, time, *peaks = measure(scratch, size, rate, seconds)
        each = f"{1000 * time / frames:.1f} ms"
        memory = [f"{peak:.0f} MB" for peak in peaks]
        yield [size, f"{seconds / 60:g} min", frames, f"{time:.0f} s", each, *memory]


def batch_rows(scratch: Path) -> Iterator[list[str]]:
    archive = scratch / "archive"
    archive.mkdir()
    ffmpeg("-ss", 2, "-i", SAMPLE, "-s", "96x54", "-frames:v", 10, archive / "0.mp4")
    for number in range(1, TINY_CLIPS):
        shutil.copy(archive / "0.mp4", archive / f"{number}.mp4")
    words = "separate", archive, "--recursive", "--jobs", 2, "-o", scratch / "batch", "--quiet"
    for label in ("first run", "second run, all skipped"):
        time, *_ = time_and_memory(*BGSUB, *words)
        yield [label, f"{time:.0f} s", f"{1000 * time / TINY_CLIPS:.0f} ms"]


CASES = {
    "length": [("768x432", 5, seconds) for seconds in (30, 120, 300, 1200)],
    "size": [("1920x1080", 1, 180), ("1920x1080", 1, 1800), ("3840x2160", 1, 180)],
    "night": [("160x90", 1, 8 * 3600)],
}


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        if cases := [case for part in parts for case in CASES.get(part, [])]:
            head = [
                "size",
                "footage",
                "frames",
                "time",
                "per frame",
                "peak of Python",
                "with ffmpeg",
            ]
            print_table(head, rows(Path(name), cases))
        if "batch" in parts:
            print_table([f"{TINY_CLIPS} tiny clips", "time", "per file"], batch_rows(Path(name)))


if __name__ == "__main__":
    main(sys.argv[1:] or [*CASES, "batch"])
