"""F-measures on the labelled clips.

python -m benchmarks.masks [peers method stages copies rank limits]
"""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import cv2
import numpy as np

import bgsub
from benchmarks.common import bgr_frames, footage, print_table
from benchmarks.scales import IN_PLACE_OF_THE_NETWORK
from bgsub.runtime.machine import frugal_libraries
from bgsub.scene.light import Subspace
from bgsub.scoring import Counts
from videos.scenery import Walker, courtyard, filmed, stage

Pair = tuple[np.ndarray, np.ndarray]

FOLDERS = ("clips", "clips-hard", "clips-moving", "clips-rough")
NO_COMPONENTS = "the solver's components, by smooth gain alone"
MEDIAN = "the solver, by a median"
SOFT = "the fraction function, by the soft threshold"
NO_START = "the start, by the median"
NO_NETWORK = "the network, by a test at several scales"
# Each stage, and what stands in for it: names under `bgsub`, with their replacements.
STAGES: dict[str, dict[str, object]] = {
    "nothing": {},
    "L, by a still picture": {"scene.light.Subspace.fit": lambda self, *given: self.neutral},
    NO_COMPONENTS: {"scene.learn.lowrank.SAMPLES_PER_RANK": 10**6},
    MEDIAN: {
        "scene.learn.lowrank.SAMPLES_PER_RANK": 10**6,
        "scene.learn.lowrank.OUTLIER_DEVIATIONS": 1e6,
        "scene.learn.lowrank.lift": lambda samples, *rest: Subspace(
            np.median(list(samples), axis=0)
        ),
        "scene.learn.fitting.ROUNDS": 1,
        "scene.learn.sparse.DEVIATIONS": 1e6,
    },
    SOFT: {"rpca.grouped.HARDNESS": 1e-3},
    NO_START: {
        "scene.learn.fitting.steadiest_picture": lambda samples, seen: np.median(
            list(samples), axis=0
        ),
        "scene.learn.fitting.without_ghosts": lambda picture, *rest: picture,
    },
    NO_NETWORK: IN_PLACE_OF_THE_NETWORK,
    "doubtful things": {
        f"{user}.candidates": lambda *planes, **options: iter(())
        for user in ("pipeline.analysis.search", "scene.judge.closeup")
    },
}


