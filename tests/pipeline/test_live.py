"""A stream's results, while it runs and after it is killed."""

import errno
import json
import os
import shlex
import subprocess
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

import bgsub
from bgsub.media.ffmpeg.writer import VideoWriter
from bgsub.pipeline import stream_folder
from bgsub.store.archive.archive import Outbox
from tests.helpers import (
    H264,
    contents,
    crossing,
    encode,
    ffmpegs,
    posix_only,
    quick_crossing,
    record,
    start,
    table,
    timestamps,
    wait_for,
)
from tests.media.web import serving

pytestmark = [posix_only, pytest.mark.usefixtures("shared_start")]
RATE = 12.5  # the feeds have every second frame of a crossing
ROUND = 80  # frames, with one crossing


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Four crossings in 25.6 s, as MPEG-TS."""
    frames = crossing()[0]
    one = np.concatenate([frames, np.tile(frames[:10], (10, 1, 1, 1))])
    path = tmp_path_factory.mktemp("feed") / "feed.ts"
    return encode(path, np.tile(one[::2], (4, 1, 1, 1)), *H264, "-g", 12, rate=RATE)


@pytest.fixture
def run(pipe_in):
    """A run to the end of a feed, which must succeed, and give no warning but the one named."""

    def finish(feed, folder, *words, warning=None):
        done = pipe_in(feed, "-o", folder, "-q", *words)
        assert done.status == 0
        assert warning in done.err if warning else not done.err

    return finish


def test_finished_events_outlast_a_kill_and_the_next_run_carries_on(run, feed, tmp_path):
    words = ("--outputs", "mask,events,report,digest", "--segment", 5)
    process = start(
        "separate", "--live", "-", "-o", tmp_path, *words, stdin=subprocess.PIPE, text=False
    )
    process.stdin.write(feed.read_bytes())
    process.stdin.flush()
    wait_for(
        lambda: (
            (tmp_path / "report.html").exists()
            and "event-0004" in (tmp_path / "report.html").read_text()
        )
    )
    process.kill()
    process.communicate()
    events = table(tmp_path / "events.csv")
    for event in events:
        frames = int(event["end_frame"]) - int(event["start_frame"]) + 1
        assert len(timestamps(tmp_path / f"clips/event-000{event['event']}.mp4")) == frames
    masks = sum(len(timestamps(path)) for path in tmp_path.glob("mask-*.mkv"))
    assert masks >= 4 * ROUND - 10 * RATE  # all but two segments
    assert (
        abs((datetime.fromisoformat(events[0]["start_clock"]) - datetime.now(UTC)).total_seconds())
        < 100
    )

    run(feed, tmp_path, *words)
    later = table(tmp_path / "events.csv")
    assert later[:4] == events and [int(row["event"]) for row in later] == list(range(1, 9))
    assert (
        np.diff([[float(row["start_frame"]), float(row["start_seconds"])] for row in later], axis=0)
        > 0
    ).all()
    assert [int(row["track"]) for row in table(tmp_path / "tracks.csv")] == list(range(1, 9))
    assert all(
        f"event-000{number}.mp4" in (tmp_path / "report.html").read_text() for number in (1, 8)
    )
    assert record(tmp_path)["complete"] and len(list(tmp_path.glob("digest-*.mp4"))) >= 6


def test_the_saved_model_knows_the_empty_scene(run, feed, tmp_path):
    run(feed, tmp_path / "out", "--outputs", "events", "--end", 6)
    run(encode(tmp_path / "midway.ts", crossing()[0][30:]), tmp_path / "out", "--outputs", "events")
    assert table(tmp_path / "out/events.csv")[1]["start_frame"] == "75"


def test_a_short_run_has_no_segments(run, feed, tmp_path):
    run(feed, tmp_path)
    assert len(timestamps(tmp_path / "mask.mkv")) == 4 * ROUND and not list(tmp_path.glob("*-0*"))


def test_a_disk_limit_deletes_only_the_oldest_own_files(run, feed, tmp_path):
    (tmp_path / "mine.mp4").write_bytes(bytes(500_000))
    words = "--outputs", "events,clips,mask", "--segment", 3, "--max-disk", "100K"
    run(feed, tmp_path, *words, warning="no room to save the model")
    assert sum(map(len, contents(tmp_path).values())) <= 500_000 + 100_000
    assert (tmp_path / "mine.mp4").exists() and len(table(tmp_path / "events.csv")) == 4
    assert (tmp_path / "clips/event-0004.mp4").exists()
    assert not (tmp_path / "clips/event-0001.mp4").exists()


def test_an_age_limit(run, feed, tmp_path):
    run(feed, tmp_path, "--outputs", "events,report", "--max-age", "12s")
    assert [row["event"] for row in table(tmp_path / "events.csv")] == ["3", "4"]
    assert sorted(path.stem for path in tmp_path.glob("clips/*")) == ["event-0003", "event-0004"]
    assert "event-0002" not in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def busy_feed(tmp_path_factory):
    """Twelve seconds in which the picture is never empty for long."""
    frames = crossing()[0]
    clip = np.concatenate([frames[:10], *[frames[10:52]] * 7])
    path = tmp_path_factory.mktemp("feed") / "busy.ts"
    return encode(path, clip[::2], *H264, "-g", 12, rate=RATE)


def test_endless_movement_is_published_in_parts_that_join_up(run, busy_feed, tmp_path):
    run(busy_feed, tmp_path, "--outputs", "events,clips", "--segment", 3)
    spans = [
        (int(one["start_frame"]), int(one["end_frame"])) for one in table(tmp_path / "events.csv")
    ]
    assert len(spans) == 4 and all(after[0] == before[1] + 1 for before, after in pairwise(spans))
    for number, (first, last) in enumerate(spans, 1):
        assert len(timestamps(tmp_path / f"clips/event-000{number}.mp4")) == last - first + 1


def logged_alerts(folder):
    """The words for --on-event, and a function that reads what it has been told."""
    log = folder / "alerts.txt"
    log.touch()
    words = "--on-event", shlex.join(["sh", "-c", 'cat >> "$0"', str(log)])
    return words, lambda: [json.loads(line) for line in log.read_text().splitlines()]


def test_an_event_that_is_killed_ends_with_its_clip_at_the_next_start(busy_feed, tmp_path):
    hook, told = logged_alerts(tmp_path)
    words = "separate", "--live", "-", "-o", (out := tmp_path / "out"), "--outputs", "events", *hook
    with start(*words, stdin=subprocess.PIPE, text=False) as process:
        process.stdin.write(busy_feed.read_bytes())
        process.stdin.flush()
        wait_for(
            lambda: (out / "run.json").exists() and record(out)["frames"] > 9.6 * RATE and told()
        )
        for victim in (process, *ffmpegs(out)):  # as in a power cut
            victim.kill()
    start(*words, stdin=subprocess.DEVNULL).communicate(timeout=60)  # the camera is still off
    [event] = table(out / "events.csv")
    assert [(one["type"], one["event"]) for one in told()] == [("start", 1), ("end", 1)]
    assert len(timestamps(told()[1]["clip"])) > 6 * RATE and float(event["duration"]) > 8
    tracks = ({row["track"] for row in table(out / name)} for name in ("boxes.csv", "tracks.csv"))
    assert next(tracks) == next(tracks)


def test_an_event_ends_when_the_disk_is_full(busy_feed, tmp_path, monkeypatch):
    def stage(*arguments):
        if told:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(*arguments)

    told = []
    original = Outbox.stage
    monkeypatch.setattr(Outbox, "stage", stage)
    with (
        serving({"/cam": busy_feed}) as address,
        pytest.raises(bgsub.OutputError, match="No space"),
    ):
        bgsub.separate(f"{address}/cam", tmp_path, live=True, on_event=told.append, alerts="all")
    assert [alert["type"] for alert in told] == ["start", "end", "lost"]


def test_a_clip_that_fills_the_disk_is_kept(busy_feed, tmp_path, monkeypatch):
    def write(self, image, time, revision=None):
        if time > 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        original(self, image, time)

    told = []
    original = VideoWriter.write
    monkeypatch.setattr(VideoWriter, "write", write)
    monkeypatch.setattr(
        stream_folder, "assemble", lambda *parts, **options: "No space left on device"
    )
    with serving({"/cam": busy_feed}) as address, pytest.raises(bgsub.OutputError):
        bgsub.separate(f"{address}/cam", tmp_path, live=True, on_event=told.append)
    assert len(table(tmp_path / "events.csv")) == 1 and len(timestamps(told[1]["clip"])) > 2 * RATE


def test_a_report_that_is_asked_for_later_lists_the_earlier_events(run, feed, tmp_path):
    run(feed, tmp_path, "--outputs", "events,clips", "--end", 6)
    run(feed, tmp_path, "--outputs", "report", "--end", 0.2)
    page = (tmp_path / "report.html").read_text()
    assert "clips/event-0001.mp4" in page and "--overwrite" not in page


def test_a_folder_is_one_streams_alone(quick_video, cli, tmp_path):
    piped = encode(tmp_path / "piped.mkv", quick_crossing()[0], rate="25/3")
    with serving({"/cam": piped}) as address:

        def separate(login, query, *words):
            url = f"{address.replace('//', f'//{login}@')}/cam?{query}"
            return cli("separate", "--live", url, "--outputs", "events,clips", *words)

        assert separate("me:a", "channel=1&token=a", "-o", "all/door").status == 0
        assert separate("you:b", "token=b&channel=1", "-o", "all/door").status == 0
        before = contents(tmp_path / "all/door")
        refusals = [
            separate("me:a", "channel=2", "-o", "all/door"),
            cli("separate", quick_video, "-o", "all/door"),
            cli("separate", quick_video, piped, "-o", "all/door"),
        ]
        assert all(one.status == 1 and "--overwrite" not in one.err for one in refusals)
        assert cli("separate", quick_video, piped, "-o", "all", "--overwrite").status == 0
        assert (
            contents(tmp_path / "all/door") == before
            and record(tmp_path / "all/door")["events"] == 2
        )
        for channel in (1, 2, 2):
            separate("me:a", f"channel={channel}")
    assert sorted(record(one)["events"] for one in tmp_path.glob("*-bgsub")) == [1, 2]
    done = cli("separate", quick_video, "-o", "all/door", "--outputs", "mask", "--overwrite")
    assert done.status == 0
    assert sorted(os.listdir(tmp_path / "all/door")) == ["mask.mkv", "run.json"]


def test_zones_keep_their_places_when_the_size_changes(run, tmp_path):
    words = "--outputs", "events", "--zone", "right=150,0,40,108"
    run(encode(tmp_path / "small.ts", crossing()[0]), tmp_path / "out", *words)
    large = encode(tmp_path / "large.ts", crossing()[0], *H264, "-s", "384x288")
    run(large, tmp_path / "out", *words, warning="now sends 384x288")
    assert [row["zones"] for row in table(tmp_path / "out/events.csv")] == ["right", "right"]
    run(large, tmp_path / "out", "--outputs", "events", "--zone", "right=300,0,80,288")
    assert record(tmp_path / "out")["width"] == 384
