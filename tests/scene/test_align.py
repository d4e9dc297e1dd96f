"""Cameras that shake."""

import cv2
import numpy as np
import pytest

from bgsub.scene.align import Aligner
from bgsub.scene.geometry import mapped, shift, warped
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


def test_a_camera_that_has_drifted_is_followed_past_a_large_bright_thing():
    """On flat ground the thing's own edges, and the exposure that it pulls down, outweigh all."""
    random = np.random.default_rng(0)
    ground = 100 + 25 * cv2.GaussianBlur(random.normal(size=(180, 320)).astype("f"), (0, 0), 1.5)
    frame = 0.6 * warped(ground, shift(3.4, 1.2))
    frame[40:170, 100:190] = 250
    found = Aligner(ground).find(frame, last=shift(3, 1))
    assert mapped(np.array([160.0, 90]), found) == pytest.approx([163.4, 91.2], abs=0.2)


def test_a_camera_that_has_come_back_is_not_held_where_it_was():
    luma = filmed(staged(frames=2)[0]).mean(axis=3, dtype=np.float32)
    assert Aligner(luma[0]).find(luma[1], last=shift(1, 1)) is None
