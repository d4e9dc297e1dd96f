from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bgsub.tracking import bbox
from bgsub.tracking.assignment import assign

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


def test_a_contest_is_settled_for_the_least_total_cost():
    rows = np.array([0, 0, 1])
    columns = np.array([0, 1, 0])
    assert assign(rows, columns, np.array([0.1, 0.3, 0.2])) == {0: 1, 1: 0}
