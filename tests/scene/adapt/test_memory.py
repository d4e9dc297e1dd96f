"""A wrong background mends itself, and what fills the view is not learnt for that."""

import cv2
import numpy as np
import pytest

import bgsub
from tests.helpers import SIZE, masks_of, scene, staged
from tests.scene.effects import LAMP
from videos.scenery import filmed

SEEDS = pytest.mark.parametrize("seed", range(2))


def with_a_caller(seed, nearest):
    """At 5 frames/s, they come up to the lens from 3 s on, and have gone by 17 s."""
    clip, _ = staged(frames=110)
    coat = np.random.default_rng(seed).uniform(15, 70, (6, 3, 3))
    for index in range(15, 85):
        near = min(index - 14, 85 - index, 15) / 15
        width, height = (round(side * nearest * near) for side in SIZE)
        left = (SIZE[0] - width) // 2
        clip[index, -height:, left : left + width] = cv2.resize(coat, (width, height))
        clip[index] *= 1 + 0.4 * near**3
    return filmed(clip, seed=seed)


@SEEDS
def test_a_caller_who_fills_most_of_the_view_stays_foreground(seed):
    masks = masks_of(with_a_caller(seed, 0.95), fps=5, live=True) > 0
    assert masks[30:70].mean(axis=(1, 2)).min() > 0.6
    assert not masks[88:].any()


@SEEDS
def test_the_scene_is_back_once_a_caller_who_was_learnt_has_gone(seed):
    frames = list(bgsub.stream(with_a_caller(seed, 1), fps=5, live=True, absorb=3))
    assert np.abs(frames[68].background - scene()).mean() > 20
    for frame in frames[93:]:
        assert not frame.mask.any() and np.abs(frame.background - scene()).mean() < 4


@SEEDS
def test_a_lamps_shadows_go_with_the_lamp(seed):
    clip, _ = staged(frames=100)
    shade = np.ones_like(LAMP)
    shade[55:, 40:48] = shade[55:, 90:98] = 0.15
    clip[20:80] *= 0.3 + 0.9 * LAMP * shade
    clip[:20] *= 0.3
    clip[80:] *= 0.3
    frames = list(bgsub.stream(filmed(clip, seed=seed), fps=5, live=True))
    assert not any(frame.mask.any() for frame in frames[80:])
    assert np.abs(frames[81].background - clip[81]).mean(axis=2)[55:, 40:98].mean() < 2


def test_a_thing_that_returns_to_where_it_began_is_seen():
    clip, _ = staged(frames=80)
    clip[:10, 60:100, 40:110] = clip[50:, 60:100, 40:110] = (170, 30, 30)
    masks = masks_of(filmed(clip), fps=5, live=True) > 0
    assert not masks[45].any() and masks[51:53, 60:100, 40:110].mean() > 0.9
