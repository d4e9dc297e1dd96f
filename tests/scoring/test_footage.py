"""Floors on real footage, which is not part of the project."""

import json

import numpy as np
import pytest

import bgsub
from bgsub.scoring.evaluation import evaluate
from tests.helpers import table


def scores(footage, folder, **options):
    found = {}
    for truth in sorted(footage.glob("clips/*/truth.mkv")):
        out = folder / truth.parent.name
        summary = bgsub.separate(truth.with_name("input.mp4"), out, outputs="mask", **options)
        assert not summary.warnings
        found[out.name] = evaluate(out, truth)["f_measure"]
    return found


def test_masks_of_files_beat_the_peers(footage, tmp_path):
    found = scores(footage, tmp_path)
    peers = json.loads((footage / "clips/peers.json").read_text())
    assert np.mean(list(found.values())) >= 0.94
    assert [name for name in peers if found[name] < max(peers[name].values()) - 0.02] == []


def test_live_masks(footage, tmp_path):
    assert np.mean(list(scores(footage, tmp_path, live=True).values())) >= 0.78


def test_the_plate_of_a_hall(footage, tmp_path):
    hall = footage / "clips/HallAndMonitor"
    bgsub.separate(hall / "input.mp4", tmp_path, outputs="plate")
    errors = evaluate(tmp_path / "background.png", hall / "background.png")
    assert errors["age"] <= 2.55 and errors["peps"] <= 0.1


@pytest.mark.parametrize("live", [False, True])
def test_three_events_although_the_exposure_swings(live, footage, tmp_path):
    summary = bgsub.separate(footage / "videos/car-detection.mp4", tmp_path, live=live)
    assert summary.frames == 377 and len(table(tmp_path / "events.csv")) == 3
