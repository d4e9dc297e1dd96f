"""Frames that a second process judges."""

import subprocess
import sys
from contextlib import closing
from itertools import islice

import numpy as np
import psutil
import pytest

import bgsub
from bgsub.pipeline.analysis.helper import Helper
from bgsub.pipeline.analysis.recorded import file_analyser
from tests.helpers import crossing, wait_for


@pytest.fixture
def always_helped(monkeypatch):
    monkeypatch.setattr(file_analyser, "HELPED_PIXELS", 0)


def test_a_helper_changes_no_pixel(always_helped):
    """Through a drift, a change of light, a black frame, a cut and several stretches."""
    door = crossing()[0][::2]
    drifted = np.roll(door, 2, axis=2)
    dimmed = (0.7 * door).astype(np.uint8)
    clip = np.concatenate([door, drifted, 0 * door[:1], dimmed, door[:, ::-1]])
    alone, helped = (list(bgsub.stream(clip, fps=0.6, threads=threads)) for threads in (1, 2))
    assert sum(one.mask.any() for one in alone) > 50
    for ours, theirs in zip(alone, helped, strict=True):
        assert np.array_equal(ours.mask, theirs.mask)
        assert np.array_equal(ours.background, theirs.background)


def test_a_helper_that_dies_is_an_error_in_one_line(always_helped):
    before = set(psutil.Process().children())
    frames = bgsub.stream(np.tile(crossing()[0], (3, 1, 1, 1)), threads=2)
    assert len(list(islice(frames, 5))) == 5
    [helper] = set(psutil.Process().children()) - before
    helper.kill()
    with pytest.raises(bgsub.BgsubError, match=r"a helper process was lost \(it was killed"):
        list(frames)


def test_an_error_comes_back_and_the_helper_goes_on():
    with closing(Helper("clip", "json")) as helper:
        helper.hold([5, 7])
        helper.ask(list.index, 9)
        helper.ask(list.index, 7)
        with pytest.raises(RuntimeError, match="not in list"):
            helper.answer()
        assert helper.answer() == 1


def test_a_busy_helper_ends_with_its_parent():
    script = """if True:
        import time
        from bgsub.analysis.helper import Helper
        helper = Helper("clip", "json")
        helper.hold(600)
        helper.ask(time.sleep)
        print(flush=True)
        time.sleep(600)"""
    with psutil.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        [helper] = parent.children()
        parent.kill()
    assert wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)


def test_a_python_that_prints_as_it_starts(always_helped, quick_video, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the lab', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert bgsub.separate(quick_video, tmp_path / "out", outputs="events", threads=2).events == 1
