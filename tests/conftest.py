import logging
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import cv2
import psutil
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from bgsub.cli.main import main
from bgsub.media.ffmpeg.contents import keep_inspector
from bgsub.pipeline.analysis import learner
from bgsub.runtime import notices, threads
from tests.helpers import crossing, encode, ffmpeg, quick_crossing
from tests.learnt import fit_once

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Tests of streams mostly wait, so one more worker than cores keeps the cores busy."""
    return (yield) + 1


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def working_ctrl_c():
    """A shell's background job inherits SIGINT as ignored, and would pass that on to children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session", autouse=True)
def no_thread_pools():
    """Each core runs a test of its own, and idle threads would spin against the other tests."""
    cv2.setNumThreads(1)
    with threadpool_limits(1, "blas"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # for the processes that the tests start
        yield


@pytest.fixture(scope="session", autouse=True)
def compiled_once():
    """The tests start bgsub a hundred times, and without cached bytecode each would compile it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


@pytest.fixture(scope="module")
def shared_start():
    """For modules that run bgsub on the same few clips, to test what it reads or writes.

    Each clip's first model is learnt once, one process reads all headers, and a run uses one core
    unless it asks for more. Tests that compare two analyses, replace a stage of the learning or
    count processes must not use it.
    """
    keep_inspector(True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learner, "fit_model", fit_once)
        patch.setattr(threads, "USUAL_CORES", 1)
        yield
    keep_inspector(False)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)
    logger = logging.getLogger("bgsub")

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        finally:
            logger.handlers = []
            logger.propagate = True
            for one in (logger, notices.logger):
                one.setLevel(logging.NOTSET)
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def pipe_in(cli):
    """Runs a live command in this process, with a file as its standard input."""

    def run(feed, *words):
        before = os.dup(0)
        with feed.open("rb") as file:
            os.dup2(file.fileno(), 0)
        try:
            return cli("separate", "--live", "-", *words)
        finally:
            os.dup2(before, 0)
            os.close(before)

    return run


@pytest.fixture(scope="session")
def video(tmp_path_factory):
    """60 frames in which one person crosses."""
    return encode(tmp_path_factory.mktemp("video") / "door.mp4", crossing()[0])


@pytest.fixture(scope="session")
def quick_video(tmp_path_factory):
    """The same crossing in 20 frames, for tests that only need some video with an event."""
    path = tmp_path_factory.mktemp("quick") / "door.mp4"
    return encode(path, quick_crossing()[0], rate="25/3")


@pytest.fixture(scope="session")
def long_video(video):
    """Long enough to be disturbed while it is being read: 48 seconds."""
    path = video.with_name("long.mp4")
    ffmpeg("-stream_loop", 19, "-i", video, "-c", "copy", path)
    return path


@pytest.fixture
def footage():
    if not (folder := os.environ.get("BGSUB_FOOTAGE")):
        pytest.skip("set BGSUB_FOOTAGE to a folder that holds clips/ and videos/")
    return Path(folder)


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address, and a function that starts a worker for it."""
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    started = []

    def launch(*words):
        local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *local]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return psutil.Process(started[-1].pid)

    launch("scheduler", "--host", "127.0.0.1", "--port", address.rpartition(":")[2])
    worker = ("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny")
    yield address, lambda: launch(*worker)
    for process in started:
        process.kill()
        process.wait()
