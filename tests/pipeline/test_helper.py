"""Frames that a second process judges."""

from itertools import islice

import numpy as np
import psutil
import pytest

import bgsub
from bgsub.pipeline.analysis import recorded
from tests.helpers import crossing


@pytest.fixture
def always_helped(monkeypatch):
    monkeypatch.setattr(recorded, "HELPED_PIXELS", 0)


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
    with pytest.raises(bgsub.BgsubError, match=r"frames: a helper process was lost"):
        list(frames)


def test_a_python_that_prints_as_it_starts(always_helped, quick_video, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the lab', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert bgsub.separate(quick_video, tmp_path / "out", outputs="events", threads=2).events == 1
