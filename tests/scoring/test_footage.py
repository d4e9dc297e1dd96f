"""Floors on real footage, which is not part of the project."""

import json

import numpy as np
import pytest

import bgsub
from benchmarks.masks import clips_in, score
from bgsub.scoring import evaluate
from tests.helpers import table

pytestmark = pytest.mark.usefixtures("footage")


@pytest.fixture(autouse=True)
def no_warnings(caplog):
    yield
    assert not caplog.get_records("call")


def test_masks_of_files_beat_the_peers(footage):
    found = {clip.name: score(clip) for clip in clips_in("clips")}
    peers = json.loads((footage / "clips/peers.json").read_text())
    assert np.mean(list(found.values())) >= 0.94
    assert [name for name in peers if found[name] < max(peers[name].values()) - 0.02] == []


@pytest.mark.parametrize(
    ("clip", "live", "floor"),
    [
        ("clips/HallRelit", True, 0.9),
        ("clips/Lobby", True, 0.8),
        ("clips/office", True, 0.96),
        ("clips-hard/HallFar", False, 0.72),
        ("clips-hard/HallFar", True, 0.78),
        ("clips-hard/freeway", False, 0.55),
        ("clips-hard/Camouflage", True, 0.95),
        ("clips-rough/canoe", False, 0.93),
        ("clips-moving/tennis", False, 0.78),
        ("clips-moving/tennis", True, 0.6),
    ],
)
def test_single_clips(clip, live, floor, footage):
    assert score(footage / clip, live=live) >= floor


def test_the_plate_of_a_hall(footage, tmp_path):
    hall = footage / "clips/HallAndMonitor"
    bgsub.separate(hall / "input.mp4", tmp_path, outputs="plate,mask")
    errors = evaluate(tmp_path / "background.png", hall / "background.png")
    assert errors["age"] <= 2.55 and errors["peps"] <= 0.1
    assert evaluate(tmp_path, hall)["f_measure"] > 0.94


@pytest.mark.parametrize(
    ("name", "live", "events"),
    [
        ("car-detection", False, 3),
        ("car-detection", True, 3),
        ("one-by-one-person-detection", False, 6),
    ],
)
def test_real_videos_keep_their_events(name, live, events, footage, tmp_path):
    bgsub.separate(footage / f"videos/{name}.mp4", tmp_path, live=live, outputs="events")
    assert len(table(tmp_path / "events.csv")) == events
