import re

import numpy as np
import pytest

import bgsub
from bgsub.outputs import event_buffer
from tests.helpers import H264, decode, encode, ffmpeg, staged, table, timestamps
from videos.scenery import filmed

pytestmark = pytest.mark.usefixtures("shared_start")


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
    event = table(tmp_path / "events.csv")[1]
    box = table(tmp_path / "boxes.csv")[0]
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


def test_the_digest_is_exactly_the_events_with_sound_and_chapters(visits, tmp_path):
    sound = ["-f", "lavfi", "-i", "aevalsrc='sin(3000*t)*gt(t,9)':d=14"]
    path = encode(tmp_path / "in.mkv", visits, *sound, *H264, rate=10)
    bgsub.separate(path, tmp_path / "plain", outputs="digest", padding=0.5, annotate=False)
    digest = tmp_path / "plain/digest.mp4"
    wanted = visits[np.r_[5:45, 95:115]].astype(float)
    assert np.abs(decode(digest, layout="rgb24") - wanted).mean(axis=(1, 2, 3)).max() < 6
    assert timestamps(digest) == pytest.approx(np.arange(60) / 10)
    samples = np.frombuffer(
        ffmpeg("-i", digest, "-ar", 8000, "-ac", 1, "-f", "s16le", "-"), np.int16
    )
    assert np.flatnonzero(samples > 5000)[0] / 8000 == pytest.approx(4, abs=0.06)
    notes = ffmpeg("-i", digest, "-f", "ffmetadata", "-").decode()
    chapters = re.findall(r"TIMEBASE=1/(\d+)\nSTART=(\d+)\nEND=\d+\ntitle=(Event \d)", notes)
    starts = {title: int(start) / int(ticks) for ticks, start, title in chapters}
    assert starts == {"Event 1": 0, "Event 2": 4}


@pytest.mark.parametrize(("annotate", "drawn"), [(None, [0, 1]), (True, [1, 1]), (False, [0, 0])])
def test_only_the_digest_is_drawn_on_by_default(annotate, drawn, visits, tmp_path):
    bgsub.separate(visits[:30], tmp_path, fps=10, outputs="clips,digest", annotate=annotate)
    firsts = [
        decode(tmp_path / name, layout="rgb24")[0]
        for name in ("clips/event-0001.mp4", "digest.mp4")
    ]
    assert [
        (np.abs(one - visits[10].astype(int)).max(axis=2) > 90).sum() > 200 for one in firsts
    ] == drawn


def test_with_no_events_there_is_no_digest(cli, tmp_path):
    calm = encode(tmp_path / "calm.mp4", filmed(staged(frames=20)[0]))
    done = cli("separate", calm, "--outputs", "digest")
    assert "no digest" in done.out and "--sensitivity" in done.out
    assert [path.name for path in (tmp_path / "calm-bgsub").iterdir()] == ["run.json"]


def test_frames_that_wait_on_disk_come_out_the_same(visits, tmp_path, monkeypatch):
    monkeypatch.setattr(event_buffer, "HELD_BYTES", 0)
    monkeypatch.setattr(event_buffer, "CHUNK_BYTES", 20_000)
    bgsub.separate(
        encode(tmp_path / "in.mp4", visits, rate=10), tmp_path, outputs="clips", padding=0.5
    )
    clip = decode(tmp_path / "clips/event-0001.mp4", layout="rgb24")
    assert np.abs(clip - visits[5:45].astype(float)).mean(axis=(1, 2, 3)).max() < 6


def test_the_terminal_lists_the_first_events(visits, cli, tmp_path):
    done = cli("separate", encode(tmp_path / "in.mp4", visits, rate=10), "--outputs", "report")
    assert "2: 00:00:10.000 to 00:00:10.900" in done.out and "open in-bgsub" in done.out
    assert done.err == ""


def test_a_zone_with_a_semicolon_reads_as_one(quick_video, tmp_path):
    whole = (0, 0, 192, 108)
    summary = bgsub.separate(
        quick_video, tmp_path, outputs="events", zone={"a;b": whole, "c": whole}
    )
    assert table(tmp_path / "events.csv")[0]["zones"].split(";") == ["a,b", "c"]
    assert "'a,b'" in summary.warnings[0]


@pytest.mark.parametrize("matrices", [("bt709", "bt709"), ("bt709", "bt601"), ("bt601", "bt709")])
def test_a_clip_keeps_the_colours_of_its_input(matrices, visits, tmp_path):
    """Joined parts may differ in their colour matrix, within one event."""
    parts = []
    for matrix, frames in zip(matrices, np.split(visits, [25]), strict=True):
        tag = {"bt601": "smpte170m"}.get(matrix, matrix)
        options = *H264, "-vf", f"scale=out_color_matrix={matrix}", "-colorspace", tag
        parts.append(encode(tmp_path / f"{len(parts)}.mp4", frames, *options, rate=10))
    bgsub.separate(parts, tmp_path / "out", outputs="clips", join=True)
    clip = decode(tmp_path / "out/clips/event-0001.mp4", layout="rgb24")
    for frame in clip[[2, -2]]:
        assert frame[75:85, 45:65].mean(axis=(0, 1)) == pytest.approx((20, 40, 200), abs=4)
