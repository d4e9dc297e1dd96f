"""Each ground for doubt, and the option that overrules it."""

import pytest

from bgsub.options.settings import Settings
from bgsub.tracking.verdict import DROPPED, Measures, verdict

WALKER = Measures(
    seconds=3,
    sightings=75,
    sureness=0.98,
    peak_area=500,
    cover=0.005,
    travel=200,
    reach=9,
    has_rested=False,
    suspicion=1,
    jerkiness=0.1,
    rivals=0,
    lit=0,
    ghostly=0,
    falling=0,
    beside_weightier=0,
)


def judged(options=None, **changes):
    return verdict(WALKER._replace(**changes), Settings(**options or {}), snapshots=False)


def test_a_plain_walker_is_sure():
    assert judged().is_sure and judged().score > 0.8


@pytest.mark.parametrize(
    ("reason", "changes"),
    [
        ("brief", {"seconds": 0.4}),
        ("still", {"reach": 0.05}),
        ("still", {"reach": 1, "sureness": 0.3}),
        ("weather", {"seconds": 1, "jerkiness": 0.9}),
        ("weather", {"seconds": 0.6, "jerkiness": 0.3, "rivals": 30}),
        ("weather", {"falling": 0.9}),
        ("light", {"lit": 0.95}),
        ("ghost", {"ghostly": 0.9}),
        ("part", {"beside_weightier": 0.9}),
    ],
)
def test_a_rejected_track_is_kept_by_the_option_that_the_summary_names(reason, changes):
    found = judged(**changes)
    assert found.reason == reason and found.strength < 1 and found.score < 1 / 3
    flag, value = DROPPED[reason][1].split()
    assert judged({flag[2:].replace("-", "_"): value}, **changes).strength >= 1


def test_a_doubtful_track_is_kept_with_a_low_score_but_not_before_its_end():
    found = judged(sureness=0.3, reach=3)
    assert found.strength >= 1 and found.score < 0.5 and not found.is_sure


def test_a_lorry_that_rushes_past_raggedly_is_no_insect():
    small, large = (judged(seconds=1, jerkiness=0.8, cover=cover) for cover in (0.005, 0.2))
    assert small.strength < 1 < large.strength


def test_a_glimpse_is_not_called_still_since_nothing_could_be_seen_to_move():
    assert judged(seconds=2, sightings=1, reach=0, travel=0).strength >= 1
