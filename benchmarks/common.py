"""What the benchmarks share: footage, timing, and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import cv2
import imageio_ffmpeg
import numpy as np

BGSUB = (sys.executable, "-m", "bgsub")
SAMPLE = Path(__file__).parents[1] / "videos/courtyard.mp4"
REPEATS = int(os.environ.get("BGSUB_REPEATS", 3))


def footage() -> Path:
    if "BGSUB_FOOTAGE" not in os.environ:
        sys.exit("set BGSUB_FOOTAGE to a folder that holds clips/ and videos/")
    return Path(os.environ["BGSUB_FOOTAGE"])


def ffmpeg(*words: object) -> None:
    run(imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *words)


def run(*words: object) -> None:
    subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)


def bgr_frames(path: Path) -> Iterator[np.ndarray]:
    video = cv2.VideoCapture(str(path))
    while (frame := video.read()[1]) is not None:
        yield frame


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(*works: Callable[[], object]) -> list[float]:
    """The works take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(REPEATS)]
    return [median(times) for times in zip(*rounds, strict=True)]


def time_and_memory(*words: object) -> tuple[float, float, float]:
    """Seconds, and the peak memory in MB of a command's largest process, and of all.

    Pages that processes share, such as ffmpeg's code, count once. This needs Linux.
    """
    import psutil  # the notebooks use this module without it

    start = time.perf_counter()
    own = 0
    whole = 0
    process = psutil.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            sizes = [one.memory_full_info().pss for one in family]
            own = max(own, *sizes)
            whole = max(whole, sum(sizes))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"{words} failed")
    return time.perf_counter() - start, own / 1e6, whole / 1e6


def print_table(head: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Each row is printed as it comes."""
    head = list(head)
    print("\n| " + " | ".join(head) + " |\n|" + "---|" * len(head), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
