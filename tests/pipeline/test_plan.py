"""What becomes of earlier results."""

import json
import os

import pytest

import bgsub
from tests.helpers import contents, record

pytestmark = pytest.mark.usefixtures("shared_start")


def test_more_outputs_are_added_and_the_rest_kept(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="mask,events,mask-frames")
    before = {
        path: path.stat().st_mtime_ns for path in contents(tmp_path) if path.name != "run.json"
    }
    bgsub.separate(quick_video, tmp_path, outputs="mask,report")
    bgsub.separate(quick_video, tmp_path, outputs="plate")
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert (tmp_path / "report.html").exists() and record(tmp_path)["events"] == 1
    with pytest.raises(bgsub.OutputError, match="already holds these"):
        bgsub.separate(quick_video, tmp_path, outputs="events,report")
    bgsub.separate(quick_video, tmp_path, outputs="mask", overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mask.mkv", "run.json"]


@pytest.mark.parametrize("name", ["mask.mkv", "masks/000010.png", "boxes.csv"])
def test_a_batch_redoes_what_a_power_cut_emptied(name, quick_video, cli, tmp_path):
    batch = "separate", quick_video.parent / "door*.mp4", "--recursive"
    words = *batch, "-o", "out", "--outputs", "mask,events,mask-frames"
    cli(*words)
    size = (tmp_path / "out/door" / name).stat().st_size
    (tmp_path / "out/door" / name).write_bytes(b"")
    cli(*words)
    assert (tmp_path / "out/door" / name).stat().st_size == size


@pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="needs /proc")
def test_every_file_is_synced_before_it_is_published(quick_video, tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os,
        "fsync",
        lambda file: synced.append((os.fstat(file).st_ino, os.readlink(f"/proc/self/fd/{file}"))),
    )
    bgsub.separate(quick_video, tmp_path, outputs="mask,report")
    assert {path.stat().st_ino for path in contents(tmp_path)} <= {
        inode for inode, name in synced if "draft" in name
    }


def test_outputs_of_two_releases_are_never_mixed(quick_video, cli, tmp_path):
    batch = ("separate", quick_video, "--recursive", "-o", "out")
    out = tmp_path / "out/door"
    cli(*batch, "--outputs", "mask")
    (out / "run.json").write_text(json.dumps(record(out) | {"version": "1.1.0"}))
    before = contents(out)
    with pytest.raises(bgsub.OutputError, match=r"bgsub 1\.1\.0.*--overwrite"):
        bgsub.separate(quick_video, out, outputs="events")
    assert "kept the results of bgsub 1.1.0" in cli(*batch, "--outputs", "mask").err
    assert contents(out) == before
    assert "they stay" in cli(*batch, "--outputs", "events").err and contents(out) == before
    [new] = tmp_path.glob("out/door-*")
    assert record(new)["version"] == bgsub.__version__
