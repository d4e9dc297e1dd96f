"""Long recordings, at a low frame rate so that minutes of footage stay quick."""

import numpy as np
import pytest

import bgsub
from tests.helpers import CROSSING, f_measure, masks_of, record, scene, staged
from videos.scenery import Walker, filmed

SMALL = (128, 72)


def parked(frames, first, last):
    clip, labels = staged(frames=frames, size=SMALL)
    clip[first:last, 43:63, 27:67] = (30, 60, 180)
    labels[first:last, 43:63, 27:67] = 255
    return filmed(clip), labels


def test_stretches_meet_with_no_jump_or_burst(tmp_path):
    walker = Walker([(n, n // 40 % 2 * 1.4 - 0.2) for n in range(0, 440, 40)], height=0.7)
    clip, labels = staged(walker, frames=420, size=SMALL)
    light = np.linspace(1, 0.4, 420)[:, None, None, None]
    frames = list(bgsub.stream(filmed(clip * light), fps=1))
    assert f_measure([frame.mask for frame in frames], labels) > 0.88
    assert max((f.mask > label).mean() for f, label in zip(frames, labels, strict=True)) < 0.02
    steps = np.diff([frame.background.astype(float) for frame in frames], axis=0)
    assert np.abs(steps).mean(axis=(1, 2, 3)).max() < 2.5


@pytest.mark.parametrize("fps", [0.5, 2])
def test_stretches_are_set_in_seconds(fps, tmp_path):
    bgsub.separate(
        filmed(staged(frames=int(300 * fps), size=SMALL)[0]), tmp_path, fps=fps, outputs="plate"
    )
    starts = [one["first_frame"] / fps for one in record(tmp_path)["solver"]]
    assert starts == pytest.approx([0, 120, 240], abs=6)


@pytest.mark.parametrize("live", [False, True])
def test_a_parked_thing_is_absorbed_and_leaves_no_ghost(live):
    seen = masks_of(parked(200, 20, 130)[0], fps=10, absorb=4, live=live).any(axis=(1, 2))
    assert seen[20:55].all()
    assert not seen[75:130].any()
    assert not seen[150:].any()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("fps", [1, 2, 5])
def test_absorb_takes_the_same_seconds_at_any_low_rate(fps, live):
    frames = parked(50 * fps, 29 * fps, 50 * fps)[0]
    seen = masks_of(frames, fps=fps, absorb=13, live=live).any(axis=(1, 2))
    assert seen.sum() / fps == pytest.approx(13.7, abs=0.8)


@pytest.mark.parametrize("live", [False, True])
def test_a_thing_that_comes_back_to_its_place_is_foreground_again(live):
    frames, labels = parked(400, 0, 400)
    frames[150:200] = filmed(staged(frames=50, size=SMALL)[0])
    masks = masks_of(frames, fps=1, absorb=60, live=live)
    assert not masks[160:200].any()
    assert f_measure(masks[200:250], labels[200:250]) > 0.9


def test_a_thing_that_was_parked_for_longer_than_a_stretch_leaves_no_ghost():
    assert not masks_of(parked(300, 0, 200)[0], fps=1, absorb="never")[205:].any()


def test_absorb_never_outlasts_the_stretches():
    frames, labels = parked(400, 20, 400)
    assert f_measure(masks_of(frames, fps=1, absorb="never")[-20:], labels[-20:]) > 0.9


def test_a_thing_that_leaves_in_a_later_stretch_leaves_no_ghost():
    seen = masks_of(parked(300, 0, 200)[0], fps=1).any(axis=(1, 2))
    assert not seen[:200].any() and not seen[205:].any()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("reason", ["cut", "camera moved"])
def test_starts_afresh_within_a_second(reason, live, tmp_path):
    other = scene(seed=3)[::-1] if reason == "cut" else np.roll(scene(), (4, 9), (0, 1))
    clip = filmed(np.concatenate([staged(CROSSING, frames=100)[0], [other] * 50]))
    bgsub.separate(clip, tmp_path, live=live, outputs="plate")
    [restart] = record(tmp_path)["restarts"]
    assert restart["reason"] == reason and 100 <= restart["frame"] <= 125
    assert not masks_of(clip, live=live)[125 if live else 100 :].any()


def test_a_parked_thing_is_absorbed_while_the_sun_creeps_over_it():
    clip, _ = staged(frames=140)
    clip[75:, 65:95, 40:100] = np.linspace(1, 1.3, 65)[:, None, None, None] * (30, 60, 130)
    seen = masks_of(filmed(clip), fps=1, absorb=40, live=True).any(axis=(1, 2))
    assert seen[75:110].all() and not seen[118:122].any()
