"""Real movement, and what only looks like it."""

from bgsub.tracking.evidence import Evidence
from bgsub.tracking.tracks import Detections


def reach_of(steps, has_changed=True):
    """Of an outline of side 25 whose left edge takes these steps."""
    evidence = Evidence.blank(1)
    found = Detections.blank(1)
    found.area = 25**2
    found.confidence = 1
    found.is_strong = True
    found.change = has_changed
    for index, step in enumerate([0, *steps]):
        found.way[0, 0] += step
        evidence.add(found, index / 15, 1 / 15, pixel=1)
    return evidence.measures(picture_area=10**5, pixel=1)[0].reach


def test_an_outline_that_takes_two_frames_to_appear_has_not_moved():
    assert reach_of([-9, -9, 0, 0, 0, 0, 0]) == 0


def test_an_edge_that_keeps_its_pace_has():
    assert reach_of([-5] * 7) > 0.5


def test_a_mask_that_flickers_over_a_still_picture_has_not():
    flicker = [-10, 10, -10, 10, -10, 0, 0]
    assert reach_of(flicker) > 0 and reach_of(flicker, has_changed=False) == 0
