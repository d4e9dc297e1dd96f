"""Long recordings and full cards: python -m benchmarks.archives [card cores]

`card` needs DVR-Scan, in an environment of its own: set DVR_SCAN to its `dvr-scan`
program. `cores` needs Linux.
"""

import os
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bgsub
from benchmarks.common import BGSUB, ffmpeg, footage, print_table, run, seconds

EMPTY_HALLWAY = "trim=end_frame=40,split[a][b];[b]reverse[back];[a][back]concat,loop=-1:80"
FIRST_VISITOR = "trim=start_frame=40"
RATE = 10
KEY_EVERY = 40
IDLE_FRAMES = 240
VISIT_FRAMES = 175  # in which someone is in view for about 140
IDLES = 11  # for each visit, which leaves motion in 5% of the time
CARD_CLIPS = 200
PEER_CLIPS = 10  # the peer starts anew for each, so a few give its cost


def hallway() -> Path:
    return footage() / "videos/one-by-one-person-detection.mp4"


def sparse_recording(scratch: Path, size: str, rounds: int) -> Path:
    """The empty hallway's first four seconds, to and fro, and now and then its first visitor."""
    for name, frames, filters in (
        ("idle.mp4", IDLE_FRAMES, EMPTY_HALLWAY),
        ("visit.mp4", VISIT_FRAMES, FIRST_VISITOR),
    ):
        shaping = "-filter_complex", f"{filters},setpts=N/{RATE}/TB,scale={size}", "-r", RATE
        encoding = "-frames:v", frames, "-preset", "veryfast", "-g", KEY_EVERY
        ffmpeg("-i", hallway(), *shaping, *encoding, scratch / name)
    one_round = ["idle.mp4"] * (IDLES // 2) + ["visit.mp4"] + ["idle.mp4"] * (IDLES - IDLES // 2)
    (scratch / "list.txt").write_text("".join(f"file {name}\n" for name in one_round * rounds))
    ffmpeg("-f", "concat", "-i", scratch / "list.txt", "-c", "copy", scratch / "sparse.mp4")
    return scratch / "sparse.mp4"


def scan(video: Path) -> None:
    run(os.environ["DVR_SCAN"], "-i", video, "--scan-only", "--quiet")


def find_events(source: Path, out: Path, *words: str) -> None:
    run(*BGSUB, "separate", source, "-o", out, "-q", "--overwrite", "--outputs", "events", *words)


def card_rows(scratch: Path) -> Iterator[list[str]]:
    """Each clip is another ten seconds of the hallway."""
    for size, rate in (("1280x720", 30), ("768x432", 10)):
        card = scratch / size
        card.mkdir()
        clips = [card / f"{number:03}.mp4" for number in range(CARD_CLIPS)]
        for number, clip in enumerate(clips):
            if number < PEER_CLIPS:
                shaping = "-t", 10, "-s", size, "-r", rate, "-preset", "veryfast"
                ffmpeg("-ss", 13 * number, "-i", hallway(), *shaping, clip)
            else:
                shutil.copy(clips[number % PEER_CLIPS], clip)
        own = seconds(partial(find_events, card, scratch / "batch", "--recursive")) / CARD_CLIPS
        peer = sum(seconds(partial(scan, clip)) for clip in clips[:PEER_CLIPS]) / PEER_CLIPS
        yield [f"{size} at {rate} frames/s", f"{peer:.2f} s", f"{own:.2f} s", f"{peer / own:.1f}x"]


def core_rows(scratch: Path) -> Iterator[list[str]]:
    """What this process does itself cannot be shared out: the index, the events and the joins."""
    video = sparse_recording(scratch, "768:432", 4)
    everywhere = os.sched_getaffinity(0)
    last_frame_at = 0.0

    def note(*progress: object) -> None:
        nonlocal last_frame_at
        last_frame_at = time.perf_counter()

    def separate(cores: int) -> float:
        os.sched_setaffinity(0, sorted(everywhere)[:cores])
        try:
            return seconds(partial(bgsub.separate, video, scratch / f"{cores}", progress=note))
        finally:
            os.sched_setaffinity(0, everywhere)

    one = separate(1)
    before = resource.getrusage(resource.RUSAGE_SELF)
    two = separate(2)
    joining = time.perf_counter() - last_frame_at
    after = resource.getrusage(resource.RUSAGE_SELF)
    own_work = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    serial = (own_work + joining) / one
    yield ["1, measured", f"{one:.0f} s", "1"]
    yield ["2, measured", f"{two:.0f} s", f"{one / two:.2f}"]
    for cores in (16, 256):  # by Amdahl's law, for a recording with sections enough for all
        estimate = 1 / (serial + (1 - serial) / cores)
        yield [f"{cores}, estimated from {serial:.1%} that is not shared", "", f"{estimate:.0f}"]


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        if "card" in parts:
            print_table(["a clip of 10 s", "DVR-Scan", "bgsub", "ratio"], card_rows(Path(name)))
        if "cores" in parts:
            print_table(["cores", "time", "speed"], core_rows(Path(name)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["card", "cores"])
