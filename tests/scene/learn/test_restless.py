"""Leaves and water are learnt as noise, and things are not."""

import cv2
import numpy as np

from tests.helpers import masks_of, staged
from tests.scene.effects import COLUMNS, ROWS, swaying
from videos.scenery import filmed


def test_a_tree_that_was_calm_at_first_is_no_foreground_in_the_wind():
    clip, _ = staged(frames=100)
    leaves = np.random.default_rng(0).normal(0, 45, (25, 35, 1))
    clip[:, :60, 110:] = cv2.resize(leaves, (82, 60))[..., None] + (80, 120, 60)
    swaying(clip[45:], (COLUMNS > 110) & (ROWS < 60), 2.0)
    assert (masks_of(filmed(clip)) > 0).mean() < 1e-3


def test_steady_traffic_is_not_learnt_as_noise():
    clip, _ = staged(frames=100)
    random = np.random.default_rng(0)
    shades = random.choice([-45, 45], 40)
    cars = np.zeros(clip.shape[:3], bool)
    for index, frame in enumerate(clip):
        for number, shade in enumerate(shades):
            left = 7 * index - 60 * number + 180
            place = np.s_[78:92, max(left, 0) : max(left + 20, 0)]
            frame[place] = 150 + shade
            cars[index][place] = True
    masks = masks_of(filmed(clip)) > 0
    assert masks[cars].mean() > 0.9 and masks[~cars].mean() < 0.01


def test_a_slow_thing_does_not_hide_in_its_own_noise():
    clip, _ = staged()
    thing = np.zeros(clip.shape[:3], bool)
    for index in range(len(clip)):
        thing[index, 80:88, 80 + index // 5 :][:, :5] = True
    clip[thing] = 110
    assert (masks_of(filmed(clip)) > 0)[thing].mean() > 0.7
