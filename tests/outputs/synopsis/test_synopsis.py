import numpy as np
import pytest

import bgsub
from bgsub.outputs.synopsis.layout import MOST_HIDDEN, OVERTAKEN, Footprint, Placement
from tests.helpers import (
    crossing,
    decode,
    encode,
    error_line,
    scene,
    staged,
    start,
    table,
    timestamps,
)
from videos.scenery import filmed, through_camera

pytestmark = pytest.mark.usefixtures("shared_start")

RED = (220, 20, 20)
GREEN = (20, 200, 20)
BLUE = (20, 40, 200)
YELLOW = (230, 220, 20)
# First frame, row, direction and colour. The last two meet.
PASSAGES = (10, 20, 1, RED), (80, 45, 1, GREEN), (150, 70, 1, BLUE), (160, 78, -1, YELLOW)
STEPS = 30
PACE = 5
SIDE = 16
RATE = 10


def left_of(step, direction):
    return 10 + PACE * (step if direction > 0 else STEPS - step)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    clip = staged(frames=210)[0]
    folder = tmp_path_factory.mktemp("synopsis")
    for first, row, direction, colour in PASSAGES:
        for step in range(STEPS):
            clip[first + step, row : row + SIDE, left_of(step, direction) :][:, :SIDE] = colour
    options = {"fps": RATE, "clock": "2026-03-14T21:30:00"}
    bgsub.separate(filmed(clip), folder, outputs="synopsis,events", **options)
    return folder


def test_every_track_is_there_once_and_whole_at_its_place_and_speed(folder):
    rows = table(folder / "synopsis.csv")
    tracks = table(folder / "tracks.csv")
    columns = "track", "event", "start_seconds", "end_seconds", "start_clock"
    listed = [sorted([row[key] for key in columns] for row in one) for one in (rows, tracks)]
    assert listed[0] == listed[1] and len(rows) == len(PASSAGES)
    video = decode(folder / "synopsis.mp4", layout="rgb24")
    assert len(video) < 2 * STEPS and np.ptp(np.diff(timestamps(folder / "synopsis.mp4"))) < 1e-3
    rows.sort(key=lambda row: float(row["start_seconds"]))
    ticks = [round(RATE * float(row["synopsis_start_seconds"])) for row in rows]
    for tick, (_, row, direction, colour) in zip(ticks, PASSAGES, strict=True):
        for step in range(STEPS):
            # The upper rows, since one of those that meet passes before the other's lower half.
            patch = video[tick + step, row + 2 : row + 6, left_of(step, direction) + 3 :][:, :10]
            assert patch.mean(axis=(0, 1)) == pytest.approx(colour, abs=25)
    assert ticks[3] - ticks[2] == PASSAGES[3][0] - PASSAGES[2][0]
    assert not [path for path in folder.iterdir() if path.name.startswith(".")]


def test_the_background_follows_the_light(tmp_path):
    clip = staged(frames=400)[0] * np.linspace(1, 0.5, 400, dtype="f")[:, None, None, None]
    for first in range(10, 360, 70):  # so large that they must come one after another
        for step in range(30):
            clip[first + step, 30:100, 20 + step :][:, :100] = RED
    bgsub.separate(filmed(clip), tmp_path, outputs="synopsis", fps=RATE)
    light = decode(tmp_path / "synopsis.mp4")[:, :10].mean(axis=(1, 2)) / scene()[:10].mean()
    assert light[0] > 0.9 and light[-1] < 0.7 and abs(np.diff(light)).max() < 0.03


def test_objects_of_two_views_are_not_shown_together(tmp_path):
    views = [staged(frames=80, seed=seed)[0] for seed in (0, 5)]
    for view, row in zip(views, (20, 70), strict=True):
        for step in range(STEPS):
            view[25 + step, row : row + SIDE, left_of(step, 1) :][:, :SIDE] = BLUE
    bgsub.separate(filmed(np.concatenate(views)), tmp_path, outputs="synopsis", fps=RATE)
    first, second = table(tmp_path / "synopsis.csv")
    assert float(first["synopsis_end_seconds"]) < float(second["synopsis_start_seconds"])
    video = decode(tmp_path / "synopsis.mp4", layout="rgb24")
    for frame, seed in ((video[0], 0), (video[-STEPS], 5)):
        assert np.median(abs(frame - scene(seed=seed))) < 5


def test_a_moving_camera_gets_a_message_and_its_other_outputs(tmp_path):
    wide = staged(frames=60, size=(512, 288))[0]
    lefts = np.linspace(20, 250, 60)
    clip = filmed(through_camera(wide, (224, 144), lefts, np.ones(60), np.zeros(60)))
    summary = bgsub.separate(clip, tmp_path, outputs="synopsis,mask")
    assert {path.name for path in tmp_path.iterdir()} == {"mask.mkv", "run.json"}
    assert "camera moves, so there is no synopsis" in summary.warnings[0]


def test_with_nothing_moving_the_summary_says_why_there_is_no_video(tmp_path):
    summary = bgsub.separate(filmed(staged(frames=20)[0]), tmp_path, outputs="synopsis")
    assert "no synopsis.mp4" in str(summary) and table(tmp_path / "synopsis.csv") == []


def test_a_stream_is_told_that_it_gets_none(cli, tmp_path):
    done = cli("separate", "--live", "-", "--outputs", "synopsis")
    assert done.status == 2 and "no synopsis" in error_line(done.err)
    with encode(tmp_path / "feed.ts", crossing()[0]).open("rb") as feed:
        words = "-o", tmp_path / "out", "--outputs", "synopsis,events"
        run = start("separate", "--live", "-", *words, stdin=feed)
        assert "no synopsis" in run.communicate(timeout=60)[1] and run.returncode == 0
    assert len(table(tmp_path / "out/events.csv")) == 1


def test_a_report_comes_to_link_a_synopsis_that_is_added_later(quick_video, tmp_path):
    for outputs in ("report", "synopsis"):
        bgsub.separate(quick_video, tmp_path, outputs=outputs)
    assert 'href="synopsis.mp4"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_placement_keeps_overlap_low_and_the_order_roughly():
    random = np.random.default_rng(0)
    placement = Placement()
    cover = np.zeros((2000, 60, 240), np.uint8)
    starts = []
    for _ in range(80):
        steps = np.arange(random.integers(20, 50))
        top = random.integers(0, 40)
        lefts = np.linspace(*random.permutation([0, 220]), len(steps)).round()
        boxes = np.array([(left, top, left + 20, top + 20) for left in lefts])
        footprint = Footprint.of_object(steps, boxes, np.full(len(steps), 400))
        starts.append(placement.place(footprint, footprint))
        for step, left in zip(steps + starts[-1], lefts.astype(int), strict=True):
            cover[step, top : top + 20, left : left + 20] += 1
    assert 1 - np.count_nonzero(cover) / cover.sum() <= MOST_HIDDEN and max(starts) < 80 * 35 / 4
    assert all(start >= max(starts[: at + 1]) for at, start in enumerate(starts[OVERTAKEN + 1 :]))
