"""Changes of the whole view."""

from tests.helpers import CROSSING, f_measure, masks_of, staged
from tests.scene.effects import GOOD
from videos.scenery import Walker, filmed


def test_a_switch_to_infrared():
    clip, labels = staged(Walker([(0, -0.1), (119, 1.1)], height=0.7), frames=120)
    clip[60:] = (clip[60:] @ [0.5, 0.9, -0.5])[..., None] * 0.8 + 20
    assert f_measure(masks_of(filmed(clip)), labels) > 0.85


def test_black_and_white_frames_give_empty_masks():
    clip, labels = staged(CROSSING)
    frames = filmed(clip)
    frames[[0, 1, 30]] = 0
    frames[40] = 255
    labels[[0, 1, 30, 40]] = 0
    masks = masks_of(frames)
    assert not masks[[0, 1, 30, 40]].any()
    assert f_measure(masks, labels) > GOOD
