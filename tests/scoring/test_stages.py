"""The benchmarks put stand-ins in the place of stages, which a change to those can break."""

import pytest

from benchmarks.masks import STAGES, f_measure
from tests.helpers import staged
from videos.scenery import Walker, filmed


@pytest.mark.parametrize("stage", STAGES)
def test_every_stand_in_finds_a_plain_walker(stage):
    clip, labels = staged(Walker([(0, 0.1), (39, 0.9)], 0.68, 0.25), frames=40)
    assert f_measure(filmed(clip), labels, stage, live=False) > 0.7
