"""Real movement, and what only looks like it."""

import numpy as np

from bgsub.events.reach import Reach


def reach_of(steps):
    """Of an outline of side 25 whose left edge takes these steps."""
    reach = Reach(pixel=1)
    for step in steps:
        reach.add(np.array([step, 0, 0, 0], float), 1 / 15, is_estimate=False)
    return reach.sizes(25, sureness=1)


def test_an_outline_that_takes_two_frames_to_appear_has_not_moved():
    assert reach_of([-9, -9, 0, 0, 0, 0, 0]) == 0


def test_an_edge_that_keeps_its_pace_has():
    assert reach_of([-5] * 7) > 0.5
