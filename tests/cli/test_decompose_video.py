import json
import re
from pathlib import Path

import numpy as np
import pytest

from bgsub.pipeline import video_matrix
from tests.helpers import (
    FRAMES,
    SIZE,
    contents,
    crossing,
    decode,
    error_line,
    f_measure,
    scene,
    timestamps,
)

SAMPLE = Path(__file__).parents[2] / "videos" / "courtyard.mp4"


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_video_becomes_l_s_and_a_mask(video, cli, tmp_path):
    assert cli("decompose", video).status == 0
    folder = tmp_path / f"{video.stem}-decomposed"
    labels = crossing()[1]
    assert summary(folder)["shape"] == [3 * SIZE[0] * SIZE[1], FRAMES]
    assert np.abs(decode(folder / "L.mp4", layout="rgb24") - scene()).mean() < 4
    assert f_measure(decode(folder / "mask.mkv"), labels) > 0.7  # it has the shadow too
    sparse = decode(folder / "S.mp4").astype(int) - 128
    assert np.abs(sparse[0, :50]).max() <= 3 and sparse[labels == 255].mean() < -10


def test_a_part_at_another_size_by_algorithm_2(video, cli, tmp_path):
    part = "--start", "0.4", "--end", "2", "--every", "4", "--width", "48"
    done = cli("decompose", video, *part, "--sparsity", "5%", "-o", "out")
    assert done.status == 0 and "rank 10 of 10" in done.err
    found = summary(tmp_path / "out")
    assert found["shape"] == [3 * 48 * 27, 10]
    assert found["outliers"] / np.prod(found["shape"]) == pytest.approx(0.05, abs=0.001)
    assert np.diff(timestamps(tmp_path / "out" / "L.mp4")) == pytest.approx([0.16] * 9, abs=1e-3)


def test_too_large_a_matrix_is_refused_with_remedies_that_work(video, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(video_matrix, "available_bytes", lambda: 15e6)
    line = error_line(cli("decompose", video, "-o", "out").err)
    assert video.name in line and not (tmp_path / "out").exists()
    remedies = re.findall(r"(--\w+) ([\d:.]+)", line)
    assert [option for option, _ in remedies] == ["--width", "--every", "--end"]
    for remedy in remedies:
        assert cli("decompose", video, *remedy, "-o", "out", "--overwrite").status == 0


@pytest.mark.usefixtures("shared_start")
def test_the_mask_of_separate_is_never_replaced(quick_video, cli, tmp_path):
    cli("separate", quick_video, "-o", "out", "--outputs", "mask,sparse")
    before = contents(tmp_path / "out")
    done = cli("decompose", quick_video, "-o", "out", "--overwrite")
    assert "result of separate" in error_line(done.err) and contents(tmp_path / "out") == before
    assert np.abs(decode(tmp_path / "out" / "sparse.mp4")[0, :50].astype(int) - 128).max() <= 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--start", "99"], "frames"),
        (["--end", "0.05"], "2 of the 3 frames"),
        (["--width", "0"], "width"),
        (["--variable", "M"], "not for a video"),
    ],
)
def test_a_mistake_is_named(words, cause, video, cli):
    done = cli("decompose", video, *words)
    assert done.status and cause in error_line(done.err)


def test_a_matrix_takes_no_option_of_a_video(cli, tmp_path):
    np.save(tmp_path / "m.npy", np.eye(3))
    assert "not for a matrix" in error_line(cli("decompose", "m.npy", "--every", "2").err)


def test_algorithm_2_converges_on_a_calm_clip(cli, tmp_path):
    small = "--every", "10", "--width", "96"
    assert cli("decompose", SAMPLE, *small, "--sparsity", "2.5%", "-o", "out").status == 0
    assert summary(tmp_path / "out")["iterations"] < 100
    background = decode(tmp_path / "out" / "L.mp4", size=(96, 54))[0]
    assert background.mean() == pytest.approx(decode(SAMPLE, size=(384, 216))[0].mean(), abs=3)
