"""A long file is cut into sections, and gives the same results wherever they are analysed."""

import os
import signal
import threading
from contextlib import suppress

import numpy as np
import psutil
import pytest

import bgsub
from bgsub.media.source import Span
from bgsub.media.videofile import VideoFile
from bgsub.pipeline.analysis import looks, sections
from bgsub.scene.adapt import stretches
from tests.helpers import (
    H264,
    decode,
    encode,
    f_measure,
    ffmpeg,
    ffmpegs,
    masks_of,
    posix_only,
    record,
    staged,
    table,
    timestamps,
    wait_for,
)
from videos.scenery import Walker, filmed

SIZE = (128, 72)
FRAMES = 480
RATE = 12000 / 1001
SEAMS = [145, 265, 385]  # the first frames of the later sections
WALKER = Walker([(115, -0.3), (170, 1.3)], height=0.7)  # across the first seam
# Comes to rest just before the third section starts to read, and stays.
LINGERER = Walker([(218, -0.3), (235, 0.5), (FRAMES, 0.5)], height=0.45)
OPTIONS = {"absorb": 10, "outputs": "mask,background,plate,events"}
TABLES = ("events.csv", "tracks.csv", "boxes.csv")


@pytest.fixture(scope="module", autouse=True)
def short_sections():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sections, "SECTION_SECONDS", 10)
        patch.setattr(sections, "SECTION_FRAMES", 50)
        patch.setattr(sections, "SECTION_LEADS", 3)
        patch.setattr(looks, "MANY_PIXELS", 0)
        patch.setattr(looks, "FEWEST_KEYS", 5)
        patch.setattr(sections, "LEAD_SECONDS", 2)
        patch.setattr(sections, "OVERLAP_SECONDS", 2)
        yield


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    clip, labels = staged(WALKER, LINGERER, frames=FRAMES, size=SIZE)
    path = tmp_path_factory.mktemp("film") / "yard.mp4"
    keys = "-g", 12, "-sc_threshold", 0
    return encode(path, filmed(clip), *H264, *keys, rate="12000/1001"), labels


@pytest.fixture(scope="module")
def alone(film):
    """The results of one process."""
    return bgsub.separate(film[0], film[0].with_name("alone"), threads=1, **OPTIONS).folder


def assert_same(folder, other, names=TABLES):
    assert np.array_equal(decode(folder / "mask.mkv", SIZE), decode(other / "mask.mkv", SIZE))
    assert timestamps(folder / "mask.mkv") == timestamps(other / "mask.mkv")
    for name in names:
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name
    for key in ("frames", "events", "solver", "restarts", "recorded", "warnings", "thumbnail"):
        assert record(folder)[key] == record(other)[key], key


def helpers():
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "runtime.executor" in " ".join(child.cmdline()):
                found.append(child)
    return found


