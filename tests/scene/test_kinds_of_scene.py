"""One small synthetic clip for each kind of scene that must work."""

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.scene.restless import gusts
from bgsub.scene.start import without_ghosts
from bgsub.video.images import write_image
from tests.helpers import CROSSING, FRAMES, SIZE, encode, f_measure, masks_of, scene, staged
from videos.scenery import Walker, filmed

GOOD = 0.88
LATER = (np.arange(FRAMES) >= FRAMES // 2)[:, None, None, None]
RAMP = np.linspace(0, 1, FRAMES)[:, None, None, None]
ROWS, COLUMNS = np.indices(SIZE[::-1], np.float32)
LAMP = np.exp(-((COLUMNS - 50) ** 2 + (ROWS - 20) ** 2) / 90**2)[..., None]


def grey(clip):
    return np.repeat(clip.mean(axis=3, keepdims=True), 3, axis=3)


def swaying(clip, where, reach):
    """Each frame's pixels within `where` moved about by a smooth random field."""
    random = np.random.default_rng(0)
    for frame in clip:
        flow = cv2.resize(random.normal(0, reach, (12, 20, 2)).astype(np.float32), SIZE)
        moved = cv2.remap(
            frame, COLUMNS + flow[..., 0], ROWS + flow[..., 1], cv2.INTER_LINEAR, None, 1
        )
        frame[where] = moved[where]
    return clip


def rippling(clip):
    waves = np.sin(ROWS * 1.3 + 3 * np.sin(COLUMNS / 7 + RAMP[..., 0] * 23) + RAMP[..., 0] * 70)
    return clip + (25 * waves * (ROWS > 85))[..., None]


CHANGES = {
    "lamp": lambda clip: clip * (0.5 + 0.55 * LAMP * LATER),
    "daylight": lambda clip: clip * (1 - 0.55 * RAMP * (0.5 + COLUMNS / 400)[..., None]),
    "exposure": lambda clip: clip * (0.85 + 0.25 * np.sin(14 * RAMP)),
    "white balance": lambda clip: clip * (1 + LATER * np.array([0.12, 0, -0.2])),
    "grey": grey,
    "dim": lambda clip: clip * 0.25,
    "tree": lambda clip: swaying(clip, (COLUMNS > 145) & (ROWS < 50), 2.0),
    "water": rippling,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_person_is_found_through(change):
    clip, labels = staged(CROSSING)
    assert f_measure(masks_of(filmed(CHANGES[change](clip))), labels) > GOOD


@pytest.mark.parametrize("change", CHANGES)
def test_an_empty_scene_stays_empty_through(change):
    assert (masks_of(filmed(CHANGES[change](staged()[0]), noise=4)) > 0).mean() < 1e-4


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
    clip[:44, 30:80, 40:110], labels[:44, 30:80, 40:110] = pattern + np.array([60, 90, 170]), 255
    assert f_measure(masks_of(filmed(clip)), labels) > 0.95


def test_a_background_seen_only_in_brief_gaps_is_found():
    clip, labels = staged(frames=100)
    there = np.arange(100) % 28 > 4
    clip[there, 65:95, 40:100], labels[there, 65:95, 40:100] = (30, 60, 180), 255
    assert f_measure(masks_of(filmed(clip), fps=4, absorb="never"), labels) > 0.95


def test_a_tree_that_was_calm_at_first_is_no_foreground_in_the_wind():
    clip, _ = staged(frames=100)
    leaves = np.random.default_rng(0).normal(0, 45, (25, 35, 1))
    clip[:, :60, 110:] = cv2.resize(leaves, (82, 60))[..., None] + (80, 120, 60)
    swaying(clip[45:], (COLUMNS > 110) & (ROWS < 60), 2.0)
    assert (masks_of(filmed(clip)) > 0).mean() < 1e-3


def test_a_lamp_in_view_is_no_foreground_when_it_is_switched():
    clip, labels = staged(Walker([(60, -0.1), (99, 1.1)], height=0.7), frames=100)
    clip[:55] *= 0.5 + 0.55 * LAMP
    clip[:55, 8:24, 30:70] = 250
    clip[55:] *= 0.5
    masks = masks_of(filmed(clip), fps=5)
    assert f_measure(masks[65:], labels[65:]) > GOOD


def test_jolts_do_not_blur_the_start():
    frames = np.array([scene()] * 32, np.float32)
    frames[:, 40:44, 20:170] = 255
    frames[::4] = [cv2.blur(frame, (11, 11)) for frame in frames[::4]]
    samples = np.ascontiguousarray(frames.transpose(0, 3, 1, 2))
    assert np.abs(without_ghosts(samples[1], samples) - samples[1]).max() < 1


def test_someone_standing_before_a_pattern_is_no_gust():
    random = np.random.default_rng(0)
    moving = random.normal(0, 40, (12, 3, 60, 60)).astype(np.float32)
    standing, covered = moving[0] + moving / 20, np.ones((12, 60, 60), bool)
    assert gusts(moving, covered).mean() > 0.8
    assert not gusts(standing, covered).any()


def test_a_switch_to_infrared():
    clip, labels = staged(Walker([(0, -0.1), (119, 1.1)], height=0.7), frames=120)
    clip[60:] = (clip[60:] @ [0.5, 0.9, -0.5])[..., None] * 0.8 + 20
    assert f_measure(masks_of(filmed(clip)), labels) > 0.85


def test_black_and_white_frames_give_empty_masks():
    clip, labels = staged(CROSSING)
    frames = filmed(clip)
    frames[[0, 1, 30]], frames[40], labels[[0, 1, 30, 40]] = 0, 255, 0
    masks = masks_of(frames)
    assert not masks[[0, 1, 30, 40]].any()
    assert f_measure(masks, labels) > GOOD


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


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("gains", [(1.35, 0.7), (0.7, 1.35)])
def test_burnt_out_highlights_are_no_foreground_when_the_exposure_swings(gains, live):
    bright = scene().copy()
    bright[10:30, 20:55], bright[40:60, 120:140] = 420, (400, 300, 100)
    exposure = np.interp(np.arange(FRAMES), [38, 44], gains)[:, None, None, None]
    clip = cv2.GaussianBlur(bright, (0, 0), 0.8) * exposure
    assert (masks_of(filmed(clip), live=live) > 0).mean() < 1e-4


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


@pytest.mark.parametrize(("pan", "zoom"), [(1.2, 0), (0, 0.005)], ids=["pan", "zoom"])
def test_a_moving_camera_gets_a_warning(pan, zoom, caplog):
    warps = [cv2.getRotationMatrix2D((96, 54), 0, 1 + zoom * n) for n in range(100)]
    frames = [
        cv2.warpAffine(scene((384, 216)), warp - [[0, 0, pan * n], [0, 0, 0]], SIZE)
        for n, warp in enumerate(warps)
    ]
    masks_of(filmed(np.array(frames)))
    assert "pans or zooms" in caplog.text


def test_sensitivity_reaches_faint_things_and_min_area_drops_small_ones():
    clip, _ = staged()
    clip[29:32, 70:90, 20:50] = scene()[70:90, 20:50].mean(axis=(0, 1)) - (16, 8, 0)
    clip[20:40, 70:80, 120:130] = (0, 0, 255)
    frames = filmed(clip)

    def found(**options):
        mask = masks_of(frames, **options)[30]
        return bool(mask[80, 35]), bool(mask[75, 125])

    assert found() == (False, True)
    assert found(sensitivity=4) == (True, True)
    assert found(sensitivity=4, min_area=150) == (True, False)


@pytest.mark.parametrize("live", [False, True])
def test_a_known_background_exposes_someone_who_never_moves(live, tmp_path):
    clip, labels = staged(Walker([(0, 0.5)], height=0.7))
    write_image(tmp_path / "empty.png", filmed(scene() * 0.9))
    assert not masks_of(filmed(clip), live=live).any()
    masks = masks_of(filmed(clip), background=tmp_path / "empty.png", live=live)
    assert f_measure(masks, labels) > GOOD
