"""Where no output needs every frame, idle ones are skipped, and the events stay the same."""

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.media.source import Span
from bgsub.media.videofile import MANY_PIXELS, VideoFile
from bgsub.pipeline.analysis import looks, recorded, sections
from tests.helpers import H264, decode, encode, ffmpeg, record, scene, table, timestamps
from videos.scenery import filmed

pytestmark = pytest.mark.usefixtures("shared_start", "short_clips_count_as_long")

SIZE = (128, 72)
RATE = 10
KEYS_APART = 20  # frames
FACTS = ("event", "start_frame", "end_frame", "start_seconds", "end_seconds", "objects")


@pytest.fixture
def short_clips_count_as_long(monkeypatch):
    monkeypatch.setattr(looks, "MANY_PIXELS", 0)
    monkeypatch.setattr(looks, "FEWEST_KEYS", 10)


@pytest.fixture
def analysed(monkeypatch):
    """The numbers of the frames that this process has judged."""
    numbers = []
    take = recorded.FileAnalyser._take

    def noting(self, picture, judgement):
        numbers.append(picture.index)
        return take(self, picture, judgement)

    monkeypatch.setattr(recorded.FileAnalyser, "_take", noting)
    return numbers


def film(path, frames, visits, keys_apart=KEYS_APART, seed=0):
    """A yard that a dark square crosses in each of the `visits`, which are lists of frames."""
    clip = np.repeat(scene(SIZE, seed)[None], frames, axis=0)
    for visit in visits:
        for number in visit:
            left = 4 + min(3 * (number - visit[0]), 90)
            clip[number, 30:46, left : left + 16] *= 0.15
    keys = "-g", keys_apart, "-sc_threshold", 0
    return encode(path, filmed(clip, seed=seed), *H264, *keys, rate=RATE)


def both_ways(clip, folder, analysed=None, outputs="events", **options):
    """The summary of a scan, once its events have proved to be those of a full pass."""
    whole = bgsub.separate(clip, folder / "whole", outputs=f"{outputs},mask", **options)
    if analysed is not None:
        analysed.clear()
    scanned = bgsub.separate(clip, folder / "scanned", outputs=outputs, **options)
    assert events_of(scanned) == events_of(whole)
    for key in ("frames", "complete", "warnings", "seconds", "recorded", "solver", "restarts"):
        assert record(scanned.folder)[key] == record(whole.folder)[key], key
    return scanned


def events_of(summary):
    return [[row[name] for name in FACTS] for row in table(summary.folder / "events.csv")]


@pytest.fixture(scope="module")
def two_visits(tmp_path_factory):
    path = tmp_path_factory.mktemp("film") / "yard.mp4"
    return film(path, 600, [range(133, 160), range(447, 470)])


@pytest.mark.parametrize(
    ("shortest", "keys_apart", "seed"),
    [(2, KEYS_APART, 0), (0.5, KEYS_APART, 1), (0.7, 250, 2), (1, 10, 3)],
    ids=["key frames", "between key frames", "the samples", "key frames that are no samples"],
)
def test_the_shortest_visit_is_found_at_every_phase(shortest, keys_apart, seed, analysed, tmp_path):
    length = round(shortest * RATE)
    starts = [70 + 201 * phase for phase in range(length)]
    visits = [range(start, start + length) for start in starts]
    frames = starts[-1] + 200
    path = film(tmp_path / "yard.mp4", frames, visits, keys_apart, seed)
    summary = both_ways(path, tmp_path, analysed, min_event=shortest)
    assert [(int(one[1]), int(one[2])) for one in events_of(summary)] == [
        (visit[0], visit[-1]) for visit in visits
    ]
    assert len(analysed) < 0.7 * frames


def test_an_idle_recording_is_hardly_read(analysed, tmp_path):
    path = film(tmp_path / "yard.mp4", 600, [])
    summary = bgsub.separate(path, tmp_path / "out", outputs="events", min_event=2)
    assert (summary.frames, summary.events) == (600, 0)
    assert len(analysed) < 60


