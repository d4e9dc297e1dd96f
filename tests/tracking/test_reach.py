"""Real movement, and what only looks like it."""

import numpy as np

from bgsub.tracking.reach import Reach


def reach_of(steps, has_changed=True):
    """Of an outline of side 25 whose left edge takes these steps."""
    reach = Reach(pixel=1)
    for step in steps:
        reach.add(np.array([step, 0, 0, 0], float), 1 / 15, False, has_changed)
    return reach.sizes(25, sureness=1, suspicion=1)


def test_an_outline_that_takes_two_frames_to_appear_has_not_moved():
    assert reach_of([-9, -9, 0, 0, 0, 0, 0]) == 0


def test_an_edge_that_keeps_its_pace_has():
    assert reach_of([-5] * 7) > 0.5


def test_a_mask_that_flickers_over_a_still_picture_has_not():
    flicker = [-10, 10, -10, 10, -10, 0, 0]
    assert reach_of(flicker) > 0 and reach_of(flicker, has_changed=False) == 0
