"""F-measures on the labelled clips: python -m benchmarks.masks [peers copies stages]"""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing import Pool
from unittest import mock

import cv2
import numpy as np

import bgsub
from benchmarks.common import bgr_frames, footage, print_table
from bgsub.runtime.cores import frugal_libraries
from bgsub.scoring.metrics import Counts

Pair = tuple[np.ndarray, np.ndarray]

# Each stage, and what stands in for it: names under `bgsub`, with their replacements.
STAGES: dict[str, dict[str, object]] = {
    "nothing": {},
    "fraction penalty, by the soft threshold and L1 weights": {
        "rpca.tolerant.HARDNESS": 1e-3,
        "scene.light.fraction": lambda size, a: size,
        "scene.light.fraction_weight": lambda size, a: 1 / np.maximum(a * size, 1),
    },
    "L, by a still picture": {"scene.light.Subspace.fit": lambda self, *given: self.neutral},
    "the solver's components, by smooth gain alone": {"scene.learn.lowrank.MAX_RANK": 0},
    "the start, by the median": {
        "scene.learn.fitting.steadiest_picture": lambda samples: np.median(list(samples), axis=0),
        "scene.learn.fitting.without_ghosts": lambda picture, samples: picture,
    },
    "ghost removal in the start": {
        "scene.learn.fitting.without_ghosts": lambda picture, rest: picture
    },
    "alignment": {"scene.align.STEADY_PIXELS": np.inf},
    "trust in shared edges": {"scene.structure.trust": lambda one, other: np.ones((4, 4), "f")},
    "masks in the second lift": {"scene.learn.fitting._left_out": lambda mask, sparse: sparse},
    "each pixel's own noise": {"scene.judge.evidence.DEVIATIONS": 0},
    "less weight for darkening": {"scene.judge.evidence.SHADOW_WEIGHT": 1},
    "the see-through test": {"scene.judge.shadows.MISFIT_SHARE": 0},
    "halo removal": {"scene.judge.shapes.HALO_SHARE": 0},
    "hole filling": {"scene.judge.shapes.HOLE_SHARE": 0},
    "trimming": {"scene.judge.shapes.TRIM_SHARE": 0},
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
    "half as long": _shortened,
    "0.7 times the size": _resized(0.7),
    "2.5 times the size": _resized(2.5),
}


def score(name: str, stage: str = "nothing", copy: str | None = None, live: bool = False) -> float:
    clip = footage() / "clips" / name / "input.mp4"
    labels = np.array([label[..., 0] for label in bgr_frames(clip.with_name("truth.mkv"))])
    if copy:
        clip, labels = COPIES[copy](np.array(list(bgr_frames(clip)))[..., ::-1], labels)
    counts = Counts()
    with ExitStack() as patches, frugal_libraries():
        for target, replacement in STAGES[stage].items():
            patches.enter_context(mock.patch(f"bgsub.{target}", replacement))
        for frame, label in zip(bgsub.stream(clip, live=live), labels, strict=True):
            mask = cv2.resize(frame.mask, label.shape[::-1], interpolation=cv2.INTER_AREA)
            counts.add(mask > 127, np.ascontiguousarray(label))
    return counts.measures()["f_measure"]


def main(parts: list[str]) -> None:
    peers = json.loads((footage() / "clips/peers.json").read_text())
    names = sorted(peers, key=str.lower)

    def scores(*options: object) -> np.ndarray:
        with Pool() as pool:
            return np.array(pool.starmap(score, [(name, *options) for name in names], 1))

    def beside(label: str, found: np.ndarray) -> list[str]:
        change, worst = found - plain, int(np.argmin(found - plain))
        means = f"{found.mean():.3f}", f"{change.mean():+.3f}"
        return [label, *means, f"{names[worst]} {change[worst]:+.3f}"]

    plain, head = scores(), ["mean F", "change", "worst change"]
    if "peers" in parts:
        methods = list(peers[names[0]])
        others = [[peers[name][method] for name in names] for method in methods]
        columns = np.array([plain, scores("nothing", None, True), *others])
        rows = zip([*names, "**mean**"], [*columns.T, columns.mean(axis=1)], strict=True)
        print_table(
            ["clip", "bgsub", "bgsub live", *methods],
            ([label, *(f"{value:.3f}" for value in row)] for label, row in rows),
        )
    if "stages" in parts:
        print_table(["taken out", *head], (beside(one, scores(one)) for one in list(STAGES)[1:]))
    if "copies" in parts:
        print_table(["copy", *head], (beside(one, scores("nothing", one)) for one in COPIES))


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "stages", "copies"])
