"""Cameras that pan and zoom."""

import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.media.images import read_rgb
from bgsub.scene.camera.registration import Registration
from bgsub.scene.geometry import travel
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.model import Model
from tests.helpers import decode, f_measure, masks_of, record, scene, staged, table
from videos.scenery import Walker, filmed, stage, through_camera

WIDE = (512, 288)
VIEW = (224, 144)
BOTH = pytest.mark.parametrize("live", [False, True], ids=["file", "live"])


def film(walkers, times, lefts, zooms=(1,), turn=0.0):
    """Frames and labels, from a camera whose left edge and zoom are given at some frame numbers."""
    frames = []
    labels = []
    for number in range(times[-1] + 1):  # one at a time, since the whole yard takes much memory
        left = np.interp(number, times, lefts)
        zoom = np.interp(number, times, np.resize(zooms, len(times)))
        route = [left], [zoom], [turn * number]
        yard, truth = stage(scene(WIDE), walkers, 1, first=number)
        frames.append(through_camera(yard, VIEW, *route))
        labels.append(through_camera(truth, VIEW, *route))
    return filmed(np.concatenate(frames)), np.concatenate(labels)


@BOTH
@pytest.mark.parametrize(
    "move",
    [
        {"lefts": (20, 250)},
        {"lefts": (140, 140), "zooms": (0.8, 1.5)},
        {"lefts": (100, 180), "turn": 0.15},
    ],
    ids=["pan", "zoom", "roll"],
)
def test_someone_is_found_while_the_camera_moves(move, live, caplog):
    frames, labels = film([Walker([(15, 0.85), (99, 0.3)], 0.68, 0.25)], (0, 99), **move)
    masks = masks_of(frames[:70], live=live)
    assert f_measure(masks, labels[:70]) > (0.7 if live else 0.85)
    assert not caplog.messages


def test_the_subtractor_follows_too_and_can_be_saved_meanwhile(tmp_path):
    frames, labels = film([Walker([(15, 0.85), (99, 0.3)], 0.68, 0.25)], (0, 99), (20, 250))
    live = bgsub.Subtractor()
    masks = [live.apply(frame) for frame in frames[:70]]
    assert live.getBackgroundImage().shape == frames[0].shape
    live.save(tmp_path / "model")
    masks += map(bgsub.Subtractor.load(tmp_path / "model").apply, frames[70:])
    assert f_measure(masks, labels) > 0.6


@BOTH
def test_a_patrol_of_an_empty_yard_has_no_event(live, tmp_path):
    frames, _ = film([], (0, 36, 76, 112, 152, 172), (20, 20, 260, 260, 20, 20))
    summary = bgsub.separate(frames, tmp_path, live=live, fps=10, outputs="events,plate,panorama")
    assert summary.events == 0 and not summary.warnings
    assert read_rgb(tmp_path / "background.png").shape == frames[0].shape
    panorama = read_rgb(tmp_path / "panorama.png")[4:140, 4:450]
    assert cv2.matchTemplate(np.uint8(scene(WIDE)), panorama, cv2.TM_CCOEFF_NORMED).max() > 0.9


@BOTH
@pytest.mark.parametrize("move", [30, 1], ids=["pan", "cut"])
def test_a_view_is_known_on_return(move, live):
    arrives = Walker([(69, -1), (70, 0.2)], 0.68, 0.25)
    times = 0, 36, 36 + move, 96, 96 + move, 160
    frames, labels = film([arrives], times, (20, 20, 280, 280, 20, 20))
    assert f_measure(masks_of(frames, fps=10, live=live)[-20:], labels[-20:]) > 0.8


@BOTH
def test_a_whip_pan_gives_empty_masks_and_one_warning(live, tmp_path):
    frames, _ = film([], (0, 100, 112, 230), (20, 20, 280, 280))
    frames[101:112] = [cv2.blur(frame, (61, 5)) for frame in frames[101:112]]
    summary = bgsub.separate(frames, tmp_path, live=live, outputs="mask,events")
    [warning] = summary.warnings
    assert "00:00:04.0" in warning and summary.events == 0
    assert decode(tmp_path / "mask.mkv", VIEW).mean(axis=(1, 2)).max() < 0.05 * 255


def test_a_live_camera_that_was_lost_during_a_fast_pan_is_followed_on():
    frames, _ = film([], (0, 40, 60, 90), (10, 40, 100, 280))
    frames[60:66] = [cv2.blur(frame, (61, 25)) for frame in frames[60:66]]
    shown = list(bgsub.stream(frames, live=True))[72:]
    assert max(frame.mask.mean() for frame in shown) < 0.02 * 255
    assert max(cv2.absdiff(frame.image, frame.background).mean() for frame in shown) < 6


def test_edges_that_the_last_mask_hid_are_not_expected_to_agree():
    plate = np.float32(scene(VIEW)).transpose(2, 0, 1).copy()
    model = Model.of_picture(plate, known=np.ones(VIEW[::-1], np.uint8))
    luma = plate[0].copy()
    mask = np.zeros(VIEW[::-1], np.uint8)
    luma[:, :170] = luma[::-1, :170] + 30
    mask[:, :170] = 255
    registration = Registration(fixed=False)
    assert registration.locate(model, luma, None) is None
    registration.vetted(replace(empty_reading(model), mask=mask), 0.0)
    assert travel(registration.locate(model, luma, None), VIEW) < 0.005


@BOTH
def test_a_lorry_that_fills_the_view_is_not_a_pan(live, tmp_path):
    clip, _ = staged(frames=260, size=VIEW)
    lorry = cv2.resize(
        np.random.default_rng(0).uniform(20, 235, (12, 50, 3)),
        (600, VIEW[1]),
        interpolation=cv2.INTER_NEAREST,
    )
    for number in range(80, 180):
        columns = np.arange(VIEW[0]) + 600 - 8 * (number - 80)
        inside = (columns >= 0) & (columns < 600)
        clip[number][:, inside] = lorry[:, columns[inside]]
    summary = bgsub.separate(filmed(clip), tmp_path, live=live, outputs="mask,events")
    assert summary.events == 1 and not summary.warnings and not record(tmp_path)["restarts"]
    assert decode(tmp_path / "mask.mkv", VIEW)[112:150].mean() > 0.8 * 255


def test_a_track_allows_for_the_cameras_motion(tmp_path):
    """The camera follows the walker, who so stands still in the picture."""
    frames, _ = film([Walker([(0, 0.25), (99, 0.7)], 0.68, 0.25)], (0, 99), (20, 250))
    bgsub.separate(frames, tmp_path, outputs="events")
    [track] = table(tmp_path / "tracks.csv")
    assert int(track["travel"]) == pytest.approx(230, abs=20)


def test_the_user_can_overrule():
    frames, _ = film([], (0, 29), (20, 135))
    fixed, moving = (masks_of(frames, camera=kind).mean() for kind in ("fixed", "moving"))
    assert fixed > 5 and moving < 1


def test_memory_is_bounded_over_full_circles(tmp_path):
    ring = np.hstack([scene((256, 144), seed) for seed in range(2)])

    def peak(turns):
        frames = filmed(
            np.array([np.roll(ring, -16 * at, axis=1)[:, :160] for at in range(32 * turns)])
        )
        tracemalloc.start()
        summary = bgsub.separate(frames, tmp_path / str(turns), outputs="events,panorama")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert summary.events == 0 and read_rgb(summary.files[-2]).shape[1] < 1.3 * 512
        return used

    assert peak(4) < 1.3 * peak(2)
