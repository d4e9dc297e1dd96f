"""A stream's results, while it runs and after it is killed."""

import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.helpers import (
    H264,
    crossing,
    encode,
    posix_only,
    record,
    start,
    table,
    timestamps,
    wait_for,
)

pytestmark = posix_only
ROUND = 160  # frames, with one crossing


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Four crossings in 25.6 s, as MPEG-TS."""
    frames = crossing()[0]
    one = np.concatenate([frames, np.tile(frames[:10], (10, 1, 1, 1))])
    path = tmp_path_factory.mktemp("feed") / "feed.ts"
    return encode(path, np.tile(one, (4, 1, 1, 1)), *H264, "-g", 25)


def run(feed, folder, *words):
    with feed.open("rb") as file:
        process = start("separate", "--live", "-", "-o", folder, "-q", *words, stdin=file)
        assert process.communicate(timeout=100)[1] == "" and process.returncode == 0


def test_finished_events_outlast_a_kill_and_the_next_run_carries_on(feed, tmp_path):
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
    assert sum(len(timestamps(path)) for path in tmp_path.glob("mask-*.mkv")) >= 4 * ROUND - 2 * 125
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


def test_the_saved_model_knows_the_empty_scene(feed, tmp_path):
    run(feed, tmp_path / "out", "--outputs", "events", "--end", 6)
    run(encode(tmp_path / "midway.ts", crossing()[0][30:]), tmp_path / "out", "--outputs", "events")
    assert table(tmp_path / "out/events.csv")[1]["start_frame"] == "150"


def test_a_short_run_has_no_segments(feed, tmp_path):
    run(feed, tmp_path)
    assert len(timestamps(tmp_path / "mask.mkv")) == 4 * ROUND and not list(tmp_path.glob("*-0*"))


def test_a_disk_limit_deletes_only_the_oldest_own_videos(feed, tmp_path):
    (tmp_path / "mine.mp4").write_bytes(bytes(500_000))
    run(feed, tmp_path, "--outputs", "events,clips,mask", "--segment", 3, "--max-disk", "80K")
    assert sum(record(tmp_path)["sizes"].values()) <= 80_000
    assert (tmp_path / "mine.mp4").exists() and len(table(tmp_path / "events.csv")) == 4
    assert (tmp_path / "clips/event-0004.mp4").exists() and not (
        tmp_path / "clips/event-0001.mp4"
    ).exists()