def test_what_is_behind_a_post_at_a_key_frame_is_found_from_its_start(tmp_path):
    visit = [*range(108, 119), *range(122, 145)]
    summary = both_ways(film(tmp_path / "yard.mp4", 400, [visit]), tmp_path, min_event=2)
    assert [one[1:3] for one in events_of(summary)] == [["108", "144"]]


def test_what_comes_to_rest_settles_when_it_would_have(tmp_path):
    path = film(tmp_path / "yard.mp4", 700, [range(427, 700)])
    assert both_ways(path, tmp_path, min_event=2, absorb=14).events == 1


@pytest.mark.parametrize("options", [{"every": 3}, {"start": 7.25, "end": 46}, {"fps": 20}])
def test_some_of_the_frames(two_visits, options, analysed, tmp_path):
    summary = both_ways(two_visits, tmp_path, analysed, min_event=1, **options)
    assert summary.events == 2 and len(analysed) < 0.7 * summary.frames


def test_a_helper_changes_nothing(two_visits, analysed, tmp_path, monkeypatch):
    monkeypatch.setattr(recorded, "HELPED_PIXELS", 0)
    runs = []
    for threads in (1, 3):
        analysed.clear()
        bgsub.separate(two_visits, tmp_path / f"{threads}", outputs="events", threads=threads)
        runs.append((list(analysed), (tmp_path / f"{threads}/boxes.csv").read_bytes()))
    assert runs[0] == runs[1]


def test_clips_have_their_padding_though_that_was_skipped(two_visits, analysed, tmp_path):
    summary = both_ways(two_visits, tmp_path, analysed, "events,clips", padding=6)
    assert 73 not in analysed and events_of(summary)[0][1] == "73"
    for name in ("clips/event-0001.mp4", "clips/event-0002.mp4"):
        ours, theirs = (tmp_path / way / name for way in ("scanned", "whole"))
        assert timestamps(ours) == timestamps(theirs)
        assert np.array_equal(decode(ours, SIZE), decode(theirs, SIZE))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_visit_across_a_seam(threads, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "SECTION_SECONDS", 60)
    monkeypatch.setattr(sections, "SECTION_FRAMES", 600)
    path = film(tmp_path / "yard.mp4", 1300, [range(675, 705)])
    summary = both_ways(path, tmp_path, min_event=2, absorb=10, threads=threads)
    assert record(summary.folder)["solver"][1]["first_frame"] == 691
    assert [one[1:3] for one in events_of(summary)] == [["675", "704"]]


@pytest.mark.parametrize("shortest", [0.5, 2])
def test_a_join_with_a_gap_and_a_broken_part(two_visits, shortest, analysed, tmp_path):
    (card := tmp_path / "card").mkdir()
    cutting = "-f", "segment", "-segment_frames", "140,240,340,360", "-reset_timestamps", 1
    ffmpeg("-i", two_visits, "-c", "copy", *cutting, card / "%d.mp4")
    for number, second in enumerate((0, 14, 44, 54, 56)):
        (card / f"{number}.mp4").rename(card / f"20260301_1200{second:02}.mp4")
    (card / "20260301_120054.mp4").write_bytes(b"lost")
    summary = both_ways(card, tmp_path, analysed, join=True, min_event=shortest)
    assert summary.events == 2 and not summary.complete and len(analysed) < 450
    assert len(record(summary.folder)["recorded"]) == 3


@pytest.mark.parametrize("shortest", [0.5, 2])
@pytest.mark.parametrize("harm", ["a cut", "a hole"])
def test_damage_is_told_although_nothing_moves(harm, shortest, tmp_path):
    path = tmp_path / ("yard.mkv" if harm == "a cut" else "yard.ts")
    ffmpeg("-i", film(tmp_path / "yard.mp4", 600, []), "-c", "copy", path)
    data = path.read_bytes()
    middle = len(data) // 376 * 188
    path.write_bytes(
        data[:-3000] if harm == "a cut" else data[:middle] + data[middle + 188 * 150 :]
    )
    summary = bgsub.separate(path, tmp_path / "out", outputs="events", min_event=shortest)
    assert not summary.complete and "damaged" in summary.warnings[0]


