import shutil

import numpy as np
import pytest

import bgsub
from tests.helpers import (
    CROSSING,
    FRAMES,
    H264,
    crossing,
    decode,
    encode,
    f_measure,
    ffmpeg,
    quick_crossing,
    staged,
    table,
    timestamps,
)
from videos import scenery

pytestmark = pytest.mark.usefixtures("shared_start")


def save_parts(folder, names, options=lambda number: (), clip=None):
    folder.mkdir()
    parts = np.array_split(crossing()[0] if clip is None else clip, len(names))
    for number, (name, frames) in enumerate(zip(names, parts, strict=True)):
        encode(folder / name, frames, *options(number))
    return folder


def spans(folder):
    return [
        (int(row["start_frame"]), int(row["end_frame"])) for row in table(folder / "events.csv")
    ]


def test_parts_of_any_size_and_codec_are_one_recording(cli, tmp_path, monkeypatch):
    # Without a shadow, which would come into view first, and count under some codecs only.
    monkeypatch.setattr(scenery, "SHADOW_LIGHT", 1)
    clip = scenery.filmed(staged(CROSSING)[0])
    tone = ("-f", "lavfi", "-i", "sine=d=0.6")
    options = [(), ("-s", "384x216", *H264), (*tone, *H264), ("-c:v", "mjpeg", "-q:v", "2")]
    names = ["8.mp4", "9.ts", "10.mkv", "11.avi"]
    save_parts(tmp_path / "night", names, options.__getitem__, clip)
    assert cli("separate", "night", "--join", "--outputs", "mask,events,digest").status == 0
    out = tmp_path / "night-bgsub"
    bgsub.separate(clip, tmp_path / "whole", outputs="events")
    [whole] = spans(tmp_path / "whole")
    assert spans(out) == [pytest.approx(whole, abs=3)]
    assert f_measure(decode(out / "mask.mkv"), crossing()[1]) > 0.85
    assert timestamps(out / "mask.mkv") == pytest.approx(np.arange(FRAMES) / 25, abs=0.002)
    assert len(table(out / "tracks.csv")) == 1
    [box] = [box for box in table(out / "boxes.csv") if box["frame"] == "35"]
    assert box["file"].endswith("10.mkv") and box["file_seconds"] == "0.200"
    sound = np.frombuffer(
        ffmpeg("-i", out / "digest.mp4", "-ar", 8000, "-ac", 1, "-f", "s16le", "-"), np.int16
    )
    assert np.flatnonzero(sound > 1000)[0] / 8000 == pytest.approx(
        (30 - spans(out)[0][0]) / 25, abs=0.06
    )


def test_a_span_of_the_whole(tmp_path):
    folder = save_parts(tmp_path / "in", ["1.mp4", "2.mp4", "3.mp4"])
    frames = bgsub.stream(
        sorted(folder.iterdir(), reverse=True), join=True, start=1, end=2, every=3
    )
    assert [frame.index for frame in frames] == list(range(25, 50, 3))


def test_a_damaged_part_is_named_and_skipped(cli, tmp_path):
    folder = save_parts(tmp_path / "in", ["1.mp4", "2.mp4", "3.mp4", "4.mp4"])
    for name in ("1.mp4", "3.mp4"):
        (folder / name).write_text("not a video")
    done = cli("separate", folder, "--join", "-q")
    assert done.status == 3 and [line.split(": ")[2][-5:] for line in done.err.splitlines()] == [
        "1.mp4",
        "3.mp4",
    ]
    assert len(decode(tmp_path / "in-bgsub/mask.mkv")) == FRAMES // 2


@pytest.mark.parametrize(
    ("second", "starts"), [("120001", ["12:00:00"]), ("120500", ["12:00:00", "12:05:00"])]
)
def test_no_event_spans_a_gap_in_the_clock(second, starts, tmp_path):
    folder = save_parts(tmp_path / "in", ["20260314_120000.mp4", f"20260314_{second}.mp4"])
    bgsub.separate(folder, tmp_path / "out", join=True, outputs="events")
    assert [row["start_clock"][11:19] for row in table(tmp_path / "out/events.csv")] == starts


def test_a_list_of_files_needs_join(video):
    with pytest.raises(bgsub.SettingsError, match="join=True"):
        next(bgsub.stream([video, video]))


def save_overlapping(folder, later=None):
    """At 5 frames/s the first lasts 11 s. The second begins after 2 s, and shows the same visit."""
    folder.mkdir()
    clip = crossing()[0]
    encode(folder / "20260314_120000.mp4", clip[:55], rate=5)
    encode(folder / "20260314_120002.mp4", clip[10:] if later is None else later, rate=5)
    return folder


