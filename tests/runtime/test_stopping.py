"""Ctrl-C at the worst moments, which a signal from another process hits only by chance."""

import gc
import os
import queue
import signal
import subprocess
import sys
import threading

import cv2
import pytest

import bgsub
from bgsub.media.ffmpeg.writer import VideoWriter
from tests.helpers import FRAMES, crossing, posix_only, record, start, timestamps

pytestmark = posix_only

HANG_SECONDS = 30


@pytest.fixture
def watchdog():
    """Call it before a step that may deadlock. It rings again, as tidying may deadlock too."""
    before = signal.signal(signal.SIGALRM, lambda *arguments: pytest.fail("the run hangs"))
    yield lambda: signal.setitimer(signal.ITIMER_REAL, HANG_SECONDS, HANG_SECONDS)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


def interrupted_at_new_place(run, tried):
    """Press Ctrl-C at the first place in Python's queues and locks that is not in `tried`."""
    count = len(tried)

    def watch(frame, event, argument):
        code = frame.f_code
        if code.co_filename in (queue.__file__, threading.__file__):
            callers = frame.f_back, frame.f_back.f_back
            place = event, code, frame.f_lineno, *(caller.f_code for caller in callers)
            if place not in tried:
                tried.add(place)
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        run()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    assert len(tried) == count, "Ctrl-C was ignored"
    return False


def test_ctrl_c_inside_any_queue_or_lock_ends_the_run_cleanly(tmp_path, watchdog):
    clip = crossing()[0][:4]
    tried = set()
    threads = set(threading.enumerate())

    def run():
        watchdog()
        bgsub.separate(clip, tmp_path / str(len(tried)), live=True, outputs="events")

    gc.collect()  # Python ignores Ctrl-C while it finalises what other tests left
    while interrupted_at_new_place(run, tried):
        assert set(threading.enumerate()) <= threads
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert len(tried) > 20


@pytest.mark.parametrize("earlier_at", [None, 30], ids=["first", "repeated"])
def test_ctrl_c_while_the_files_close_loses_nothing(earlier_at, video, tmp_path, monkeypatch):
    close = VideoWriter.close

    def disturbed_close(self):
        signal.raise_signal(signal.SIGINT)
        close(self)

    def progress(phase, done, total):
        if done == earlier_at:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(VideoWriter, "close", disturbed_close)
    with pytest.raises(KeyboardInterrupt):
        bgsub.separate(video, tmp_path, live=True, progress=progress)
    run = record(tmp_path)
    assert run["frames"] == (earlier_at - 1 if earlier_at else FRAMES)
    assert run["complete"] == (not earlier_at)
    for name in ("mask.mkv", "background.mp4"):
        assert len(timestamps(tmp_path / name)) == run["frames"]


def test_a_programs_own_handler_gets_its_signal(video, tmp_path, monkeypatch):
    heard = []
    write = VideoWriter.write

    def disturbed_write(self, image, time, revision):
        signal.raise_signal(signal.SIGTERM)
        write(self, image, time)

    monkeypatch.setattr(VideoWriter, "write", disturbed_write)
    before = signal.signal(signal.SIGTERM, lambda number, frame: heard.append(number))
    try:
        summary = bgsub.separate(video, tmp_path, outputs="mask", threads=1)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert summary.complete and heard == [signal.SIGTERM] * FRAMES


@pytest.mark.parametrize("words", [["--live", "-"], ["--live", "-", "--fps", "5"], ["fifo.png"]])
def test_ctrl_c_ends_the_wait_for_an_input_that_says_nothing(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if words == ["fifo.png"]:
        os.mkfifo("fifo.png")
        cv2.imwrite("a.png", crossing()[0][0])
        words = [".", "--ignore", "fifo.png"]
    process = start("separate", *words, "-o", "out", stdin=subprocess.PIPE)
    try:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(3)
        process.send_signal(signal.SIGINT)
        assert process.wait(HANG_SECONDS) == 130
    finally:
        process.kill()
        process.communicate()
    assert not (tmp_path / "out").exists()
