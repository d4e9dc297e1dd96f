import cv2
import numpy as np
import pytest

from benchmarks.masks import NO_COMPONENTS, changing_scenes, f_measure
from tests.helpers import masks_of, staged
from videos.scenery import Walker, filmed


@pytest.mark.parametrize("kind", ["lamps", "screen"])
def test_what_recurs_exactly_is_background(kind):
    clip, labels = next(
        (filmed(clip), labels) for name, clip, labels in changing_scenes() if kind in name
    )
    assert f_measure(clip, labels) > max(0.75, f_measure(clip, labels, NO_COMPONENTS) + 0.03)


def test_two_lamps_are_background_at_half_size_too():
    _, clip, labels = next(changing_scenes())
    small = filmed(
        np.array([cv2.resize(frame, (160, 90), None, 0, 0, cv2.INTER_AREA) for frame in clip])
    )
    assert f_measure(small, labels[:, ::2, ::2]) > 0.75


def under_a_lamp(is_on, *walkers):
    clip, labels = staged(*walkers, frames=len(is_on))
    rows, columns = np.indices(clip.shape[1:3])
    cone = np.hypot(columns - 96, 1.5 * (rows - 75)) < 35
    gain = 0.55 + 0.7 * (cone & is_on[:, None, None])
    return filmed(clip * gain[..., None]), labels


@pytest.mark.parametrize("on", [range(0, 30), range(45, 70), range(60, 100)])
def test_a_lamp_that_is_switched_once_is_background(on):
    clip, labels = under_a_lamp(np.isin(range(100), on), Walker([(10, -0.1), (90, 1.1)]))
    assert f_measure(clip, labels) > max(0.8, f_measure(clip, labels, NO_COMPONENTS) + 0.03)


def test_someone_who_stands_under_that_lamp_is_not():
    visitor = Walker([(38, -0.1), (44, 0.5), (71, 0.5), (77, 1.1)])
    clip, labels = under_a_lamp(np.isin(range(100), range(45, 70)), visitor)
    assert masks_of(clip)[57][labels[57] == 255].mean() > 0.9 * 255


def test_the_shadows_that_a_floodlight_throws_are_background():
    clip, _ = staged(frames=100)
    rows, columns = np.indices(clip.shape[1:3])
    floodlit = 0.4 + np.exp(-np.square((columns - 96) / 80) - np.square((rows - 90) / 45))
    for left in 40, 90, 140:
        floodlit[55:, left : left + 9] = 0.4
    gain = np.where(np.isin(range(100), range(30, 80))[:, None, None], floodlit, 0.4)
    assert (masks_of(filmed(clip * gain[..., None], noise=1)) > 0).mean() < 1e-3
