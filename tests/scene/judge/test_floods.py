"""A frame that the model cannot explain is not foreground, and the run says so."""

import cv2
import numpy as np
import pytest

import bgsub
from tests.helpers import SIZE, decode, masks_of, record, scene, staged
from videos.scenery import filmed


def test_frames_that_the_model_cannot_explain_are_empty_and_counted(tmp_path, monkeypatch):
    def flooded(frame, background, *rest):
        """No generated fault floods the network, so it is made to fail on any change of hue."""
        return np.uint8(np.abs(frame - background)[1:].sum(axis=0) > 10) * np.uint8(255)

    monkeypatch.setattr("bgsub.scene.judge.reader.decide", flooded)
    clip, _ = staged()
    rows, columns = np.indices(SIZE[::-1])
    bands = (columns // 24 + rows // 54) % 2  # as a decoder's fault leaves them
    clip[30:33] += np.where(bands[..., None], (50, -30, 30), (-50, 30, -50))
    bgsub.separate(filmed(clip), tmp_path, outputs="mask", live=True)
    assert not decode(tmp_path / "mask.mkv")[30:33].any()
    [warning] = record(tmp_path)["warnings"]
    assert "could not explain" in warning and "00:00:01.200 to 00:00:01.280 (3 frames)" in warning


@pytest.mark.parametrize("live", [False, True])
def test_someone_who_fills_the_view_is_found(live, caplog):
    clip, _ = staged()
    folds = cv2.resize(np.random.default_rng(0).normal(0, 12, (9, 30)), SIZE)
    coat = folds[..., None] + (60, 40, 110)
    for index in range(20, 40):
        width = min(30 * (index - 19), 170)
        clip[index, :, :width] = np.roll(coat, 5 * index, axis=1)[:, :width]
    masks = masks_of(filmed(clip), live=live) > 0
    assert masks[26:40, :, :170].mean() > 0.9
    assert not caplog.records


@pytest.mark.parametrize(
    "response",
    [
        pytest.param(lambda picture: 255 * (picture / 255) ** 0.6, id="a curve"),
        pytest.param(lambda picture: np.minimum(1.6 * picture, 255), id="a gain that clips"),
        pytest.param(lambda picture: 0.6 * picture + 70, id="a thermal camera's offset"),
    ],
)
def test_a_new_response_of_the_camera_is_explained(response, caplog):
    clip, _ = staged()
    clip[40:] = response(scene().clip(0, 255))
    assert (masks_of(filmed(clip)) > 0).mean() < 1e-3
    assert not caplog.records
