import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.tracking import bbox
from bgsub.tracking.pairing import assign

BOXES = st.lists(st.tuples(*[st.integers(0, 20)] * 2, *[st.integers(1, 9)] * 2), max_size=12)


@given(BOXES, BOXES)
def test_the_sweep_finds_each_overlapping_pair_once(first, second):
    first = bbox.corners(first)
    second = bbox.corners(second)
    overlap = [
        (row, column)
        for row, ours in enumerate(first)
        for column, theirs in enumerate(second)
        if (ours[:2] < theirs[2:]).all() and (theirs[:2] < ours[2:]).all()
    ]
    assert sorted(zip(*bbox.touching(first, second), strict=True)) == overlap
    with mock.patch.object(bbox, "FEW_PAIRS", -1):  # so few boxes would skip the sweep
        assert sorted(zip(*bbox.touching(first, second), strict=True)) == overlap


@given(st.lists(st.lists(st.floats(0, 1.5), min_size=3, max_size=3), max_size=4))
def test_a_contest_is_settled_for_the_least_total_cost(costs):
    def total(columns):
        return sum(min(own[at], 1) if at < 3 else 1 for own, at in zip(costs, columns, strict=True))

    chosen = assign([(*place, cost) for place, cost in np.ndenumerate(costs)])
    least = min(map(total, itertools.permutations(range(3 + len(costs)), len(costs))))
    assert len(set(chosen.values())) == len(chosen)
    assert total([chosen.get(row, 3) for row in range(len(costs))]) == pytest.approx(least)
