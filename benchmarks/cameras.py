"""How many cameras `bgsub watch` carries: python -m benchmarks.cameras [COUNT ...]

It needs `mediamtx` on PATH. The server and its senders run on the same cores.
"""

import csv
import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import imageio_ffmpeg
import psutil

from benchmarks.common import BGSUB, ffmpeg, footage, print_table
from bgsub.store.manifest import read_manifest

VIDEOS = "car-detection.mp4", "one-by-one-person-detection.mp4"
SIZE = "1280x720"
RATE = 10
SECONDS = 120
SETTLING_SECONDS = 30  # the load is measured once all have started
STAGGER_SECONDS = 3  # between two senders, so that they are not busy in step


def as_a_camera(video: Path, target: Path) -> Path:
    coding = "-preset", "veryfast", "-bf", 0, "-g", 2 * RATE, "-b:v", "2M"
    ffmpeg("-i", video, "-an", "-s", SIZE, "-r", RATE, *coding, target)
    return target


def watched(scratch: Path, loop: Path, count: int) -> list[object]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        host = f"127.0.0.1:{probe.getsockname()[1]}"
    server = {"rtspAddress": host, "rtspTransports": ["tcp"], "paths": {"all_others": {}}}
    server |= dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False)
    (scratch / "server.yml").write_text(json.dumps(server))
    tables = (f'[cameras.c{one}]\ninput = "rtsp://{host}/c{one}"\n' for one in range(count))
    (scratch / "cameras.toml").write_text(f"end = {SECONDS}\n" + "".join(tables))
    out = scratch / f"{loop.stem}-{count}"
    with ExitStack() as stack:

        def launch(*words: object) -> subprocess.Popen:
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            process = subprocess.Popen(list(map(str, words)), cwd=scratch, **quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        launch("mediamtx", "server.yml")
        time.sleep(1)
        for one in range(count):
            time.sleep(STAGGER_SECONDS)
            source = "-re", "-stream_loop", -1, "-i", loop, "-c", "copy"
            target = "-rtsp_transport", "tcp", "-f", "rtsp", f"rtsp://{host}/c{one}"
            launch(imageio_ffmpeg.get_ffmpeg_exe(), *source, *target)
        watch = launch(*BGSUB, "watch", "cameras.toml", "-o", out)
        time.sleep(SETTLING_SECONDS)
        load = psutil.cpu_percent(SECONDS - SETTLING_SECONDS)
        family = psutil.Process(watch.pid).children(recursive=True)
        memory = sum(one.memory_full_info().pss for one in family if one.is_running())
        if watch.wait():
            sys.exit("bgsub watch failed")
    runs = [read_manifest(out / f"c{one}") for one in range(count)]
    frames = sum(run.frames for run in runs)
    dropped = sum(run.dropped_frames for run in runs)
    busy = f"{seconds_in_events(out) / count / SECONDS:.0%}"
    costs = f"{load:.0f}%", f"{memory / count / 1e6:.0f} MB"
    return [loop.stem, count, busy, frames, dropped, *costs]


def seconds_in_events(out: Path) -> float:
    tables = (path.read_text().splitlines() for path in out.glob("*/events.csv"))
    return sum(float(row["duration"]) for lines in tables for row in csv.DictReader(lines))


def main(counts: list[int]) -> None:
    with tempfile.TemporaryDirectory() as name:
        loops = [as_a_camera(footage() / "videos" / one, Path(name, one)) for one in VIDEOS]
        print_table(
            ["video", "cameras", "in events", "frames", "dropped", "load", "memory of each"],
            (watched(Path(name), loop, count) for loop in loops for count in counts),
        )


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [5, 6])
