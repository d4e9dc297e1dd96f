"""The size and outline of what is found."""

import cv2
import numpy as np

from tests.helpers import CROSSING, encode, f_measure, masks_of, scene, staged
from videos.scenery import Walker, filmed


def test_small_distant_people_are_found():
    clip, labels = staged(Walker(CROSSING.path, feet=0.7, height=0.17))
    masks = masks_of(filmed(clip))
    assert masks[16:45].any(axis=(1, 2)).all()
    assert f_measure(masks, labels) > 0.7


def test_a_large_near_person_has_no_holes():
    clip, labels = staged(Walker([(10, -0.4), (50, 1.4)], feet=1.9, height=2))
    masks = masks_of(filmed(clip))
    assert f_measure(masks, labels) > 0.96
    assert masks[30][cv2.erode(labels[30], np.ones((5, 5))) == 255].all()


def test_outlines_of_a_large_frame_are_drawn_at_full_size():
    clip, labels = staged(Walker([(2, -0.1), (22, 1.1)]), frames=25, size=(1280, 720))
    masks = masks_of(filmed(clip))
    blocky = [cv2.resize(mask[2::4, 2::4], (1280, 720), None, 0, 0, 0) for mask in masks]
    assert f_measure(masks, labels) > max(0.95, f_measure(blocky, labels))


def test_the_pulse_of_key_frames_is_no_foreground(tmp_path):
    options = ["-c:v", "libx264", "-crf", "34", "-g", "12", "-pix_fmt", "yuv420p"]
    path = encode(tmp_path / "coarse.mp4", filmed(staged()[0], noise=5), *options)
    assert (masks_of(path) > 0).mean() < 1e-4


def test_sensitivity_reaches_faint_things_and_min_area_drops_small_ones():
    clip, _ = staged()
    clip[29:32, 74:86, 29:41] = scene()[74:86, 29:41].mean(axis=(0, 1)) - (4, 2, 0)
    clip[20:40, 70:80, 120:130] = (0, 0, 255)
    frames = filmed(clip)

    def found(**options):
        mask = masks_of(frames, **options)[30]
        return bool(mask[80, 35]), bool(mask[75, 125])

    assert found() == (False, True)
    assert found(sensitivity=4) == (True, True)
    assert found(sensitivity=4, min_area=130) == (True, False)
