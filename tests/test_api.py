"""Each fault is really caused."""

import os
import shutil
import signal
import subprocess
import sys
import threading

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.outputs.videos import Background
from bgsub.runtime import children
from tests.helpers import (
    COMMAND,
    contents,
    error_line,
    ffmpegs,
    is_writing,
    posix_only,
    record,
    start,
    timestamps,
    wait_for,
)

pytestmark = posix_only


@pytest.fixture
def long(long_video, tmp_path):
    return shutil.copy(long_video, tmp_path / "long.mp4")


def at_frame_30(action):
    return lambda phase, done, total: (phase, done) == ("separating", 30) and action()


def limited(name, value):
    import resource

    return lambda: resource.setrlimit(getattr(resource, name), (value, value))


@pytest.mark.parametrize("outputs", ["mask", "background", "mask-frames", "events"])
def test_a_full_disk(outputs, long, tmp_path):
    """Every file that the output is about to write leads to a device that is always full."""
    if not os.path.exists("/dev/full"):
        pytest.skip("needs /dev/full")

    def fill(phase, done, total):
        for draft in (
            tmp_path.glob("out/.bgsub-draft-*") if (phase, done) == ("sampling", 0) else ()
        ):
            (draft / "masks").mkdir()
            for name in ("mask.mkv", "background.mp4", "masks/000003.png", "events.csv"):
                (draft / name).symlink_to("/dev/full")

    with pytest.raises(bgsub.OutputError, match="No space left"):
        bgsub.separate(long, tmp_path / "out", outputs=outputs, end=0.8, progress=fill)
    assert not (tmp_path / "out").exists() and not ffmpegs(tmp_path)


def test_a_limit_on_file_size_gives_one_line(long, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # or it would leave some cut short
    limit = limited("RLIMIT_FSIZE", 20_000)
    process = start("separate", long, "--end", 4, "-q", "-o", tmp_path / "out", preexec_fn=limit)
    assert "cannot write" in error_line(process.communicate(timeout=100)[1])
    assert process.returncode == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize("victim", ["long.mp4", "mask.mkv"], ids=["decoder", "encoder"])
@pytest.mark.parametrize(("harm", "cause"), [("kill", "killed"), ("suspend", "did not respond")])
def test_an_ffmpeg_that_dies_or_hangs(victim, harm, cause, long, tmp_path, monkeypatch):
    monkeypatch.setattr(children, "STALL_SECONDS", 3)

    def strike():
        for one in wait_for(lambda: set(ffmpegs(tmp_path)) & set(ffmpegs(victim))):
            getattr(one, harm)()

    with pytest.raises(bgsub.BgsubError, match=cause):
        bgsub.separate(long, tmp_path / "out", end=6, progress=at_frame_30(strike))
    assert not (tmp_path / "out").exists() and not ffmpegs(tmp_path)


def test_an_input_that_vanishes(video, tmp_path):
    path = shutil.copy(video, tmp_path / "gone.mp4")
    with pytest.raises(bgsub.InputError, match=r"gone\.mp4.*vanished"):
        bgsub.separate(
            path, tmp_path / "out", progress=lambda *report: path.unlink(missing_ok=True)
        )
    assert not list(tmp_path.iterdir()) and not ffmpegs(tmp_path)


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM"])
def test_a_signal_closes_playable_outputs(number, long, tmp_path):
    process = start("separate", long, "-o", tmp_path / "out", "--quiet", "--end", 20)
    wait_for(lambda: is_writing(tmp_path))
    process.send_signal(getattr(signal, number))
    [line] = process.communicate(timeout=60)[1].splitlines()
    assert "stopped on request" in line and "NOT complete" not in line
    run = record(tmp_path / "out")
    assert process.returncode == 130 and not run["complete"] and not ffmpegs(tmp_path)
    for name in ("mask.mkv", "background.mp4"):
        assert len(timestamps(tmp_path / "out" / name)) == run["frames"] > 0


@pytest.mark.parametrize("threads", [1, 4])
def test_ctrl_c_between_two_outputs_of_a_frame_leaves_them_equal(
    threads, long, tmp_path, monkeypatch
):
    def draw(self, result):
        if result.picture.index == 20:
            os.kill(os.getpid(), signal.SIGINT)
        return result.background

    monkeypatch.setattr(Background, "draw", draw)
    with pytest.raises(KeyboardInterrupt):
        bgsub.separate(long, tmp_path, end=1.6, threads=threads)
    counts = {len(timestamps(tmp_path / name)) for name in ("mask.mkv", "background.mp4")}
    assert counts == {record(tmp_path)["frames"]}
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_run_is_refused_until_the_first_is_killed(long, cli, tmp_path):
    process = start("separate", long, "-o", tmp_path / "out", "--end", 20)
    wait_for(lambda: is_writing(tmp_path))
    assert "another bgsub" in error_line(cli("separate", long, "-o", "out", "-q").err)
    process.kill()
    process.communicate()
    wait_for(lambda: not ffmpegs(tmp_path))
    assert all(path.name.startswith(".") for path in (tmp_path / "out").iterdir())
    assert cli("separate", long, "-o", "out", "--end", "1").status == 0
    assert not list((tmp_path / "out").glob(".*"))


def test_an_interrupted_overwrite_keeps_the_earlier_results(long, tmp_path):
    bgsub.separate(long, tmp_path / "out", end=1)
    before = contents(tmp_path)
    interrupt = at_frame_30(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        bgsub.separate(long, tmp_path / "out", end=1.6, overwrite=True, progress=interrupt)
    assert contents(tmp_path) == before


def test_leaving_a_stream_early_frees_processes_and_threads(long, tmp_path):
    before = set(threading.enumerate())
    for _ in bgsub.stream(long, end=8):
        assert ffmpegs(tmp_path)
        break
    assert not ffmpegs(tmp_path) and set(threading.enumerate()) <= before


def test_a_program_that_ends_with_a_stream_open_exits_cleanly(long, tmp_path):
    program = "import bgsub, sys; frames = bgsub.stream(sys.argv[1], end=8); next(frames)"
    done = subprocess.run([sys.executable, "-c", program, long], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    wait_for(lambda: not ffmpegs(tmp_path))


def test_what_is_left_of_a_removed_opencv_gets_one_line(quick_video, tmp_path):
    (tmp_path / "cv2.py").touch()
    process = start("separate", quick_video, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "pip install opencv-python" in error_line(process.communicate(timeout=60)[1])


@pytest.mark.parametrize("missing", ["libGL", "ffmpeg"])
def test_a_missing_tool_says_what_to_install(missing, video, tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open shared object')")
    name = "PYTHONPATH" if missing == "libGL" else "IMAGEIO_FFMPEG_EXE"
    process = start("separate", video, "-o", tmp_path / "out", env=os.environ | {name: tmp_path})
    line = error_line(process.communicate(timeout=60)[1])
    assert process.returncode == 1 and missing in line and "install" in line


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
@pytest.mark.parametrize("name", ["huge.y4m", "stills"])
def test_an_oversized_frame_is_refused_before_it_is_allocated(name, tmp_path):
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W15000 H15000 F25:1 C420\nFRAME\n" + bytes(99))
    (tmp_path / "stills").mkdir()
    cv2.imwrite(str(tmp_path / "stills/1.png"), np.zeros((9000, 9000), np.uint8))
    done = subprocess.run(
        [*COMMAND, "separate", name],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=30,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=limited("RLIMIT_DATA", 600 << 20),
    )
    assert done.returncode == 1 and "too large" in error_line(done.stderr)
