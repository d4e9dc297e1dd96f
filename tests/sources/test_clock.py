import pytest

import bgsub
from bgsub.options.times import clock_text
from bgsub.sources.clock import from_name
from tests.helpers import ffmpeg, record, table


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cam1_2026-03-14_21-30-05.mp4", "2026-03-14T21:30:05.000"),
        ("VID_20260314_213005.mp4", "2026-03-14T21:30:05.000"),
        ("ch01_20260314213005_20260314213505.dav", "2026-03-14T21:30:05.000"),
        ("20260314T213005Z.ts", "2026-03-14T21:30:05.000+00:00"),
        ("03-04-2026 21.30.05.mp4", ""),
        ("2026-03-14.mp4", ""),
        ("20261314_213005.mp4", ""),
        ("1773520205.mp4", ""),
    ],
)
def test_only_a_plainly_dated_name_counts(name, text):
    clock = from_name(name)
    assert clock_text(clock and clock.start) == text


@pytest.mark.parametrize(
    ("name", "created", "given", "origin", "start"),
    [
        ("a.mp4", None, None, None, ""),
        ("20260101_120000.mp4", "1970-01-01T00:00:09Z", None, "file name", "2026-01-01T12:00:00"),
        ("20260101_120000.mp4", "2026-02-02T08:00:00Z", None, "container", "2026-02-02T08:00:00"),
        ("a.mp4", "2026-02-02T08:00:00Z", "2026-03-03 09:00", "--clock", "2026-03-03T09:00:00"),
    ],
)
def test_where_the_time_of_day_comes_from(name, created, given, origin, start, video, tmp_path):
    ffmpeg(
        "-i",
        video,
        "-c",
        "copy",
        *["-metadata", f"creation_time={created}"] * bool(created),
        tmp_path / name,
    )
    bgsub.separate(tmp_path / name, tmp_path, outputs="events", clock=given)
    assert table(tmp_path / "events.csv")[0]["start_clock"][:19] == start
    assert (record(tmp_path)["clock"] or {}).get("from") == origin
