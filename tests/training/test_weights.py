"""The command that makes the mask stage's weights."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bgsub.scene.judge.network import PLANES
from training import footage
from training.examples import example, lessons


def test_a_seed_fixes_the_lessons_and_things_stand_out_in_them(monkeypatch):
    monkeypatch.setattr(footage, "GROUP_CLIPS", 4)
    made = lessons(3, 0)
    again = lessons(3, 0)
    assert all(np.array_equal(a.frames, b.frames) for a, b in zip(made, again, strict=True))
    random = np.random.default_rng(0)
    examples = [example(random, lesson, (96, 96)) for lesson in made]
    planes, answers = map(np.array, zip(*examples, strict=True))
    residual = np.abs(planes[:, 0])
    is_thing = answers[:, 0] > 0.5
    assert planes.shape[1] == PLANES
    assert residual[is_thing].mean() > 2 * residual[~is_thing].mean()


def test_a_seed_fixes_the_weights(tmp_path):
    pytest.importorskip("torch", reason="needs the extra `training`")
    for name in "ab":
        options = ["--groups", "1", "--steps", "3", "--output", tmp_path / name]
        root = Path(__file__).parents[2]
        subprocess.run([sys.executable, "-m", "training", *options], cwd=root, check=True)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
