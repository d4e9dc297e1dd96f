"""Changes of the whole view."""

import cv2
import numpy as np
import pytest

from tests.helpers import CROSSING, SIZE, f_measure, masks_of, scene, staged
from tests.scene.effects import GOOD
from videos.scenery import Walker, filmed


def test_a_switch_to_infrared():
    clip, labels = staged(Walker([(0, -0.1), (119, 1.1)], height=0.7), frames=120)
    clip[60:] = (clip[60:] @ [0.5, 0.9, -0.5])[..., None] * 0.8 + 20
    assert f_measure(masks_of(filmed(clip)), labels) > 0.85


def test_black_and_white_frames_give_empty_masks():
    clip, labels = staged(CROSSING)
    frames = filmed(clip)
    frames[[0, 1, 30]], frames[40], labels[[0, 1, 30, 40]] = 0, 255, 0
    masks = masks_of(frames)
    assert not masks[[0, 1, 30, 40]].any()
    assert f_measure(masks, labels) > GOOD


@pytest.mark.parametrize(("pan", "zoom"), [(1.2, 0), (0, 0.005)], ids=["pan", "zoom"])
def test_a_moving_camera_gets_a_warning(pan, zoom, caplog):
    warps = [cv2.getRotationMatrix2D((96, 54), 0, 1 + zoom * n) for n in range(100)]
    frames = [
        cv2.warpAffine(scene((384, 216)), warp - [[0, 0, pan * n], [0, 0, 0]], SIZE)
        for n, warp in enumerate(warps)
    ]
    masks_of(filmed(np.array(frames)))
    assert "pans or zooms" in caplog.text
