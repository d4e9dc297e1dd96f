"""Small and faint things, and what must not pass for them."""

from functools import cache

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgsub
from tests.helpers import f_measure, masks_of, quick_crossing, scene, table


def noisy(picture, seed, noise=2):
    grain = np.empty(picture.shape[:2], np.int16)
    cv2.setRNGSeed(seed)
    cv2.randn(grain, 0, noise)
    return cv2.add(picture, cv2.merge([grain] * 3), dtype=cv2.CV_8U)


@cache
def plain_score():
    frames, labels = quick_crossing()
    return f_measure(masks_of(frames), labels)


@settings(max_examples=8)
@given(st.floats(0.3, 1), st.floats(0, 1))
def test_contrast_and_offset_change_almost_nothing(contrast, room):
    frames, labels = quick_crossing()
    changed = np.uint8(frames * contrast + room * 255 * (1 - contrast) + 0.5)
    assert f_measure(masks_of(changed), labels) > plain_score() - 0.04


@pytest.fixture(scope="module", params=[(1920, 1080), (3840, 2160)], ids=["1080p", "4K"])
def frames_with_a_speck(request):
    empty = cv2.resize(np.uint8(scene((480, 270))), request.param)
    frames = [noisy(empty, index) for index in range(26)]
    for index, frame in enumerate(frames):
        if index >= 8:
            frame[900:904, 600 + 3 * index :][:, :4] = 10
        frame[100, 100] = 255 * (index % 2)  # a hot pixel
    return frames


@pytest.mark.parametrize("how", ["file", "live", "subtractor"])
def test_four_pixels_across_are_found(frames_with_a_speck, how):
    frames = frames_with_a_speck
    if how == "subtractor":
        masks = map(bgsub.Subtractor().apply, frames)
    else:
        masks = (frame.mask for frame in bgsub.stream(frames, live=how == "live"))
    for index, mask in enumerate(masks):
        on_it = cv2.countNonZero(mask[897:907, 597 + 3 * index :][:, :10])
        assert cv2.countNonZero(mask) == on_it
        assert on_it >= 8 or index < 14


def test_a_faint_thing_counts_only_if_it_travels():
    frames = np.array([noisy(np.full((120, 160, 3), 180, np.uint8), index) for index in range(60)])
    for index, frame in enumerate(frames):
        frame[105:] = 10
        frame[30:36, 10 + 2 * index :][:, :6] -= 12
        if index % 3 == 0:
            frame[80:86, 80:86] -= 12
    masks = masks_of(frames)
    assert masks[:, 30:36].any(axis=(1, 2)).mean() > 0.9 and not masks[:, 60:].any()


def test_a_higher_sensitivity_finds_specks_in_a_swarm(tmp_path):
    random = np.random.default_rng(0)
    walks = random.uniform(0, (160, 120), (250, 2)) + random.normal(0, 0.4, (90, 250, 2)).cumsum(0)
    frames = []
    for index, places in enumerate(walks):
        specks = np.zeros((120, 160), np.float32)
        for place in places:
            cv2.circle(specks, np.int32(16 * place).tolist(), 16, 1, -1, shift=4)
        picture = np.uint8(130 - 25 * cv2.GaussianBlur(specks, (0, 0), 0.7))
        frames.append(noisy(cv2.merge([picture] * 3), index, noise=1))
    bgsub.separate(frames, tmp_path, outputs="events", sensitivity=3, keep="all")
    assert len(table(tmp_path / "tracks.csv")) > 100