def test_an_overlap_is_read_once(tmp_path):
    folder = save_overlapping(tmp_path / "in")
    out = tmp_path / "out"
    summary = bgsub.separate(folder, out, join=True, outputs="events,mask")
    assert (summary.events, summary.frames, summary.complete) == (1, FRAMES, True)
    assert ["repeat the previous part" in warning for warning in summary.warnings] == [True]
    assert timestamps(out / "mask.mkv") == pytest.approx(np.arange(FRAMES) / 5, abs=0.002)
    assert [frame.index for frame in bgsub.stream(folder, join=True, start=11.3)] == [57, 58, 59]


def test_an_overlap_is_read_once_at_a_given_rate(tmp_path):
    clip = crossing()[0]
    encode(tmp_path / "20260314_120000.mp4", clip[:55])
    encode(tmp_path / "20260314_120002.mp4", clip[10:])
    frames = list(bgsub.stream(tmp_path, join=True, fps=5))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(FRAMES) / 5)


def test_a_copy_of_a_chapter_is_not_the_next_one(tmp_path):
    stamp = "-metadata", "creation_time=2026-03-14T21:00:00Z"
    folder = save_parts(tmp_path / "in", ["GH01.MP4", "GH02.MP4"], lambda _: (*H264, *stamp))
    shutil.copy(folder / "GH02.MP4", folder / "GH02 (1).MP4")
    summary = bgsub.separate(folder, tmp_path / "out", join=True, outputs="events")
    assert summary.frames == FRAMES
    assert ["is a copy of" in warning for warning in summary.warnings] == [True]


def test_an_overlap_that_the_names_overstate_loses_nothing(tmp_path):
    clip = crossing()[0]
    encode(tmp_path / "20260314_120000.mp4", clip[:35], rate=5)
    encode(tmp_path / "20260314_120002.mp4", clip[14:], rate=5)  # truly after 2.8 s
    assert len(list(bgsub.stream(tmp_path, join=True))) == FRAMES


def test_a_part_within_another_adds_nothing(tmp_path):
    folder = save_overlapping(tmp_path / "in", crossing()[0][10:30])
    encode(folder / "20260314_120011.mp4", crossing()[0][55:], rate=5)
    assert [frame.index for frame in bgsub.stream(folder, join=True)] == list(range(FRAMES))


def test_an_overlap_that_shows_something_else_is_kept_and_told(tmp_path):
    folder = save_overlapping(tmp_path / "in", crossing()[0][:9:-1])
    summary = bgsub.separate(folder, tmp_path / "out", join=True, outputs="events")
    assert summary.frames == 105 and "shows other pictures" in summary.warnings[0]


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["GH010001.MP4", "GH020001.MP4", "GH010002.MP4"], ["21:00:00", "21:00:00", "22:00:00"]),
        (["c.mp4", "a.mp4", "b.mp4"], ["21:00:00", "21:00:04", "21:00:08"]),
        (["1.mp4", "2.mp4", "3.mp4"], ["09:15:01", "09:15:02", "09:15:00"]),  # of an export
    ],
)
def test_parts_are_put_in_order(names, times, tmp_path):
    for name, time, frames in zip(names, times, np.split(crossing()[0], 3), strict=True):
        stamp = "-metadata", f"creation_time=2026-03-14T{time}Z"
        encode(tmp_path / name, frames, *H264, *stamp, rate=5)
    images = np.array([frame.image for frame in bgsub.stream(tmp_path, join=True)], float)
    nearest = [
        np.abs(crossing()[0] - images[at]).sum(axis=(1, 2, 3)).argmin() for at in (15, 30, 45)
    ]
    assert len(images) == FRAMES and nearest == [15, 30, 45]


def test_two_cameras_are_told_by_their_names(tmp_path):
    folder = save_parts(
        tmp_path / "in",
        ["cam1_20260314_120000.mp4", "cam2_20260314_120001.mp4"],
        clip=quick_crossing()[0],
    )
    [warning] = bgsub.separate(folder, tmp_path / "out", join=True, outputs="mask").warnings
    assert "two cameras" in warning


def test_two_cameras_are_told_by_their_pictures(tmp_path):
    clip = np.concatenate([crossing()[0][:30], crossing()[0][30:, ::-1, ::-1]])
    folder = save_parts(tmp_path / "in", ["1.mp4", "2.mp4"], clip=clip)
    warnings = bgsub.separate(folder, tmp_path / "out", join=True, outputs="mask").warnings
    assert "2.mp4" in warnings[0] and "two cameras" in warnings[0]
