from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np
import pytest

import bgsub
from bgsub.options.settings import OUTPUT_NAMES
from tests.helpers import (
    FRAMES,
    H264,
    SIZE,
    crossing,
    decode,
    encode,
    ffmpeg,
    masks_of,
    quick_crossing,
    record,
    scene,
    timestamps,
)

VIDEOS = ("mask.mkv", "background.mp4", "foreground.mp4", "cutout.webm", "preview.mp4")


@pytest.fixture(scope="module")
def uneven(video, tmp_path_factory):
    """An input whose rate falls to a third midway, and all its outputs."""
    folder = tmp_path_factory.mktemp("uneven")
    slowing = ["-vf", "setpts='if(lt(N,30),N,30+(N-30)*3)/25/TB'", "-fps_mode", "passthrough"]
    ffmpeg("-i", video, *slowing, *H264, folder / "in.mkv")
    bgsub.separate(folder / "in.mkv", folder, outputs=OUTPUT_NAMES)
    return folder


@pytest.mark.parametrize("name", VIDEOS)
def test_has_exactly_the_inputs_frames_and_timestamps(name, uneven):
    assert timestamps(uneven / name) == pytest.approx(timestamps(uneven / "in.mkv"), abs=1e-3)


def test_every_form_of_the_mask_is_the_same(uneven):
    masks = masks_of(uneven / "in.mkv")
    stills = [cv2.imread(str(uneven / f"masks/{n:06}.png"), 0) for n in range(FRAMES)]
    assert set(np.unique(masks)) == {0, 255}
    assert np.array_equal(decode(uneven / "mask.mkv"), masks) and np.array_equal(stills, masks)
    alpha = decode(uneven / "cutout.webm", layout="rgba", decoder=["-c:v", "libvpx-vp9"])[..., 3]
    assert ((alpha > 127) != (masks > 0)).mean() < 1e-3


def test_the_pictures_show_what_they_should(uneven):
    plate = cv2.imread(str(uneven / "background.png"))[..., ::-1]
    assert np.abs(plate - scene()).mean() < 4
    assert np.abs(decode(uneven / "background.mp4", layout="rgb24")[30] - scene()).mean() < 5
    frame = crossing()[0][30].astype(int)
    inside = crossing()[1][30] == 255
    foreground = decode(uneven / "foreground.mp4", layout="rgb24")[30]
    assert np.abs(foreground - frame)[inside].mean() < 15 and foreground[~inside].mean() < 3
    assert len(decode(uneven / "preview.mp4", (3 * SIZE[0], SIZE[1]))) == FRAMES


def test_run_json_describes_the_run(uneven):
    run = record(uneven)
    expected = {"format": 3, "frames": FRAMES, "width": 192, "height": 108, "complete": True}
    assert expected.items() <= run.items() and run["version"] == bgsub.__version__
    assert run["warnings"] == [] and run["solver"][0]["rank"] >= 1
    assert bgsub.Settings(**run["settings"]) == bgsub.Settings(outputs=OUTPUT_NAMES)


@pytest.mark.parametrize("width", [185, 187, 191])
def test_odd_sides_are_kept_in_masks_and_padded_in_mp4(width, tmp_path):
    path = encode(tmp_path / "odd.mkv", quick_crossing()[0][:, :107, :width], "-c:v", "ffv1")
    bgsub.separate(path, tmp_path)
    masks = masks_of(path)
    video = cv2.VideoCapture(str(tmp_path / "mask.mkv"))
    assert np.array_equal(decode(tmp_path / "mask.mkv", (width, 107)), masks)
    assert np.array_equal([video.read()[1][..., 0] for _ in masks], masks)
    assert len(decode(tmp_path / "background.mp4", (width + 1, 108))) == len(masks) == 20


def test_results_do_not_depend_on_the_threads(quick_video, tmp_path):
    ffmpeg("-i", quick_video, "-s", "640x360", *H264, tmp_path / "large.mp4")
    for threads in (1, 4):
        bgsub.separate(tmp_path / "large.mp4", tmp_path / str(threads), threads=threads)
    one, four = (decode(tmp_path / name / "mask.mkv", (640, 360)) for name in "14")
    assert one.any() and np.array_equal(one, four)


def test_masks_can_be_read_as_the_manual_says(uneven):
    wanted = decode(uneven / "mask.mkv")
    path = str(uneven / "mask.mkv")
    assert next(iio.imiter(path, plugin="FFMPEG")).shape == (*wanted[0].shape, 3)
    with pytest.importorskip("av").open(path) as file:
        assert np.array_equal(
            [frame.to_ndarray(format="gray") for frame in file.decode(video=0)], wanted
        )


def test_a_background_is_smaller_than_its_input(tmp_path):
    video = Path(__file__).parents[2] / "videos/courtyard.mp4"
    bgsub.separate(video, tmp_path, outputs="background", threads=1)
    assert (tmp_path / "background.mp4").stat().st_size < video.stat().st_size / 4