def test_another_view_starts_afresh_at_its_first_frame(tmp_path):
    clip = np.concatenate([np.repeat(scene(SIZE, seed)[None], 213, axis=0) for seed in (0, 1)])
    path = encode(tmp_path / "two.mp4", filmed(clip), *H264, "-g", KEYS_APART, rate=RATE)
    summary = both_ways(path, tmp_path, min_event=2)
    assert [one["frame"] for one in record(summary.folder)["restarts"]] == [213]


@pytest.mark.parametrize("shortest", [0.5, 2])
def test_a_thing_that_only_a_close_look_finds(shortest, analysed, tmp_path, monkeypatch):
    monkeypatch.setattr("bgsub.scene.model.NATIVE_PIXELS", 0)
    monkeypatch.setattr("bgsub.scene.model.WORKING_PIXELS", 80 * 45)
    size = (640, 360)
    clip = np.tile(
        filmed(np.repeat(cv2.resize(scene(SIZE), size)[None], 13, axis=0)), (20, 1, 1, 1)
    )
    for step, frame in enumerate(clip[147:175]):
        frame[200:205, 50 + 8 * step : 55 + 8 * step] = 255
    keys = "-g", KEYS_APART, "-sc_threshold", 0
    path = encode(tmp_path / "gnat.mp4", clip, *H264, *keys, rate=RATE)
    assert both_ways(path, tmp_path, analysed, min_event=shortest).events == 1
    assert len(analysed) < 180


def stamped_yard(path, seconds, things, scale=0.5, opening=37.3, seed=0):
    """A yard of 320 x 180 with a clock at its top. Each of the `things` draws on a frame."""
    yard = cv2.resize(scene(SIZE, seed), (320, 180))
    clip = np.repeat(yard[None], seconds * RATE, axis=0)
    for number, frame in enumerate(clip):
        for thing in things:
            thing(frame, number / RATE)
        minute, second = divmod(int(opening + number / RATE), 60)
        ink = np.zeros(frame.shape[:2], np.uint8)
        cv2.putText(ink, f"14:{minute + 9:02}:{second:02}", (60, 24), 0, scale, 255, 1)
        frame[cv2.dilate(ink, None) > 127] = 0
        frame[ink > 127] = 255
    keys = "-g", KEYS_APART, "-sc_threshold", 0
    return encode(path, filmed(clip, seed=seed), *H264, *keys, rate=RATE)


def passer(start, seconds, corner, step, side):
    """A dark square that moves from a `corner`, by a `step` of x and y each second."""

    def draw(frame, time):
        if 0 <= time - start < seconds:
            x, y = np.rint(np.add(corner, np.multiply(step, time - start))).astype(int)
            frame[y : y + side, x : x + side] *= 0.1

    return draw


@pytest.mark.parametrize(("shortest", "scale", "seed"), [(2, 0.4, 0), (0.5, 0.7, 1)])
def test_a_burnt_in_clock_is_looked_past(shortest, scale, seed, analysed, tmp_path):
    walker = passer(41.3, 3, (10, 100), (60, 0), 30)
    path = stamped_yard(tmp_path / "yard.mp4", 70, [walker], scale, seed=seed)
    summary = both_ways(path, tmp_path, analysed, min_event=shortest)
    assert [one[1:3] for one in events_of(summary)] == [["413", "442"]]
    assert len(analysed) < 300


