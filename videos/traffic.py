"""A long synthetic recording of the courtyard, with someone passing now and then as dusk falls."""

from collections.abc import Sequence
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from videos.scenery import Walker, courtyard, filmed, stage

SIZE = 384, 216
RATE = 10
CROSSING_SECONDS = 5, 11  # the quickest and the slowest
LAST_LIGHT = 0.6  # of the first


def passers_by(seconds: float, mean_wait: float, seed: int = 0) -> list[Walker]:
    """They come at random, from either side, near and far."""
    random = np.random.default_rng(seed)
    walkers = []
    time = random.exponential(mean_wait)
    while time < seconds - CROSSING_SECONDS[1]:
        frames = round(time * RATE), round((time + random.uniform(*CROSSING_SECONDS)) * RATE)
        sides = random.permutation([-0.05, 1.05]).tolist()
        feet = random.uniform(0.62, 0.97)
        height = feet / 2 - 0.14  # those who walk higher in the picture are further away
        shirt = tuple(random.permutation([20, 220, random.integers(20, 220)]).tolist())
        walkers.append(Walker(list(zip(frames, sides, strict=True)), feet, height, shirt))
        time += random.exponential(mean_wait)
    return walkers


def light_at(frame: int, frames: int) -> float:
    return 1 - (1 - LAST_LIGHT) * frame / frames


def in_view(walkers: Sequence[Walker], frame: int) -> list[Walker]:
    return [one for one in walkers if one.path[0][0] <= frame <= one.path[-1][0]]


def film(path: Path, walkers: Sequence[Walker], seconds: float) -> Path:
    """A frame at a time, since an hour does not fit in memory."""
    scene = courtyard(SIZE)
    frames = round(seconds * RATE)
    coding = ["-crf", "20", "-preset", "veryfast"]
    video = imageio_ffmpeg.write_frames(
        str(path), SIZE, fps=RATE, quality=None, macro_block_size=1, output_params=coding
    )
    video.send(None)
    for frame in range(frames):
        clip, _ = stage(scene, in_view(walkers, frame), 1, first=frame)
        video.send(filmed(clip * np.float32(light_at(frame, frames)), seed=frame)[0])
    video.close()
    return path