def in_a_thread(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def test_tracks_and_events_run_on_across_the_seams(film, alone):
    fresh_starts = [one["first_frame"] for one in record(alone)["solver"]]
    assert fresh_starts[1:] == SEAMS
    tracks = [(int(row["start_frame"]), int(row["end_frame"])) for row in table(alone / TABLES[1])]
    absorbed = 240 + 10 * RATE
    assert np.array(tracks) == pytest.approx(np.array([(124, 161), (225, absorbed)]), abs=12)
    assert float(table(alone / TABLES[1])[0]["travel"]) > 0.8 * SIZE[0]
    assert len(table(alone / "events.csv")) == 2
    masks = decode(alone / "mask.mkv", SIZE)
    assert f_measure(masks[:350], film[1][:350]) > 0.85
    for name in ("mask.mkv", "background.mp4"):
        assert timestamps(alone / name) == pytest.approx(np.arange(FRAMES) / RATE, abs=6e-4)


@pytest.mark.parametrize("keys_apart", [12, 60])
@pytest.mark.parametrize("leaves", [275, FRAMES + 50])
def test_what_rests_across_a_seam_has_the_events_of_an_uncut_run(
    leaves, keys_apart, tmp_path, monkeypatch
):
    """It stands from 8 s before the second seam, for a little less than `absorb` or for good."""
    visitor = Walker([(150, -0.3), (165, 0.5), (leaves, 0.5), (leaves + 15, 1.3)], height=0.45)
    clip = filmed(staged(visitor, frames=FRAMES, size=SIZE)[0])
    keys = "-g", keys_apart, "-sc_threshold", 0
    path = encode(tmp_path / "visit.mp4", clip, *H264, *keys, rate="12000/1001")

    def frames_of_events(name):
        bgsub.separate(path, tmp_path / name, absorb=10, outputs="events", threads=1)
        rows = table(tmp_path / name / "events.csv")
        return np.array([(int(row["start_frame"]), int(row["end_frame"])) for row in rows])

    cut = frames_of_events("cut")
    monkeypatch.setattr(sections, "SECTION_SECONDS", 1000)
    uncut = frames_of_events("uncut")
    assert len(uncut) == 1 and len(record(tmp_path / "cut")["solver"]) > 1
    assert cut == pytest.approx(uncut, abs=1.5 * RATE if leaves > FRAMES else 3)


def test_processes_give_what_one_does(film, alone, tmp_path):
    folder = tmp_path / "it's #1?"
    told = []
    bgsub.separate(film[0], folder, threads=2, progress=lambda *one: told.append(one), **OPTIONS)
    assert_same(folder, alone, [*TABLES, "background.mp4", "background.png"])
    assert {path.name for path in folder.iterdir()} == {path.name for path in alone.iterdir()}
    done = [frames for _, frames, _ in told]
    assert done == sorted(done) and done[-1] == FRAMES
    assert not helpers()


def test_backgrounds_with_skipped_repeats_are_joined_too(film, alone, tmp_path, monkeypatch):
    monkeypatch.setattr("bgsub.outputs.base.REPAYING_PIXELS", 0)
    bgsub.separate(film[0], tmp_path, threads=1, **OPTIONS)
    ours, encoded = (folder / "background.mp4" for folder in (tmp_path, alone))
    assert timestamps(ours) == pytest.approx(timestamps(encoded), abs=2e-4)
    differences = np.abs(decode(ours, SIZE).astype(int) - decode(encoded, SIZE))
    assert differences.mean(axis=(1, 2)).max() < 2


def test_so_do_sections_in_turn(film, alone):
    assert np.array_equal(masks_of(film[0], absorb=10), decode(alone / "mask.mkv", SIZE))


@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
def test_every_output_of_a_span_is_the_same_in_turn_and_apart(film, suffix, tmp_path):
    path = tmp_path / f"yard{suffix}"
    ffmpeg("-i", film[0], "-c", "copy", path)
    outputs = "mask,mask-frames,foreground,events,report"
    options = {"absorb": 10, "start": 3.3, "end": 25, "every": 2, "zone": {"left": (0, 0, 30, 72)}}
    options |= {"fps": RATE} if suffix == ".ts" else {}
    alerts = [], []
    apart, in_turn = (
        bgsub.separate(
            path, tmp_path / name, outputs=wanted, on_event=told.append, **options
        ).folder
        for name, wanted, told in zip("ab", (outputs, f"{outputs},panorama"), alerts, strict=True)
    )
    assert len(record(apart)["solver"]) == 2
    pictures = [one.relative_to(in_turn) for one in in_turn.glob("*/*.[pj][np]g")]
    assert_same(apart, in_turn, [*TABLES, *pictures])
    assert sorted(int(one.stem) for one in apart.glob("masks/*")) == list(range(40, 300, 2))
    for name in ("clips/event-0001.mp4", "clips/event-0002.mp4"):
        assert np.array_equal(decode(apart / name, SIZE), decode(in_turn / name, SIZE))
    times = timestamps(in_turn / "foreground.mp4")
    assert timestamps(apart / "foreground.mp4") == pytest.approx(times, abs=1e-3)
    assert [one["type"] for one in alerts[0]] == ["start", "end"] * 2


@pytest.mark.parametrize(("suffix", "threads"), [(".mp4", 1), (".ts", 2)])
def test_a_join_is_cut_like_the_one_file_of_its_parts(film, alone, suffix, threads, tmp_path):
    cutting = "-f", "segment", "-segment_frames", "72,144,300", "-reset_timestamps", 1
    ffmpeg("-i", film[0], "-c", "copy", *cutting, tmp_path / f"part%d{suffix}")
    parts = sorted(tmp_path.iterdir())
    options = OPTIONS | {"outputs": "mask,events,clips", "threads": threads}
    joined = bgsub.separate(parts, tmp_path / "out", join=True, **options)
    assert joined.complete and not joined.warnings
    assert [one["first_frame"] for one in record(joined.folder)["solver"]][1:] == SEAMS
    assert np.array_equal(
        decode(joined.folder / "mask.mkv", SIZE), decode(alone / "mask.mkv", SIZE)
    )
    events = table(joined.folder / "events.csv")
    for ours, theirs in zip(events, table(alone / "events.csv"), strict=True):
        first, last = int(ours["start_frame"]), int(ours["end_frame"])
        assert (first, last) == (int(theirs["start_frame"]), int(theirs["end_frame"]))
        clip = joined.folder / f"clips/event-{int(ours['event']):04}.mp4"
        assert len(timestamps(clip)) == last - first + 1


def test_a_join_has_the_masks_of_one_file_over_several_stretches(film, tmp_path, monkeypatch):
    """Frames lie exactly as far apart as the analysis waits, so the last bit of a time decides."""
    monkeypatch.setattr(sections, "SECTION_SECONDS", 1000)
    monkeypatch.setattr(looks, "FEWEST_KEYS", 1000)
    monkeypatch.setattr(stretches, "STRETCH_SECONDS", 12)
    monkeypatch.setattr(stretches, "OVERLAP_SECONDS", 3)
    whole = encode(tmp_path / "yard.mp4", decode(film[0], SIZE, "rgb24"), *H264, "-g", 20, rate=10)
    (parts := tmp_path / "parts").mkdir()
    cutting = "-f", "segment", "-segment_time", 7, "-reset_timestamps", 1
    ffmpeg("-i", whole, "-c", "copy", *cutting, parts / "part%d.mp4")
    one = bgsub.separate(whole, tmp_path / "one", outputs="mask").folder
    joined = bgsub.separate(parts, tmp_path / "joined", outputs="mask", join=True).folder
    assert len(record(one)["solver"]) > 2
    assert record(joined)["solver"] == record(one)["solver"]
    assert np.array_equal(decode(joined / "mask.mkv", SIZE), decode(one / "mask.mkv", SIZE))


def test_a_broken_part_of_a_join_that_is_cut_is_told_once(film, tmp_path):
    cutting = "-f", "segment", "-segment_frames", "240,264", "-reset_timestamps", 1
    ffmpeg("-i", film[0], "-c", "copy", *cutting, tmp_path / "part%d.mp4")
    parts = sorted(tmp_path.iterdir())
    parts[1].write_bytes(b"lost")
    joined = bgsub.separate(parts, tmp_path / "out", join=True, threads=1, **OPTIONS)
    assert len(record(joined.folder)["solver"]) > 1
    assert not joined.complete and joined.frames == FRAMES - 24
    [warning] = joined.warnings
    assert warning.startswith(f"{parts[1]}: the recording was never finished")


def test_damage_in_a_later_section_is_told_once(film, tmp_path, caplog):
    path = tmp_path / "yard.mkv"
    ffmpeg("-i", film[0], "-c", "copy", path)
    path.write_bytes(path.read_bytes()[:-3000])
    summary = bgsub.separate(path, tmp_path / "out", threads=1, **OPTIONS)
    assert not summary.complete and SEAMS[-1] < summary.frames < FRAMES
    assert len(summary.warnings) == len(caplog.records) == 1
    assert summary.warnings[0].startswith(f"{path}: cut short")


@pytest.mark.parametrize("has_a_lamp", [False, True])
def test_key_frames_are_the_looks_but_around_a_switch_of_the_light(film, has_a_lamp, tmp_path):
    lamp = f"eq=brightness=-0.2:enable='{has_a_lamp:d}*gte(t,20.5)'"
    path = tmp_path / "yard.mp4"
    ffmpeg("-i", film[0], "-vf", lamp, *H264, "-g", 12, "-sc_threshold", 0, path)
    quick_look = looks.QuickLook(VideoFile(path, Span(), 1), keys_serve=True)
    numbers = np.array([look.picture.index for look in quick_look.looks()])
    steps = np.diff(numbers)
    assert 0 < steps.min() <= steps.max() <= 24 and numbers[-1] >= FRAMES - 24
    assert (steps[numbers[1:] <= 240] == 24).all() and steps[-1] == 24
    assert (steps[(numbers[1:] > 240) & (numbers[1:] < 300)].max() <= 4) == has_a_lamp


def test_the_closer_looks_around_a_switch_do_not_outvote_the_key_frames(film, tmp_path):
    lamp = "eq=brightness=-0.2:enable='gte(t,20.5)'"
    path = tmp_path / "yard.mp4"
    ffmpeg("-i", film[0], "-vf", lamp, *H264, "-g", 12, "-sc_threshold", 0, path)
    bgsub.separate(path, tmp_path / "out", absorb=10, outputs="mask", end=25, threads=1)
    assert [one["samples"] for one in record(tmp_path / "out")["solver"]] == [9, 13]


@pytest.mark.parametrize("has_parked", [False, True])
def test_a_seam_has_a_lead_in_only_if_something_has_come(has_parked, tmp_path):
    lingerer = Walker([(300, -0.3), (320, 0.5), (FRAMES, 0.5)], height=0.45)
    clip = filmed(staged(*[lingerer] * has_parked, frames=FRAMES, size=SIZE)[0])
    path = encode(tmp_path / "yard.mp4", clip, *H264, "-g", 12, rate="12000/1001")
    last = sections.cut_into_sections(VideoFile(path, Span(), 1), bgsub.Settings(absorb=10))[-1]
    section, empty_scene = last.without_needless_lead(sensitivity=1)
    assert (section.sampled.span.start < section.video.span.start) == has_parked
    assert (empty_scene is None) == has_parked


def test_what_parks_just_after_a_seam_without_a_lead_in_is_not_background(tmp_path):
    lingerer = Walker([(386, -0.3), (394, 0.5), (FRAMES, 0.5)], height=0.45)
    clip, labels = staged(lingerer, frames=FRAMES, size=SIZE)
    keys = "-g", 12, "-sc_threshold", 0
    path = encode(tmp_path / "yard.mp4", filmed(clip), *H264, *keys, rate="12000/1001")
    assert f_measure(masks_of(path, absorb=10), labels) > 0.85


def test_darkness_at_a_seam_is_no_picture_of_the_empty_scene(tmp_path):
    clip, labels = staged(Walker([(420, -0.3), (460, 1.3)], height=0.7), frames=FRAMES, size=SIZE)
    clip[:390] = 0
    keys = "-g", 12, "-sc_threshold", 0
    path = encode(tmp_path / "yard.mp4", filmed(clip, noise=0), *H264, *keys, rate="12000/1001")
    assert f_measure(masks_of(path, absorb=10), labels) > 0.85


def test_a_file_is_cut_by_the_frames_that_are_decoded(film):
    video = VideoFile(film[0], Span(every=4), 1)
    assert len(sections.cut_into_sections(video, bgsub.Settings(absorb=10, every=4))) == 2


def test_no_seam_is_cut_where_things_may_rest_for_ever(film, tmp_path):
    bgsub.separate(film[0], tmp_path, absorb="never", outputs="mask", end=25)
    assert len(record(tmp_path)["solver"]) == 1


def test_a_section_whose_process_is_killed_is_redone_alone(film, alone, tmp_path):
    begun = set()

    def kill_one():
        wait_for(lambda: any(tmp_path.glob("*/.sections/2-*")))
        helpers()[0].kill()
        while not (tmp_path / "run.json").exists():
            with suppress(OSError):
                begun.update(one.name for one in tmp_path.glob("*/.sections/*-*"))
            threading.Event().wait(0.02)

    killer = in_a_thread(kill_one)
    bgsub.separate(film[0], tmp_path, threads=2, **OPTIONS)
    killer.join()
    assert_same(tmp_path, alone)
    assert len(begun) <= 5


@posix_only
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_keeps_the_frames_up_to_then(film, alone, threads, tmp_path):
    def interrupt(phase, done, total):
        if done:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        bgsub.separate(film[0], tmp_path, threads=threads, progress=interrupt, **OPTIONS)
    frames = record(tmp_path)["frames"]
    assert record(tmp_path)["interrupted"] and 0 < frames < FRAMES
    whole = decode(alone / "mask.mkv", SIZE)
    assert np.array_equal(decode(tmp_path / "mask.mkv", SIZE), whole[:frames])
    assert len(timestamps(tmp_path / "background.mp4")) == frames
    assert not (helpers() or ffmpegs(film[0]) or ffmpegs(tmp_path))


def test_a_cluster_shares_one_file_and_outlasts_a_worker(film, alone, dask, cli, tmp_path):
    address, add_worker = dask
    doomed = add_worker()

    def replace_the_worker():
        wait_for(lambda: any(tmp_path.glob("far/*/*/.sections/1-*")))
        doomed.kill()
        add_worker()

    replacing = in_a_thread(replace_the_worker)
    done = cli("separate", film[0], "-o", "far", "--absorb", 10, "--scheduler", address, "-q")
    replacing.join()
    assert (done.status, done.err) == (0, "")
    assert doomed.status() == psutil.STATUS_ZOMBIE
    assert_same(tmp_path / "far/yard", alone)
