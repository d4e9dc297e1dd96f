"""bgsub beside MOG2 and pyrpca: python -m benchmarks.speed [command live stages pyrpca]"""

import cProfile
import itertools
import pstats
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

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
from bgsub.runtime.cores import frugal_libraries

LIVE_FRAMES = 600
STAGES = {
    "waiting for the decoder": ("process.py", "read_into"),
    "to the working size": ("picture.py", "planes"),
    "fitting the model": ("fitting.py", "fit_model"),
    "judging frames": ("follower.py", "read"),
    "absorbing": ("follower.py", "settle"),
    "outlines at full size": ("result.py", "mask"),
}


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
    [help_time] = median_seconds(partial(run, *BGSUB, "--help"))
    yield ["`bgsub --help`", "", f"{help_time:.2f} s", ""]


def live_rows(videos: dict[str, Path]) -> Iterator[list[str]]:
    def mog2_times(frames: list[np.ndarray]) -> list[float]:
        model = cv2.createBackgroundSubtractorMOG2()
        return [seconds(lambda f=frame: mog2_loop.cleaned(model.apply(f))) for frame in frames]

    def own_times(frames: list[np.ndarray]) -> list[float]:
        model = bgsub.Subtractor()
        return [seconds(partial(model.apply, frame)) for frame in frames]

    for label, video in videos.items():
        frames = list(itertools.islice(bgr_frames(video), LIVE_FRAMES))
        times = 1000 * np.array([[mog2_times(frames), own_times(frames)] for _ in range(REPEATS)])
        peer, own = np.median(times.mean(axis=2), axis=0)
        tail = np.median(np.percentile(times[:, 1], 99, axis=1) / np.median(times[:, 1], axis=1))
        yield [label, f"{peer:.1f} ms", f"{own:.1f} ms", f"{peer / own:.1f}x", f"{tail:.1f}"]


def stage_seconds(video: Path) -> list[str]:
    """All in one thread, under the profiler, and with nothing written."""
    profile = cProfile.Profile()
    with (
        mock.patch("bgsub.analysis.session.read_ahead", lambda items, *rest: items),
        mock.patch("bgsub.analysis.recording.read_ahead", lambda items, *rest: items),
        frugal_libraries(),
    ):
        total = seconds(lambda: profile.runcall(sum, (f.mask.size for f in bgsub.stream(video))))
    spent = dict.fromkeys(STAGES.values(), 0.0)
    for (file, _, function), (*_, inclusive, _) in pstats.Stats(profile).stats.items():
        if (key := (Path(file).name, function)) in spent:
            spent[key] = max(spent[key], inclusive)
    return [f"{time:.1f} s" for time in (*spent.values(), total - sum(spent.values()))]


def pyrpca_rows() -> Iterator[list[str]]:
    from pyrpca import rpca_pcp_ialm

    clip = itertools.islice(bgr_frames(footage() / "clips/highway/input.mp4"), 500, 700)
    frames = np.array(list(clip))[..., ::-1].copy()

    def convex() -> object:
        matrix = bgsub.to_matrix(frames).astype(float) / 255
        return rpca_pcp_ialm(matrix, 1 / np.sqrt(len(matrix)), verbose=False)

    def own() -> object:
        return [
            (
                frame.background,
                cv2.subtract(frame.image, frame.background, None, frame.mask, cv2.CV_16S),
            )
            for frame in bgsub.stream(frames)
        ]

    [mine], peer = median_seconds(own), seconds(convex)  # it takes minutes, so it runs once
    yield ["200 colour frames to L and S", f"{peer:.0f} s", f"{mine:.2f} s", f"{peer / mine:.0f}x"]


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch, original = Path(name), footage() / "videos/one-by-one-person-detection.mp4"
        videos = {"768x432": original, "1920x1080": scratch / "large.mp4"}
        ffmpeg("-i", original, "-frames:v", 600, "-s", "1920x1080", videos["1920x1080"])
        if "command" in parts:
            print_table(["command", "MOG2 loop", "bgsub", "ratio"], command_rows(videos, scratch))
        if "live" in parts:
            print_table(["`apply`", "MOG2", "bgsub", "ratio", "p99 / median"], live_rows(videos))
        if "stages" in parts:
            columns = map(stage_seconds, videos.values())
            print_table(["stage", *videos], zip([*STAGES, "the rest"], *columns, strict=True))
        if "pyrpca" in parts:
            print_table(["`highway`", "pyrpca", "bgsub", "ratio"], pyrpca_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["command", "live", "stages", "pyrpca"])
