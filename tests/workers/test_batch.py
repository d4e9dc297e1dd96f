import os
import shutil
import signal
import socket
import sys

import numpy as np
import psutil
import pytest

from bgsub.workers import cluster
from tests.helpers import (
    decode,
    error_line,
    ffmpegs,
    is_writing,
    posix_only,
    record,
    start,
    table,
    wait_for,
)

OUTPUTS = ("--outputs", "mask,events")


@pytest.fixture
def archive(quick_video, tmp_path):
    for name in ("north/door.mp4", "south/door.mp4", "south/deep/=1+1 & co.MP4"):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(quick_video, tmp_path / "in" / name)
    return tmp_path / "in"


def statuses(folder):
    return [row["status"] for row in table(folder / "summary.csv")]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_does_not_stop_the_rest(jobs, archive, cli, tmp_path):
    (archive / "bad.mp4").write_text("not a video")
    done = cli("separate", "in", "--recursive", "-o", "out", "--jobs", jobs, "-q", *OUTPUTS)
    rows = table(tmp_path / "out/summary.csv")
    assert done.status == 3 and "bad.mp4" in error_line(done.err)
    assert statuses(tmp_path / "out") == ["failed", "done", "done", "done"]
    assert len({row["folder"] for row in rows}) == 4 and rows[3]["folder"] == "'=1+1 & co"
    assert "=1+1 &amp; co" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def test_a_second_run_redoes_only_what_changed(archive, cli, tmp_path):
    words = ("separate", "in", "--recursive", "-o", "in/out", "--jobs", 1, *OUTPUTS)
    cli(*words)
    assert cli(*words).status == 0 and statuses(archive / "out") == ["skipped"] * 3
    os.utime(archive / "north/door.mp4", (0, 0))
    (archive / "out/=1+1 & co/mask.mkv").unlink()
    cli(*words)
    assert statuses(archive / "out") == ["done", "skipped", "done"]
    cli(*words, "--min-area", "9")
    assert statuses(archive / "out") == ["done"] * 3


def test_wildcards_that_the_shell_left_alone(archive, cli, tmp_path):
    assert cli("separate", "in/*/d*.mp4", "-o", "out", *OUTPUTS).status == 0
    assert statuses(tmp_path / "out") == ["done", "done"]


@pytest.fixture
def long_files(long_video, tmp_path):
    """The words of a command on three files that take a while each."""
    inputs = [shutil.copy(long_video, tmp_path / f"{name}.mp4") for name in "abc"]
    return ("separate", *inputs, "--end", "6", "--outputs", "mask,events", "--quiet")


@posix_only
def test_an_interrupted_batch_goes_on_when_run_again(long_files, cli, tmp_path):
    process = start(*long_files, "-o", tmp_path / "out", "--jobs", 2)
    wait_for(lambda: is_writing(tmp_path))
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
    assert not ffmpegs(tmp_path)
    assert cli(*long_files, "-o", "out", "--jobs", 2).status == 0
    assert all(record(tmp_path / "out" / name)["frames"] == 150 for name in "abc")


def test_a_worker_killed_midway_loses_and_duplicates_nothing(dask, long_files, cli, tmp_path):
    address, add_worker = dask
    doomed = add_worker()
    process = start(*long_files, "-o", tmp_path / "far", "--scheduler", address)
    wait_for(lambda: is_writing(tmp_path / "far"))
    doomed.kill()
    add_worker()
    assert process.communicate(timeout=200)[1] == "" and process.returncode == 0
    cli(*long_files, "-o", "near")
    far = tmp_path / "far"
    near = tmp_path / "near"
    assert {p.relative_to(far) for p in far.rglob("*")} == {
        p.relative_to(near) for p in near.rglob("*")
    }
    assert table(far / "summary.csv") == table(near / "summary.csv")
    for name in "abc":
        assert np.array_equal(decode(far / name / "mask.mkv"), decode(near / name / "mask.mkv"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_path_that_workers_cannot_see(dask, video, cli):
    address, add_worker = dask
    add_worker()
    with video.open("rb") as file, os.fdopen(os.dup2(file.fileno(), 900), "rb"):
        done = cli("separate", "/proc/self/fd/900", "-o", "out", "--scheduler", address, "-q")
    assert done.status == 1 and "cannot see" in error_line(done.err)


def test_an_unreachable_scheduler(video, cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = cli("separate", video, "--scheduler", f"127.0.0.1:{unused.getsockname()[1]}", "-q")
    assert done.status == 1 and "cannot reach the scheduler" in error_line(done.err)
    assert not list(tmp_path.iterdir())


@posix_only
def test_a_worker_that_is_told_to_stop_hands_its_file_on(dask, long_files, tmp_path):
    address, add_worker = dask
    doomed = add_worker()
    process = start(*long_files, "-o", tmp_path / "far", "--scheduler", address, "--overwrite")
    wait_for(lambda: any(record(one.parent)["complete"] for one in tmp_path.glob("far/*/run.json")))
    [done] = tmp_path.glob("far/*/mask.mkv")
    written = done.stat().st_mtime_ns
    add_worker()
    wait_for(lambda: is_writing(tmp_path / "far"))
    doomed.terminate()
    assert process.communicate(timeout=200)[1] == "" and process.returncode == 0
    assert statuses(tmp_path / "far") == ["done"] * 3 and done.stat().st_mtime_ns == written
    assert all(record(tmp_path / "far" / name)["frames"] == 150 for name in "abc")


@posix_only
@pytest.mark.parametrize("fault", ["ctrl-c", "scheduler"])
def test_workers_stop_when_the_batch_does(fault, dask, long_video, tmp_path):
    address, add_worker = dask
    add_worker()
    inputs = [shutil.copy(long_video, tmp_path / name) for name in ("a.mp4", "b.mp4")]
    process = start("separate", *inputs, "-o", tmp_path / "far", "--scheduler", address, "-q")
    wait_for(lambda: is_writing(tmp_path / "far"))
    if fault == "ctrl-c":
        process.send_signal(signal.SIGINT)
    else:
        living = (one for one in psutil.Process().children() if one.status() != "zombie")
        next(one for one in living if "scheduler" in one.cmdline()).kill()
    line = process.communicate(timeout=100)[1]
    assert len(line.splitlines()) == 1, line
    assert ("interrupted" if fault == "ctrl-c" else "scheduler was lost") in line
    assert not is_writing(tmp_path) and not ffmpegs(tmp_path)
    assert not any(record(path.parent)["complete"] for path in tmp_path.glob("far/*/run.json"))
