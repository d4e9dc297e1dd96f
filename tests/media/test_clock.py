import re
from pathlib import Path

import pytest

import bgsub
from bgsub.media.clock import moments_in, without_dates
from bgsub.options.values import clock_text
from tests.helpers import crossing, ffmpeg, record, table
from tests.media.test_stills import save_dated

pytestmark = pytest.mark.usefixtures("shared_start")

EVENING = "2026-03-14T21:30:05.000"


def named(path):
    return next(map(clock_text, moments_in(Path(path))), "")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cam1_2026-03-14_21-30-05.mp4", EVENING),
        ("VID_20260314_213005.mp4", EVENING),
        ("2026_0314_213005_001F.MP4", EVENING),
        ("ch01_20260314213005_20260314213505.dav", EVENING),
        ("2026-03-14_21-30-05-0100.mp4", EVENING),
        ("2026-03-14 21h30m05s.mp4", EVENING),
        ("WhatsApp Video 2026-03-14 at 9.30.05 PM.mp4", EVENING),
        ("Screen Recording 2026-03-14 at 9.30.05\u202fp.m..mov", EVENING),
        ("2026-03-14 at 09.30.05 p. m..mp4", EVENING),
        ("2026-03-14_09-30-05pm.mp4", EVENING),
        ("2026-03-14 12.30.05 AM.mp4", "2026-03-14T00:30:05.000"),
        ("2026-03-14 12.30.05 PM.mp4", "2026-03-14T12:30:05.000"),
        ("2026-03-14_12-30-05_amsterdam.mp4", "2026-03-14T12:30:05.000"),
        ("20260314T213005Z.ts", EVENING + "+00:00"),
        ("20260314_213005_zoo.ts", EVENING),
        ("2026-03-14 21.30.05 UTC.mp4", EVENING + "+00:00"),
        ("2026-03-14 21.30.05 GMT-5.mp4", EVENING + "-05:00"),
        ("2026-03-14T21:30:05+0530.mp4", EVENING + "+05:30"),
        ("PXL_20260314_213005000.mp4", EVENING + "+00:00"),
        ("1773523805.mp4", EVENING + "+00:00"),
        ("door_1773523805000.mp4", EVENING + "+00:00"),
        ("2026/03/14/21-30-05.mp4", EVENING),
        ("2026-03-14/001/dav/21/21.30.05-21.35.00[M].dav", EVENING),
        ("2026-03-14/door 9.30.05 PM.mp4", EVENING),
        ("03-04-2026 21.30.05.mp4", ""),
        ("2026-03-14.mp4", ""),
        ("20261314_213005.mp4", ""),
        ("1012345678.mp4", ""),
        ("2026031421.mp4", ""),
        ("2026-03-14/IMG_120345.mp4", ""),
    ],
)
def test_only_a_plainly_dated_name_counts(name, text):
    assert named(name) == text


@pytest.mark.parametrize(
    ("stems", "time"),
    [(["000500", "213005"], "00:05:00"), (["000012"], ""), (["120344", "120345"], "")],
)
def test_six_digits_in_a_dated_folder_are_a_time_unless_they_count(stems, time, tmp_path):
    (folder := tmp_path / "20260314").mkdir()
    for stem in stems:
        (folder / f"{stem}.mp4").touch()
    assert named(folder / f"{stems[0]}.mp4")[11:19] == time


def test_a_cameras_files_differ_only_in_their_dates():
    names = ["door/2026/03/14/21-30-00.mp4", "door/2026/03/15/01-00-00.mp4"]
    assert len({without_dates(name) for name in names}) == 1
    assert without_dates(names[0]) != without_dates(names[0].replace("door", "yard"))


def tagged(video, path, tags):
    options = [word for tag in tags.split() for word in ("-metadata", tag)]
    copying = "-c", "copy", "-movflags", "use_metadata_tags"
    ffmpeg("-stream_loop", 4, "-i", video, *copying, *options, path)
    return path


NOON = "20260101_120000.mp4"
AT = "creation_time=2026-01-01T"
APPLE = "com.apple.quicktime.creationdate=2026-01-01T12:00:00+0100"


@pytest.mark.parametrize(
    ("name", "tags", "origin", "start", "is_told"),
    [
        ("a.mp4", "", None, None, False),
        (NOON, "creation_time=1970-01-01T00:00:09Z", "file name", "12:00:00.000", False),
        (NOON, "creation_time=2026-02-02T08:00:00Z", "file name", "12:00:00.000", True),
        (NOON, f"{AT}12:00:40Z", "file name", "12:00:00.000", True),
        (NOON, f"{AT}12:00:01Z", "file name", "12:00:00.000", False),
        (NOON, f"{AT}17:00:01Z", "file name", "12:00:00.000-05:00", False),
        (NOON, f"{AT}06:30:12Z", "file name", "12:00:00.000+05:30", False),
        ("a.mp4", f"{AT}12:00:00Z", "container", "12:00:00.000+00:00", False),
        (
            "a.mp4",
            f"{AT}12:00:12Z com.android.version=14",
            "container",
            "12:00:00.000+00:00",
            False,
        ),
        ("a.mp4", f"{AT}12:00:00Z timecode=11:59:17:00", "container", "12:00:00.000", False),
        ("a.mp4", f"{AT}19:00:00Z {APPLE}", "container", "12:00:00.000+01:00", False),
        ("20260305_080000.mp4", APPLE, "container", "12:00:00.000+01:00", True),
        ("20260101120000_20260101120500.mp4", "", "file name", "12:00:00.000", True),
    ],
)
def test_the_order_of_trust(name, tags, origin, start, is_told, quick_video, tmp_path):
    path = tagged(quick_video, tmp_path / name, tags)
    summary = bgsub.separate(path, tmp_path / "out", outputs="mask", end=0.2)
    clock = record(tmp_path / "out")["clock"]
    assert clock == (origin and {"start": f"2026-01-01T{start}", "from": origin})
    assert [origin in warning for warning in summary.warnings] == ([True] if is_told else [])


def test_a_given_clock_settles_a_conflict(quick_video, tmp_path):
    path = tagged(quick_video, tmp_path / NOON, "creation_time=2026-02-02T08:00:00Z")
    summary = bgsub.separate(path, tmp_path, outputs="events", clock="2026-03-03 09:00", end=2.4)
    assert table(tmp_path / "events.csv")[0]["start_clock"][:19] == "2026-03-03T09:00:00"
    assert record(tmp_path)["clock"]["from"] == "--clock" and not summary.warnings


def test_what_people_read_is_local_or_names_its_zone(quick_video, cli, tmp_path):
    tagged(quick_video, tmp_path / NOON, f"{AT}17:00:00Z")
    tagged(quick_video, tmp_path / "a.mp4", f"{AT}17:00:00Z")
    assert "12:00:00 UTC-5" in cli("separate", NOON, "--end", 2.4, "--outputs", "events").out
    cli("separate", NOON, "a.mp4", "-o", "out", "--end", 2.4, "--outputs", "events")
    shown = set(
        re.findall(r"2026-01-01 (\d\d):00:\d\d([^<\"]*)", Path("out/index.html").read_text())
    )
    assert shown == {("12", " UTC-5"), ("17", " UTC")}


def test_photographs_are_dated_by_their_names_if_not_by_exif(tmp_path):
    folder = save_dated(tmp_path / "lapse", crossing()[0][:3], [None] * 3)
    for number in range(3):
        (folder / f"{number}.jpg").rename(folder / f"2026-03-1{number}_12-00-00.jpg")
    assert [frame.time for frame in bgsub.stream(folder)] == [0, 86400, 2 * 86400]
