"""Lamps that are switched."""

from tests.helpers import f_measure, masks_of, staged
from tests.scene.effects import GOOD, LAMP
from videos.scenery import Walker, filmed


def test_a_lamp_in_view_is_no_foreground_when_it_is_switched():
    clip, labels = staged(Walker([(60, -0.1), (99, 1.1)], height=0.7), frames=100)
    clip[:55] *= 0.5 + 0.55 * LAMP
    clip[:55, 8:24, 30:70] = 250
    clip[55:] *= 0.5
    masks = masks_of(filmed(clip), fps=5)
    assert f_measure(masks[65:], labels[65:]) > GOOD
