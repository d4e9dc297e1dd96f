import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.outputs.pages.render import Axis

HOUR = 3600
DAY = 86_400
YEAR = 365 * 86_400


@pytest.mark.parametrize(
    ("starts", "sections"),
    [
        ([0, HOUR, 14 * HOUR], 1),  # a quiet day
        ([day * DAY for day in range(30)], 1),  # a visit each day
        ([0, HOUR, DAY + HOUR], 2),
        ([0, 18 * YEAR, 26 * YEAR, 26 * YEAR + DAY / 2], 3),
        ([0, *(YEAR + day * DAY for day in range(30))], 2),
    ],
)
def test_only_gaps_that_crowd_out_the_rest_are_cut(starts, sections):
    assert len(Axis((start, start + 10) for start in starts).sections) == sections


@given(st.lists(st.tuples(st.integers(0, 10 * YEAR), st.integers(0, DAY)), min_size=1))
def test_times_keep_their_order_and_stay_on_the_axis(pieces):
    axis = Axis((start, start + length) for start, length in pieces)
    places = axis.place(np.unique([(start, start + length) for start, length in pieces]))
    assert (np.diff(places) > 0).all() and places[0] >= 0 and places[-1] <= 100 + 1e-6
