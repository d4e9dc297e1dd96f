"""The background that is found when the scene is seldom empty."""

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.media.images import write_image
from bgsub.scene.learn.start import without_ghosts
from tests.helpers import f_measure, masks_of, scene, staged
from tests.scene.effects import GOOD
from videos.scenery import Walker, filmed


@pytest.mark.parametrize(
    "path",
    [[(0, 0.4), (42, 0.4), (52, 1.2)], [(3, -0.1), (10, 0.4), (59, 0.4)]],
    ids=["from the first frame", "to the last"],
)
def test_someone_who_stands_for_most_of_the_clip_stays_foreground(path):
    clip, labels = staged(Walker(path, height=0.7))
    frames = list(bgsub.stream(filmed(clip)))
    assert f_measure([frame.mask for frame in frames], labels) > GOOD
    assert (np.abs(frames[30].background - scene()).max(axis=2) > 50).mean() < 1e-3


@pytest.mark.parametrize("texture", [0, 40], ids=["flat", "textured"])
def test_an_occluder_that_hides_a_spot_for_most_of_the_clip_stays_foreground(texture):
    clip, labels = staged()
    pattern = cv2.resize(np.random.default_rng(0).normal(0, texture, (12, 18, 3)), (70, 50))
    clip[:44, 30:80, 40:110] = pattern + np.array([60, 90, 170])
    labels[:44, 30:80, 40:110] = 255
    assert f_measure(masks_of(filmed(clip)), labels) > 0.95


def test_a_background_seen_only_in_brief_gaps_is_found():
    clip, labels = staged(frames=100)
    there = np.arange(100) % 28 > 4
    clip[there, 65:95, 40:100] = (30, 60, 180)
    labels[there, 65:95, 40:100] = 255
    assert f_measure(masks_of(filmed(clip), fps=4, absorb="never"), labels) > 0.95


def test_jolts_do_not_blur_the_start():
    frames = np.array([scene()] * 32, np.float32)
    frames[:, 40:44, 20:170] = 255
    frames[::4] = [cv2.blur(frame, (11, 11)) for frame in frames[::4]]
    samples = np.ascontiguousarray(frames.transpose(0, 3, 1, 2))
    assert np.abs(without_ghosts(samples[1], samples) - samples[1]).max() < 1


@pytest.mark.parametrize("live", [False, True])
def test_a_known_background_exposes_someone_who_never_moves(live, tmp_path):
    clip, labels = staged(Walker([(0, 0.5)], height=0.7))
    write_image(tmp_path / "empty.png", filmed(scene() * 0.9))
    assert not masks_of(filmed(clip), live=live).any()
    masks = masks_of(filmed(clip), background=tmp_path / "empty.png", live=live)
    assert f_measure(masks, labels) > GOOD
