"""From strong and weak detections to tracks."""

from types import SimpleNamespace

import numpy as np
import pytest

from bgsub.scene.blob import Blob, blobs_of
from bgsub.tracking.appearance import Appearances
from bgsub.tracking.tracker import Tracker

SIZE = (200, 100)
RATE = 25


def square(x, y=40, side=12, confidence=1.0):
    return Blob(round(x), y, np.full((side, side), 255, np.uint8), confidence)


def looks_of(*painted):
    """Each is a blob and its luma; later ones are in front."""
    frame = np.zeros((3, *SIZE[::-1]), np.float32)
    mask = np.zeros(SIZE[::-1], np.uint8)
    for blob, luma in painted:
        frame[0][blob.place] = luma
        mask[blob.place] = 255
    lighting = SimpleNamespace(tone=SimpleNamespace(contrast=100))
    reading = SimpleNamespace(frame=frame, mask=mask, confidence=mask, lighting=lighting)
    return Appearances(reading, SIZE[0]), blobs_of(mask)


def fed(frames, tracker=None, first=0):
    """The steps of each of some (strong, weak) frames."""
    tracker = tracker or Tracker(SIZE, np.inf)
    return [
        tracker.add(strong, weak, index / RATE, looks_of()[0])
        for index, (strong, weak) in enumerate(frames, first)
    ]


def test_weak_detections_continue_a_track_that_strong_ones_began():
    frames = [([square(20 + 2 * at)], []) for at in range(10)]
    frames += [([], [square(20 + 2 * at, confidence=0.3)]) for at in range(10, 20)]
    tracker = Tracker(SIZE, np.inf)
    steps = fed(frames, tracker)
    assert [step.detections.track.tolist() for step in steps] == [[0]] * 20
    assert tracker.proven == set(steps[-1].weak) == {0}


def test_a_strong_detection_has_the_first_claim():
    frames = [([square(20)], [])] * 8 + [([square(25)], [square(14, side=10, confidence=0.3)])]
    last = fed(frames)[-1].detections
    kept = last.where(last.track == 0)
    assert kept.is_strong.tolist() == [True] and kept.box[0, 0] == 25


@pytest.mark.parametrize(
    ("blob", "is_proven"),
    [
        (lambda at: square(20 + at, side=5, confidence=0.4), True),
        (lambda at: square(20, side=5, confidence=0.4), False),
        (lambda at: square(20, side=5 + at, confidence=0.4), False),
    ],
    ids=["travels", "stays", "grows"],
)
def test_a_weak_track_is_proven_only_by_travel(blob, is_proven):
    tracker = Tracker(SIZE, np.inf)
    fed([([], [blob(at)]) for at in range(15)], tracker)
    assert tracker.tracks.is_proven.tolist() == [is_proven]


def test_one_who_joins_anothers_outline_does_not_leap_to_a_newcomer_nearby():
    frames = [([square(40 + at, side=20), square(71, side=20)], []) for at in range(11)]
    joined = Blob(51, 40, np.full((20, 40), 255, np.uint8), 1.0)
    newcomer = Blob(51, 61, np.full((9, 20), 255, np.uint8), 1.0)
    first, *_, last = (step.detections for step in fed([*frames, ([joined, newcomer], [])]))
    assert set(last.track[last.is_overlapped]) == set(first.track)


def test_two_who_meet_and_turn_back_are_told_apart_by_their_looks():
    tracker = Tracker(SIZE, np.inf)
    owners = []
    for index in range(70):
        away = 3 + abs(index - 35) * 0.8
        painted = (square(90 - away, side=20), 40), (square(90 + away, side=20), 200)
        appearances, parts = looks_of(*painted)
        found = tracker.add(parts, [], index / RATE, appearances).detections
        owners.append(found.track[found.box[:, 0].argsort()].tolist())
    assert all(len(pair) == 2 for pair in owners) and owners[0] == owners[-1]


def test_tracks_end_even_while_the_frames_time_stands_still():
    tracker = Tracker(SIZE, np.inf)
    for index in range(60):
        tracker.add([square(20 + index)] if index < 10 else [], [], 0.0, looks_of()[0])
    assert not tracker.tracks


def test_a_restored_tracker_goes_on_as_the_saved_one_does():
    frames = [([square(150 - at)], [square(20 + at, side=5, confidence=0.3)]) for at in range(20)]
    saved = Tracker(SIZE, np.inf)
    restored = Tracker(SIZE, np.inf)
    fed(frames[:4], saved)
    restored.restore(saved.state())
    for tracker in (saved, restored):
        fed(frames[4:], tracker, 4)
    assert len(saved.tracks) == 2
    np.testing.assert_equal(restored.state(), saved.state())
