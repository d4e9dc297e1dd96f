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


def test_live_someone_whose_arrival_makes_the_exposure_jump_is_no_lamp():
    walker = Walker([(30, -0.1), (36, 0.5), (99, 0.5)], height=0.8, shirt=(15, 15, 25))
    clip, labels = staged(walker, frames=100)
    clip[:35] *= 0.75
    masks = masks_of(filmed(clip), fps=5, live=True, absorb="never")
    assert f_measure(masks[70:], labels[70:]) > GOOD
