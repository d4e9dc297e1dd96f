import numpy as np
import pytest

import bgsub
from tests.helpers import H264, encode, ffmpeg, staged, table, timestamps
from videos.scenery import filmed


@pytest.fixture(scope="module")
def visits():
    """At 10 frames a second: a box at 1-2 s and 3-4 s, a blip at 7 s, the box again at 10-11 s."""
    clip, _ = staged(frames=140)
    for first, last in ((10, 20), (30, 40), (70, 72), (100, 110)):
        clip[first:last, 70:90, 40:70] = (20, 40, 200)
    return filmed(clip)


@pytest.mark.parametrize(
    ("options", "spans"),
    [
        ({}, [(10, 39), (100, 109)]),
        ({"merge_gap": 0.5}, [(10, 19), (30, 39), (100, 109)]),
        ({"min_event": 0.1}, [(10, 39), (70, 71), (100, 109)]),
        ({"padding": 0.5}, [(5, 44), (95, 114)]),
        ({"start": 5, "every": 2}, [(100, 108)]),
    ],
)
def test_events_follow_the_options(options, spans, visits, tmp_path):
    bgsub.separate(visits, tmp_path, fps=10, outputs="events", **options)
    events = table(tmp_path / "events.csv")
    assert [(int(one["start_frame"]), int(one["end_frame"])) for one in events] == spans
    assert {box["event"] for box in table(tmp_path / "boxes.csv")} == {e["event"] for e in events}


def test_the_tables_give_times_and_places(visits, tmp_path):
    bgsub.separate(visits, tmp_path, fps=10, outputs="events")
    event, box = table(tmp_path / "events.csv")[1], table(tmp_path / "boxes.csv")[0]
    assert (event["start_timecode"], event["end_seconds"]) == ("00:00:10.000", "10.900")
    assert int(event["peak_area"]) == pytest.approx(600, rel=0.1)
    assert [float(value) for value in box.values()][:7] == pytest.approx(
        [10, 1, 1, 40, 70, 30, 20], abs=1
    )


def test_a_change_of_light_is_no_event_and_the_summary_says_so(cli, tmp_path):
    clip = staged()[0] * np.repeat([1, 0.5], 30)[:, None, None, None]
    done = cli("separate", encode(tmp_path / "dusk.mp4", filmed(clip, noise=5)))
    assert "no events" in done.out and table(tmp_path / "dusk-bgsub/events.csv") == []


def test_clips_hold_their_events_frames_and_sound(visits, tmp_path):
    sound = ["-f", "lavfi", "-i", "aevalsrc='sin(3000*t)*gt(t,9)':d=14"]
    path = encode(tmp_path / "in.mkv", visits, *sound, *H264, rate=10)
    bgsub.separate(path, tmp_path, outputs="clips", padding=0.5)
    clips = sorted((tmp_path / "clips").iterdir())
    assert [len(timestamps(clip)) for clip in clips] == [40, 20]
    sounds = [np.frombuffer(ffmpeg("-i", clip, "-f", "s16le", "-"), np.int16) for clip in clips]
    assert sounds[0].max() < 100 and sounds[1].max() > 10_000
