"""Shadows are not foreground."""

from tests.helpers import CROSSING, masks_of, staged
from videos.scenery import Walker, filmed


def test_shadows_stay_out_and_dark_clothes_stay_in():
    dark = Walker(CROSSING.path, height=0.7, shirt=(45, 42, 40), trousers=(30, 30, 30))
    clip, labels = staged(dark)
    masks = masks_of(filmed(clip)) > 0
    assert masks[labels == 255].mean() > 0.93
    assert masks[labels == 50].mean() < 0.25


def test_a_hard_shadow_on_paving_stays_out():
    clip, _ = staged(size=(320, 180))
    for number in range(10, 40):
        clip[number, 130:165, 6 * number :][:, :55] *= 0.6
    assert (masks_of(filmed(clip)) > 0).mean() < 1e-3
