"""Choose one column for each row, at the least total cost, in near-linear time."""

import itertools
import math

import numpy as np

FEW_CHOICES = 300  # up to this many combinations are simply all tried
UNPAIRED_COST = 1.0  # of a row that gets no column


def assign(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    """The one-to-one choice among these pairs that costs least, as a column for each row."""
    allowed = costs < UNPAIRED_COST
    rows = rows[allowed]
    columns = columns[allowed]
    costs = costs[allowed]
    dearest_first = np.argsort(-costs, kind="stable")  # so that each row keeps its cheapest
    cheapest = dict(zip(rows[dearest_first].tolist(), columns[dearest_first].tolist(), strict=True))
    if len(set(cheapest.values())) == len(cheapest):
        return cheapest
    # A row whose cheapest column no other row could take is out of the contest.
    wanted = np.bincount(columns)
    settled = {row: column for row, column in cheapest.items() if wanted[column] == 1}
    is_open = np.array([row not in settled for row in rows.tolist()])
    choices_by_row = np.bincount(rows[is_open]) + 1
    is_small = np.log(choices_by_row).sum() < math.log(FEW_CHOICES)
    solve = _by_trial if is_small else _by_matching
    chosen = settled | solve(rows[is_open], columns[is_open], costs[is_open])
    return dict(sorted(chosen.items()))


def _by_matching(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    # SciPy takes a tenth of a short run to load, so it waits for the first large contest.
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    # Each row also gets a spare column of its own, which stands for leaving it out.
    each_row = np.arange(rows.max() + 1)
    width = columns.max() + 1
    all_rows = np.append(rows, each_row).astype(np.int32)
    all_columns = np.append(columns, width + each_row).astype(np.int32)
    all_costs = np.append(costs, np.full(len(each_row), UNPAIRED_COST))
    graph = csr_matrix((1 + all_costs, (all_rows, all_columns)))  # 0 would mean no edge
    pairs = zip(*min_weight_full_bipartite_matching(graph), strict=True)
    return {int(row): int(column) for row, column in pairs if column < width}


def _by_trial(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> dict[int, int]:
    options: dict[int, list[tuple[float, int]]] = {}
    for row, column, cost in zip(rows.tolist(), columns.tolist(), costs.tolist(), strict=True):
        left_out = (UNPAIRED_COST, -1 - row)  # a negative column, which no other row has
        options.setdefault(row, [left_out]).append((cost, column))
    one_to_one = (
        choice
        for choice in itertools.product(*options.values())
        if len({column for _, column in choice}) == len(choice)
    )
    best = min(one_to_one, key=lambda choice: sum(cost for cost, _ in choice))
    return {row: column for row, (_, column) in zip(options, best, strict=True) if column >= 0}
