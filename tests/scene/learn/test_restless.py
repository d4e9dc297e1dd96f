"""Leaves and water are learnt as noise."""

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
