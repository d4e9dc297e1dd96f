"""`decompose` beside convex PCP: python -m benchmarks.solver [speed region]"""

import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from pyrpca import rpca_pcp_ialm
from threadpoolctl import threadpool_limits

import bgsub
from benchmarks.common import median_seconds, print_table, seconds
from benchmarks.problems import gaussian_problem, relative_error

SIDE = 200
RANKS, SHARES = np.arange(10, 81, 10), np.arange(0.1, 0.61, 0.1)
RECOVERED = 1e-4
PICTURE = Path(__file__).parents[1] / "docs/pictures/region.png"


def convex(matrix: np.ndarray) -> np.ndarray:
    return rpca_pcp_ialm(matrix, 1 / np.sqrt(max(matrix.shape)), verbose=False)[0]


def peak_memory(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """In multiples of M, M included; and L."""
    tracemalloc.start()
    low_rank = bgsub.decompose(matrix).low_rank
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1 + peak / matrix.nbytes, low_rank


def speed_rows() -> Iterator[list[str]]:
    low_rank, sparse = gaussian_problem(20_000, 200, 5, 0.1)
    matrix = low_rank + sparse
    peer, own = median_seconds(lambda: convex(matrix), lambda: bgsub.decompose(matrix))
    memory, found = peak_memory(matrix)
    times = f"{peer:.1f} s", f"{own:.1f} s", f"{peer / own:.1f}x"
    yield ["20000x200", *times, f"{relative_error(found, low_rank):.0e}", f"{memory:.1f} M"]

    low_rank, matrix = (part.astype(np.float32) for part in gaussian_problem(500_000, 375, 5, 0.1))
    matrix += low_rank
    results = []
    own = seconds(lambda: results.extend(peak_memory(matrix)))
    memory, found = results
    error = f"{relative_error(found, low_rank):.0e}"
    yield [f"500000x375, {found.dtype}", "", f"{own:.0f} s", "", error, f"{memory:.1f} M"]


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
    parts = sys.argv[1:] or ["speed", "region"]
    if "speed" in parts:
        print_table(["M", "pyrpca", "bgsub", "ratio", "error of L", "peak memory"], speed_rows())
    if "region" in parts:
        draw_region()
