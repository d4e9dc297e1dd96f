"""Algorithm 2 and the automatic mode on the paper's Tables 1 to 3: python -m benchmarks.paper"""

import csv
import warnings
from pathlib import Path

import numpy as np

import bgsub
from benchmarks.common import print_table
from benchmarks.problems import paper_problem, relative_error

HEAD = ["a", "outliers", "m", "r", "rel.err(L)", "rank", "count of S", "iterations", "automatic"]


def rows() -> list[dict[str, str]]:
    """The figures that the paper reports."""
    with Path(__file__).with_name("paper_rows.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def compare(row: dict[str, str]) -> list[str]:
    """Each cell is bgsub's figure, then the paper's."""
    a = float(row["a"])
    share = float(row["share"])
    low_rank, sparse = paper_problem(int(row["m"]), int(row["r"]), share)
    result = bgsub.decompose(low_rank + sparse, sparsity=np.count_nonzero(sparse), a1=a, a2=a)
    automatic = bgsub.decompose(low_rank + sparse)
    return [
        row["a"],
        f"{share:.0%}",
        row["m"],
        row["r"],
        f"{relative_error(result.low_rank, low_rank):.1e} ({float(row['error']):.1e})",
        *(f"{getattr(result, name)} ({row[name]})" for name in ("rank", "outliers", "iterations")),
        f"{relative_error(automatic.low_rank, low_rank):.0e}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the failures are part of the tables
    print_table(HEAD, map(compare, rows()))
