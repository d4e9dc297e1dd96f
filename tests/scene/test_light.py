"""Changes of light and of the surroundings."""

import cv2
import numpy as np
import pytest

from tests.helpers import CROSSING, FRAMES, f_measure, masks_of, scene, staged
from tests.scene.effects import CHANGES, GOOD
from videos.scenery import filmed

HALF_RATE = 12.5  # every other frame shows the same changes, in half the time


@pytest.mark.parametrize("change", CHANGES)
def test_a_person_is_found_through(change):
    clip, labels = staged(CROSSING)
    frames = filmed(CHANGES[change](clip)[::2])
    assert f_measure(masks_of(frames, fps=HALF_RATE), labels[::2]) > GOOD


@pytest.mark.parametrize("change", CHANGES)
def test_an_empty_scene_stays_empty_through(change):
    frames = filmed(CHANGES[change](staged()[0])[::2], noise=4)
    assert (masks_of(frames, fps=HALF_RATE) > 0).mean() < 1e-4


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("gains", [(1.35, 0.7), (0.7, 1.35)])
def test_burnt_out_highlights_are_no_foreground_when_the_exposure_swings(gains, live):
    bright = scene().copy()
    bright[10:30, 20:55] = 420
    bright[40:60, 120:140] = (400, 300, 100)
    exposure = np.interp(np.arange(FRAMES), [38, 44], gains)[:, None, None, None]
    clip = cv2.GaussianBlur(bright, (0, 0), 0.8) * exposure
    assert (masks_of(filmed(clip), live=live) > 0).mean() < 1e-4