def _shortened(frames: np.ndarray, labels: np.ndarray) -> Pair:
    """Half the length, around the middle of the frames that show labelled foreground."""
    middle = int(np.median(np.flatnonzero((labels == 255).any(axis=(1, 2)))))
    first = min(max(middle - len(frames) // 4, 0), len(frames) // 2)
    return frames[first:][: len(frames) // 2], labels[first:][: len(frames) // 2]


def _resized(factor: float) -> Callable[[np.ndarray, np.ndarray], Pair]:
    method = cv2.INTER_CUBIC if factor > 1 else cv2.INTER_AREA
    return lambda frames, labels: (
        np.array([cv2.resize(frame, None, None, factor, factor, method) for frame in frames]),
        labels,
    )


COPIES: dict[str, Callable[[np.ndarray, np.ndarray], Pair]] = {
    "mirrored and reversed": lambda frames, labels: (frames[::-1, :, ::-1], labels[::-1, :, ::-1]),
    "a quarter of the contrast": lambda frames, labels: (frames // 4 + 150, labels),
    "half as long": _shortened,
    "0.7 times the size": _resized(0.7),
}


def f_measure(
    clip: object, labels: np.ndarray, stage: str = "nothing", live: bool = False
) -> float:
    counts = Counts()
    # One core, since the patches would not reach a helper process.
    with ExitStack() as patches, frugal_libraries():
        for target, replacement in STAGES[stage].items():
            patches.enter_context(mock.patch(f"bgsub.{target}", replacement))
        for frame, label in zip(bgsub.stream(clip, live=live, threads=1), labels, strict=True):
            mask = cv2.resize(frame.mask, label.shape[::-1], interpolation=cv2.INTER_AREA)
            counts.add(mask > 127, np.ascontiguousarray(label))
    return counts.measures()["f_measure"]


def score(
    folder: Path, stage: str = "nothing", copy: str | None = None, live: bool = False
) -> float:
    clip = folder / "input.mp4"
    labels = np.array([one[..., 0].copy() for one in bgr_frames(folder / "truth.mkv")])
    if copy:
        clip, labels = COPIES[copy](np.array(list(bgr_frames(clip)))[..., ::-1], labels)
    return f_measure(clip, labels, stage, live)


def clips_in(*folders: str) -> list[Path]:
    found = (
        truth.parent for folder in folders for truth in footage().glob(f"{folder}/*/truth.mkv")
    )
    return sorted(found, key=lambda clip: clip.name.lower())


@cache
def scores(folder: str, *options: object) -> np.ndarray:
    with Pool() as pool:
        return np.array(pool.starmap(score, [(clip, *options) for clip in clips_in(folder)], 1))


def beside_peers(folder: str) -> None:
    peers = json.loads((footage() / folder / "peers.json").read_text())
    clips = clips_in(folder)
    methods = list(peers[clips[0].name])
    others = [[peers[clip.name][method] for clip in clips] for method in methods]
    columns = np.array([scores(folder, "nothing"), scores(folder, "nothing", None, True), *others])
    names = [*(clip.name for clip in clips), "**mean**"]
    rows = zip(names, [*columns.T, columns.mean(axis=1)], strict=True)
    print_table(
        [f"`{folder}`", "bgsub", "bgsub live", *methods],
        ([label, *(f"{value:.3f}" for value in row)] for label, row in rows),
    )


def changes(folder: str, variants: dict[str, tuple[object, ...]]) -> Iterator[list[str]]:
    clips = clips_in(folder)
    plain = scores(folder)
    for label, options in variants.items():
        change = scores(folder, *options) - plain
        worst = int(np.argmin(change))
        yield [label, f"{change.mean():+.3f}", f"{clips[worst].name} {change[worst]:+.3f}"]


def changing_scenes() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The synthetic courtyard with two people in it, under changes that no smooth gain explains."""
    size = (320, 180)
    count = 240
    random = np.random.default_rng(0)
    walkers = (
        Walker([(0, -0.1), (120, 1.1)], height=0.6),
        Walker([(110, 1.1), (239, -0.1)], 0.7, 0.4, (200, 50, 40)),
    )
    clip, labels = stage(courtyard(size), walkers, count)
    rows, columns = np.indices(size[::-1], np.float32)
    times = np.arange(count, dtype=np.float32)[:, None, None]
    lamps = 0.0
    for x, period in ((70, 45), (240, 70)):
        in_cone = np.hypot(columns - x, 1.5 * (rows - 120)) < 55
        is_on = times // period % 2 == 1
        lamps += np.where(in_cone & is_on, 0.7, 0)
    lit = clip * (0.55 + lamps)[..., None]
    yield "two lamps with sharp cones, switched separately", lit, labels

    screen = clip.copy()
    colours = random.uniform(30, 220, (12, 8, 3))
    slides = cv2.resize(colours, (90, 180), interpolation=cv2.INTER_NEAREST)
    screen[:, 30:90, 110:200] = slides.reshape(3, 60, 90, 3)[np.arange(count) // 20 % 3]
    yield "a screen that cycles through three slides", screen, labels

    from_middle = np.abs(columns - 0.4 * rows - 60 - times / 8)
    patch = np.where(rows > 95, np.clip((40 - from_middle) / 4, 0, 1), 0)
    yield "a patch of sunlight that creeps", clip * (0.65 + 0.6 * patch)[..., None], labels

    phase = rows * 0.6 + 2 * np.sin(columns / 17) + 0.5 * times
    waves = np.where(rows > 130, np.sin(phase), 0)
    yield "regular waves", clip + 30 * waves[..., None], labels


def rank_rows() -> Iterator[list[str]]:
    stages = "nothing", NO_COMPONENTS
    for name, clip, labels in changing_scenes():
        figures = (f"{f_measure(filmed(clip), labels, one):.3f}" for one in stages)
        yield [f"synthetic: {name}", *figures]
    for clip in clips_in("clips", "clips-hard"):
        if clip.name in ("Lobby", "HallRelit", "Camouflage", "birds"):
            yield [clip.name, *(f"{score(clip, one):.3f}" for one in stages)]


def limit_rows() -> Iterator[list[object]]:
    """The least contrast at which a moving square is found in 80% of its frames, in 1080p."""
    empty = cv2.resize(courtyard((480, 270)), (1920, 1080))
    calm = [filmed(empty, seed=seed) for seed in range(10)]
    order = np.random.default_rng(0).integers(0, len(calm), 30)

    def is_found(side: int, depth: int) -> bool:
        frames = [calm[at].copy() for at in order]
        lefts = 500 + np.arange(30) * (2 + side // 2)
        places = [np.s_[880 : 880 + side, left : left + side] for left in lefts]
        for frame, place in zip(frames, places, strict=True):
            frame[place] = np.maximum(frame[place], depth) - depth
        masks = (frame.mask for frame in bgsub.stream(frames))
        hits = [mask[place].mean() > 255 / 4 for mask, place in zip(masks, places, strict=True)]
        return np.mean(hits) >= 0.8

    for side in (2, 3, 4, 8, 24):
        found = (depth for depth in (8, 12, 16, 24, 32, 48, 64, 128) if is_found(side, depth))
        yield [side, next(found, "not found")]


def main(parts: list[str]) -> None:
    head = ["change in mean F", "worst change"]
    if "peers" in parts:
        for folder in FOLDERS:
            beside_peers(folder)
    if "stages" in parts:
        print_table(
            ["taken out", *head],
            changes("clips-hard", {one: (one,) for one in list(STAGES)[1:]}),
        )
    if "method" in parts:
        stages = {
            "bgsub": "nothing",
            "a median for the solver": MEDIAN,
            "a median for the start": NO_START,
            "the soft threshold": SOFT,
            "no network": NO_NETWORK,
        }
        means = ([scores(one, stage).mean() for stage in stages.values()] for one in FOLDERS)
        print_table(
            ["mean F", *stages],
            ([one, *map("{:.3f}".format, row)] for one, row in zip(FOLDERS, means, strict=True)),
        )
    if "copies" in parts:
        print_table(["copy", *head], changes("clips", {one: ("nothing", one) for one in COPIES}))
    if "rank" in parts:
        print_table(["clip", "with components", "without"], rank_rows())
    if "limits" in parts:
        print_table(["side, in pixels", "grey levels darker"], limit_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "method", "stages", "copies", "rank", "limits"])