@pytest.mark.parametrize(
    "beetle",
    [passer(12, 20, (20, 16), (4, 0), 7), passer(12.4, 2.6, (68, 21), (6, 0), 6)],
    ids=["into it", "wholly within it"],
)
def test_what_creeps_behind_a_clock_is_not_lost(beetle, tmp_path):
    path = stamped_yard(tmp_path / "yard.mp4", 40, [beetle], opening=3.3)
    assert bgsub.separate(path, tmp_path / "out", outputs="events", min_event=2).events == 1


@pytest.mark.parametrize("shortest", [0.5, 2])
@pytest.mark.parametrize("name", ["field/trap-sunlit.avi", "videos/car-detection.mp4"])
def test_real_footage(footage, name, shortest, analysed, tmp_path, monkeypatch):
    monkeypatch.setattr(looks, "MANY_PIXELS", MANY_PIXELS)  # as in a user's run
    summary = both_ways(footage / name, tmp_path, analysed, min_event=shortest, threads=1)
    assert len(analysed) < summary.frames


def test_looks_that_do_not_fit_in_memory_count_as_busy(two_visits, analysed, tmp_path, monkeypatch):
    monkeypatch.setattr(looks, "BACKLOG_BYTES", 5 * 3 * SIZE[0] * SIZE[1])
    assert both_ways(two_visits, tmp_path, analysed, min_event=2).events == 2
    assert len(analysed) > 450


@pytest.mark.parametrize(("keys", "spacing"), [("0,1,2,3,4,5,6,7,8,9,10,11,12", 48), (None, 2)])
def test_key_frames_are_as_far_apart_as_for_most_frames(two_visits, keys, spacing, tmp_path):
    """A recorder may give them thick and fast while something moves, and seldom otherwise."""
    forced = ("-g", 1000, "-force_key_frames", keys) if keys else ("-g", KEYS_APART)
    ffmpeg("-i", two_visits, *H264, *forced, "-sc_threshold", 0, path := tmp_path / "smart.mp4")
    assert VideoFile(path, Span(), 1).key_spacing == pytest.approx(spacing)


def test_a_long_file_whose_seeks_miss_is_read_once(two_visits, analysed, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "SECTION_SECONDS", 30)
    monkeypatch.setattr(sections, "SECTION_FRAMES", 300)
    monkeypatch.setattr(VideoFile, "can_land", lambda *arguments: False)
    assert bgsub.separate(two_visits, tmp_path, outputs="events").events == 2
    assert analysed == list(range(600))


def test_outputs_are_added_by_a_full_pass_to_those_of_one(two_visits, analysed, tmp_path):
    bgsub.separate(two_visits, tmp_path, outputs="mask,events")
    analysed.clear()
    assert not bgsub.separate(two_visits, tmp_path, outputs="clips").warnings
    assert len(analysed) == 600


def test_a_full_pass_that_finds_more_than_the_kept_scan_says_so(tmp_path):
    """It is behind a post at the only key frame, which no scan of those can see."""
    path = film(tmp_path / "yard.mp4", 400, [[*range(105, 119), *range(122, 136)]])
    assert bgsub.separate(path, tmp_path / "out", outputs="events", min_event=2).events == 0
    [warning] = bgsub.separate(path, tmp_path / "out", outputs="preview", min_event=2).warnings
    assert "has 1 events now, and had 0" in warning


@pytest.mark.parametrize(
    ("visits", "options", "is_advised"),
    [
        ([range(133, 160)], {}, True),
        ([range(133, 160)], {"outputs": "events", "min_event": 2}, False),
        ([range(start, start + 25) for start in range(50, 550, 100)], {}, False),
    ],
)
def test_a_quicker_search_is_advised(visits, options, is_advised, tmp_path, monkeypatch):
    monkeypatch.setattr("bgsub.pipeline.advice.ADVISED_SECONDS", 60)
    summary = bgsub.separate(film(tmp_path / "yard.mp4", 601, visits), tmp_path / "out", **options)
    assert ("--outputs events --min-event 2 is several times" in str(summary)) == is_advised
