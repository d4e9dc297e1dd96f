"""Small clips, and ways to look at what bgsub wrote that do not use bgsub."""

import csv
import json
import subprocess
import sys
import time
from functools import cache

import imageio_ffmpeg
import numpy as np
import psutil
import pytest

import bgsub
from videos.scenery import Walker, courtyard, filmed, stage

SIZE = (192, 108)
FRAMES = 60
CROSSING = Walker([(10, -0.1), (50, 1.1)], height=0.7)
H264 = ("-c:v", "libx264", "-crf", "14", "-preset", "veryfast", "-pix_fmt", "yuv420p")
COMMAND = (sys.executable, "-m", "bgsub")

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")


@cache
def scene(size=SIZE, seed=0):
    return courtyard(size, seed)


def staged(*walkers, frames=FRAMES, size=SIZE, seed=0):
    """Float frames and labels."""
    return stage(scene(size, seed), walkers, frames)


@cache
def crossing():
    """8-bit frames in which one person crosses, and labels."""
    clip, labels = staged(CROSSING)
    return filmed(clip), labels


def quick_crossing():
    """Every third frame of `crossing`, and labels. A run's cost follows its number of frames."""
    frames, labels = crossing()
    return frames[::3], labels[::3]


def masks_of(clip, **options):
    return np.array([frame.mask for frame in bgsub.stream(clip, **options)])


def f_measure(masks, labels):
    found = np.asarray(masks) > 127
    truth = np.asarray(labels) == 255
    assert found.shape == truth.shape
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def ffmpeg(*words, stdin=None):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *map(str, words)]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True).stdout


def encode(path, frames, *options, rate=25):
    layout = "rgb24" if frames.ndim == 4 else "gray"
    size = "{}x{}".format(*frames.shape[2:0:-1])
    source = ["-f", "rawvideo", "-pix_fmt", layout, "-s", size, "-r", rate, "-i", "-"]
    ffmpeg(*source, *(options or H264), f"file:{path}", stdin=frames.tobytes())
    return path


def decode(path, size=SIZE, layout="gray", decoder=()):
    words = ["-fps_mode", "passthrough", "-pix_fmt", layout, "-f", "rawvideo", "-"]
    channels = {"gray": (), "rgb24": (3,), "rgba": (4,)}[layout]
    data = ffmpeg(*decoder, "-i", f"file:{path}", *words)
    return np.frombuffer(data, np.uint8).reshape(-1, *size[::-1], *channels)


def timestamps(path):
    words = ["-map", "0:v", "-fps_mode", "passthrough", "-enc_time_base", "1/10000"]
    lines = ffmpeg("-copyts", "-i", f"file:{path}", *words, "-f", "framecrc", "-").decode()
    return [int(line.split(",")[2]) / 10000 for line in lines.splitlines() if line[0] != "#"]


def record(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start(*words, **options):
    """The command, as a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, words)], **pipes | options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def is_writing(folder):
    return any(folder.glob("**/.bgsub-draft-*/mask.mkv"))


def ffmpegs(mention):
    """The running ffmpeg processes whose command line has this text."""
    return [
        process
        for process in psutil.process_iter(["cmdline"])
        if (words := process.info["cmdline"])
        and "ffmpeg" in words[0]
        and str(mention) in " ".join(words)
    ]


def error_line(stderr):
    """The one line that a failure may print."""
    [line] = stderr.strip().splitlines()
    assert line.startswith("bgsub: error: ")
    return line
