"""Cameras that shake."""

import numpy as np

from tests.helpers import CROSSING, FRAMES, f_measure, masks_of, staged
from videos.scenery import filmed


def test_a_shaking_camera(caplog):
    clip, labels = staged(CROSSING, size=(216, 132))
    corners = np.random.default_rng(0).integers(6, 18, (FRAMES, 2))
    frames, truth = (
        np.array(
            [one[y : y + 108, x : x + 192] for one, (x, y) in zip(stack, corners, strict=True)]
        )
        for stack in (filmed(clip), labels)
    )
    assert f_measure(masks_of(frames), truth) > 0.92
    assert not caplog.messages
