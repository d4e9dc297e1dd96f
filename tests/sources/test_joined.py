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
    staged,
    table,
    timestamps,
)
from videos import scenery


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
    bgsub.separate(clip, tmp_path / "whole")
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
