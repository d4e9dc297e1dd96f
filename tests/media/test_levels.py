import numpy as np
import pytest
import tifffile

import bgsub
from bgsub.media.levels import Levels
from tests.helpers import crossing, f_measure, ffmpeg, masks_of

pytestmark = pytest.mark.usefixtures("shared_start")

GREY = crossing()[0][..., 1].astype(np.uint16)
LABELS = crossing()[1]


def with_hot_pixels(frames):
    frames = frames.copy()
    frames[:, 5, 5] = 60_000
    frames[:, 50] = 41_000  # a row of telemetry
    return frames


DEEP = {
    "hot pixels": with_hot_pixels(GREY + 100),
    "thermal": 29_300 + 3 * GREY,
    "thermal with a border": np.pad((29_300 + GREY)[:, :, 8:], ((0, 0), (0, 0), (8, 0))),
    "kelvin": np.float32(290 + GREY / 50),
    "signed": GREY.astype(np.int16) - 9000,
    "32 bits": GREY.astype(np.uint32) + 3 * 10**9,
}


def save_deep(path, frames):
    raw = "-f", "rawvideo", "-pix_fmt", "gray16le", "-s", "192x108", "-i", "-"
    ffmpeg(*raw, "-c:v", "ffv1", path, stdin=frames.tobytes())
    return path


@pytest.mark.parametrize("kind", DEEP)
def test_deep_frames_keep_their_contrast(kind):
    frames = list(bgsub.stream(DEEP[kind][::3]))
    assert len(np.unique(frames[10].image)) > 60
    assert f_measure([frame.mask for frame in frames], LABELS[::3]) > 0.8


@pytest.mark.parametrize("kind", ["hot pixels", "thermal"])
def test_so_do_deep_video_and_a_subtractor(kind, tmp_path):
    save_deep(tmp_path / "deep.mkv", DEEP[kind][::3])
    assert f_measure(masks_of(tmp_path / "deep.mkv"), LABELS[::3]) > 0.8
    live = bgsub.Subtractor()
    assert f_measure([live.apply(frame) for frame in DEEP[kind]], LABELS) > 0.8


@pytest.mark.parametrize("warmth", [40, 400, 20_000, -400])
@pytest.mark.parametrize("is_sampled", [True, False])
def test_one_small_thing_stands_out_and_noise_stays_small(warmth, is_sampled):
    empty = np.random.default_rng(0).normal(30_000, 5, (120, 160)).astype(np.uint16)
    frame = empty.copy()
    frame[50:55, 50:55] = 30_000 + warmth
    samples = [empty, frame] if is_sampled else [empty]
    image = Levels.of(samples).to_rgb(frame)[..., 0].astype(float)
    noise = image[:40].std()
    assert 0.6 < noise < 3.5 and abs(image[52, 52] - np.median(image)) > 6 * noise


def test_a_warm_thing_keeps_its_own_shades():
    frame = 29_300 + GREY[0]
    frame[50:56, 50:53] = 29_800
    frame[50:56, 53:56] = 29_900
    image = Levels.of([frame]).to_rgb(frame)[..., 0]
    assert image[:40].max() < image[52, 51] < image[52, 54] - 20


def test_frames_beyond_the_sampled_range_are_told(tmp_path):
    frames = 29_300 + GREY
    frames[1] += 5000  # between two samples
    [warning] = bgsub.separate(frames, tmp_path, outputs="mask").warnings[:1]
    assert "frame 1:" in warning and "cut off" in warning


def test_a_deep_picture_of_the_empty_scene_takes_the_clips_levels(tmp_path):
    tifffile.imwrite(tmp_path / "empty.tif", DEEP["thermal"][0])
    standing = DEEP["thermal"][[30] * 12]
    masks = masks_of(standing, background=tmp_path / "empty.tif", fps=25)
    assert f_measure(masks, LABELS[[30] * 12]) > 0.8


def test_the_parts_of_a_recording_share_their_levels(tmp_path):
    cool = DEEP["thermal"][[0] * 10]
    warm = cool.copy()
    warm[:, :30] += 900
    parts = [save_deep(tmp_path / "1.mkv", cool), save_deep(tmp_path / "2.mkv", warm)]
    images = [frame.image for frame in bgsub.stream(parts, join=True)]
    assert np.array_equal(images[0][30:], images[-1][30:])
    assert len(np.unique(images[-1][:30])) > 10  # the first part's range alone would burn it out


def test_so_does_the_picture_of_their_empty_scene(tmp_path):
    tifffile.imwrite(tmp_path / "empty.tif", DEEP["thermal"][0])
    parts = [save_deep(tmp_path / name, DEEP["thermal"][[30] * 6]) for name in ("1.mkv", "2.mkv")]
    masks = masks_of(parts, join=True, background=tmp_path / "empty.tif")
    assert f_measure(masks, LABELS[[30] * 12]) > 0.8
