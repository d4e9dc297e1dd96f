"""`decompose` beside its peers: python -m benchmarks.solver [speed sweep video region]"""

import io
import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from multiprocessing import Pool
from pathlib import Path

import cv2
import numpy as np
from pyrpca import rpca_pcp_ialm
from rpca import RobustPCA
from threadpoolctl import threadpool_limits

import bgsub
from benchmarks.common import bgr_frames, footage, median_seconds, print_table, seconds
from benchmarks.problems import drawn_problem, gaussian_problem, relative_error
from bgsub.scoring import Counts

VIDEOS = {
    "clips": ("highway", "HallAndMonitor", "HallRelit", "CAVIAR2", "Board", "Foliage"),
    "clips-rough": ("chopper", "skiing", "canoe"),
}
VIDEO_SIZE = (160, 120)
UNSCORED = 85  # the label of a frame that has none
SIDE = 200
RANKS = np.arange(10, 81, 10)
SHARES = np.arange(0.1, 0.61, 0.1)
RECOVERED = 1e-4
DRAWS = 100
LEVEL = 1.1  # times a peer's error
PICTURE = Path(__file__).parents[1] / "docs/pictures/region.png"


def convex(matrix: np.ndarray) -> np.ndarray:
    return rpca_pcp_ialm(matrix, 1 / np.sqrt(max(matrix.shape)), verbose=False)[0]


def peak_memory(matrix: np.ndarray) -> float:
    """In multiples of M, M included."""
    tracemalloc.start()
    bgsub.decompose(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1 + peak / matrix.nbytes


def told_the_rank(matrix: np.ndarray, rank: int) -> np.ndarray:
    """AccAltProj. The package takes out each column's mean, which adds 1 to the rank."""
    with redirect_stdout(io.StringIO()):
        fit = RobustPCA(n_components=rank + 1, verbose=False).fit(matrix)
    return fit.low_rank_ + fit.mean_


def speed_rows() -> Iterator[list[str]]:
    low_rank, sparse = gaussian_problem(20_000, 200, 5, 0.1)
    matrix = low_rank + sparse
    found = {}
    solvers = {
        "pyrpca (convex)": convex,
        "rpca (AccAltProj), told the rank": lambda matrix: told_the_rank(matrix, 5),
        "bgsub": lambda matrix: bgsub.decompose(matrix).low_rank,
    }
    times = median_seconds(
        *(lambda name=name: found.update({name: solvers[name](matrix)}) for name in solvers)
    )
    for name, time in zip(solvers, times, strict=True):
        memory = f"{peak_memory(matrix):.1f} M" if name == "bgsub" else ""
        error = relative_error(found[name], low_rank)
        yield [name, f"{time:.1f} s", f"{times[0] / time:.1f}x", f"{error:.0e}", memory]


def sweep_errors(seed: int) -> tuple[str, list[float], bool]:
    """The problem, the errors of bgsub and its two peers, and whether bgsub warned."""
    matrix, low_rank, words = drawn_problem(seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        peers = convex(matrix), told_the_rank(matrix, np.linalg.matrix_rank(low_rank))
        with warnings.catch_warnings(record=True, action="always") as warned:
            own = bgsub.decompose(matrix).low_rank
    return words, [relative_error(one, low_rank) for one in (own, *peers)], bool(warned)


def print_sweep() -> None:
    with Pool() as pool:
        words, figures, warned = zip(*pool.map(sweep_errors, range(DRAWS), 1), strict=True)
    found = np.maximum(figures, RECOVERED)
    losses = found[:, :1] > LEVEL * found
    names = "bgsub", "pyrpca (convex)", "rpca (AccAltProj), told the rank"
    print_table(
        ["solver", "median error of L", "errors over 0.3", "better than bgsub"],
        (
            [name, f"{np.median(own):.3f}", (own > 0.3).sum(), lost.sum()]
            for name, own, lost in zip(names, found.T, losses.T, strict=True)
        ),
    )
    print_table(
        ["lost on", *names, "warned"],
        (
            [words[at], *(f"{one:.2g}" for one in figures[at]), "yes" if warned[at] else "no"]
            for at in np.flatnonzero(losses.any(axis=1))
        ),
    )


def video_matrices(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """M and its labels, from up to 200 labelled frames that are made grey and small."""
    frames = []
    truth = []
    pairs = zip(bgr_frames(folder / "input.mp4"), bgr_frames(folder / "truth.mkv"), strict=True)
    for frame, labels in pairs:
        if (labels != UNSCORED).any():
            grey = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
            frames.append(cv2.resize(grey, VIDEO_SIZE, interpolation=cv2.INTER_AREA))
            truth.append(cv2.resize(labels[..., 0], VIDEO_SIZE, interpolation=cv2.INTER_NEAREST))
    picks = np.unique(np.linspace(0, len(frames) - 1, 200).astype(int))
    matrix = bgsub.to_matrix(frames[at] for at in picks)
    labels = bgsub.to_matrix(truth[at] for at in picks)
    return matrix.astype(float), labels.astype(np.uint8)


def video_row(clip: Path) -> list[object]:
    """Entries over 25 levels from L count as foreground."""
    matrix, labels = video_matrices(clip)
    found = []
    own = seconds(lambda: found.append(bgsub.decompose(matrix)))
    peer = seconds(lambda: found.append(convex(matrix)))
    scores = []
    for background in (found[0].low_rank, found[1], np.median(matrix, axis=1, keepdims=True)):
        counts = Counts()
        counts.add(np.abs(matrix - background) > 25, labels)
        scores.append(f"{counts.measures()['f_measure']:.2f}")
    return [clip.name, *scores, found[0].rank, f"{peer / own:.0f}x"]


def errors(rank: int, share: float) -> list[float]:
    low_rank, sparse = gaussian_problem(SIDE, SIDE, rank, share)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        found = bgsub.decompose(low_rank + sparse).low_rank, convex(low_rank + sparse)
    return [relative_error(one, low_rank) for one in found]


def draw_region() -> None:
    import matplotlib.pyplot as plt

    with Pool() as pool:
        grid = pool.starmap(errors, [(rank, share) for share in SHARES for rank in RANKS], 1)
    recovered = np.reshape(grid, (len(SHARES), len(RANKS), 2)) < RECOVERED
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    for index, (plot, name) in enumerate(zip(axes, ("bgsub", "convex PCP"), strict=True)):
        cells = recovered[..., index]
        plot.pcolormesh(RANKS, 100 * SHARES, cells, cmap="Blues", vmin=-0.1, vmax=1.3, ec="white")
        plot.set(title=f"{name}: {cells.sum()} of {cells.size} recovered", xlabel="rank")
    axes[0].set_ylabel("outliers (%)")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "sweep", "video", "region"]
    if "speed" in parts:
        print_table(["solver", "time", "speed", "error of L", "peak memory"], speed_rows())
    if "sweep" in parts:
        print_sweep()
    if "video" in parts:
        print_table(
            ["clip", "F, bgsub", "pyrpca", "median", "rank", "speed over pyrpca"],
            (video_row(footage() / folder / name) for folder in VIDEOS for name in VIDEOS[folder]),
        )
    if "region" in parts:
        draw_region()
