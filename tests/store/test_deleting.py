"""Nothing is deleted but what the user has plainly asked to have deleted."""

import os
import re
import shutil
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bgsub
from bgsub.media.clock import seconds_since
from bgsub.options.values import clock_text
from bgsub.runtime.deletion import delete
from bgsub.store.manifest import read_manifest
from tests.helpers import contents, error_line, record, table
from tests.store.archives import CLIP, events, numbers, opened, publish_event, size_of

DAY = 86_400
BEGINNING = datetime(2026, 1, 1, tzinfo=UTC)
RUN = st.fixed_dictionaries(
    {
        "pause": st.sampled_from([0, 60, DAY, 3 * DAY, 40 * DAY]),
        "clock_error": st.sampled_from([0, 0, DAY, -DAY, 90 * DAY, -90 * DAY, -20_000 * DAY]),
        "events_apart": st.lists(st.sampled_from([60, DAY]), max_size=3),
        "max_age": st.sampled_from([None, "2d", "30d", "30d", "6M", "30"]),
        "max_disk": st.sampled_from([None, None, "1G", "90K", "21K", "50"]),
    }
)


def run_of(pause=0, clock_error=0, events_apart=(60,), max_age="30d", max_disk=None):
    return locals()


class Camera:
    """Runs on a folder, and knows the true time of each event."""

    def __init__(self, folder):
        self.folder = folder
        self.now = 0.0
        self.filmed = {}

    def run(self, pause, clock_error, events_apart, **limits):
        self.now += pause
        with opened(self.folder, **limits) as archive:
            clock = BEGINNING + timedelta(seconds=self.now + clock_error)
            last = archive.checkpoint.position
            first = last.seconds + seconds_since(last.clock, clock)
            position = last._replace(seconds=first, clock=clock_text(clock))
            if last.clock:
                archive.note_start(position)
            archive.keep_limits(first)
            for seconds in events_apart:
                self.now += seconds
                self.filmed[position.event] = self.now
                publish_event(archive, after=position, seconds=seconds)
                position = archive.checkpoint.position


@settings(max_examples=60)
@given(st.lists(RUN, min_size=2, max_size=7))
@example([run_of(), run_of(clock_error=90 * DAY), run_of(), run_of(), run_of()])
@example([run_of(), run_of(clock_error=-90 * DAY), run_of(), run_of(), run_of()])
@example([run_of(clock_error=-90 * DAY), run_of(), run_of(), run_of()])
def test_over_any_runs_clocks_and_limits(tmp_path_factory, runs):
    camera = Camera(folder := tmp_path_factory.mktemp("camera"))
    (folder / "clips").mkdir()
    (folder / "clips/event-0001.mine.mp4").touch()
    was_wrong = False
    for run in runs:
        run = run | {"clock_error": 0} if was_wrong else run
        before = contents(folder)
        known = set(camera.filmed)
        clips = set(numbers(folder, "clips/*[0-9].mp4"))
        rows = set(events(folder)) if known else set()
        try:
            camera.run(**run)
        except bgsub.SettingsError:
            assert contents(folder) == before
            continue
        if new := set(camera.filmed) - known:
            was_wrong = bool(run["clock_error"])
        limits = bgsub.Settings(max_age=run["max_age"], max_disk=run["max_disk"])
        young = {
            one for one, at in camera.filmed.items() if camera.now - at < (limits.max_age or 1e12)
        }
        left = set(numbers(folder, "clips/*[0-9].mp4"))
        if lost := young & (clips | new) - left:
            assert limits.max_disk and size_of(folder) > 0.9 * limits.max_disk - 2 * CLIP
            assert max(lost) < min(left, default=1e9)
        assert young & (rows | new) <= set(events(folder) if camera.filmed else ())
        assert (folder / "clips/event-0001.mine.mp4").exists()


def test_pauses_count_once_the_runs_around_them_agree(tmp_path):
    camera = Camera(tmp_path)
    for _ in range(20):
        camera.run(**run_of(pause=DAY - 60, max_age="5d1h"))
    assert numbers(tmp_path, "clips/*") == list(range(13, 21))


@pytest.mark.parametrize(
    "words",
    [
        *(("--max-disk", size) for size in ("50", "50000", "2K", "21K")),
        *(("--max-age", age) for age in ("6M", "6m", "30", "24:00", "1y")),
        *(("--config", text) for text in ("max-disk = 50000", "max-age = 30")),
    ],
)
def test_a_limit_that_cannot_be_kept_or_reads_two_ways_is_refused(words, cli, tmp_path):
    with opened(tmp_path / "out") as archive:
        publish_event(archive)
        publish_event(archive)
    before = contents(tmp_path / "out")
    flag, value = words
    if flag == "--config":
        Path(value := "limits.toml").write_text(words[1])
    done = cli("separate", "--live", "-", "-o", "out", flag, value)
    assert done.status == 2 and "max_" in error_line(done.err)
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("age", "seconds"), [("6min", 360), ("4m30s", 270), ("86400", DAY), (30, 30)]
)
def test_a_plain_age_is_taken(age, seconds):
    assert bgsub.Settings(max_age=age).max_age == seconds


def test_one_function_does_all_the_deleting_and_needs_a_warrant(tmp_path):
    package = Path(bgsub.__file__).parent
    deleting = re.compile(r"unlink|rmtree|os\.remove")
    homes = [one.name for one in package.rglob("*.py") if deleting.search(one.read_text("utf-8"))]
    assert homes == ["deletion.py"]
    (tmp_path / "events.csv").touch()
    with pytest.raises(RuntimeError):
        delete(tmp_path / "events.csv")
    assert (tmp_path / "events.csv").exists()


@pytest.mark.usefixtures("shared_start")
def test_a_reused_card_or_other_settings_get_folders_of_their_own(quick_video, cli, tmp_path):
    out = tmp_path / "out"
    (tmp_path / "card").mkdir()
    card = Path(shutil.copy(quick_video, tmp_path / "card/IMG_0001.MP4"))

    def run(*words):
        done = cli("separate", "card", "--recursive", "-o", "out", "--outputs", "clips", *words)
        [row] = table(out / "summary.csv")
        assert done.status == 0
        return row["status"], row["folder"]

    assert run() == ("done", "IMG_0001")
    last_week = contents(out / "IMG_0001")
    os.utime(card, (1e9, 1e9))
    new, longer = run()[1], run("--padding", 1)[1]
    assert len({"IMG_0001", new, longer}) == 3 and "they stay" in (out / "summary.csv").read_text()
    assert [run(), run("--padding", 1)] == [("skipped", new), ("skipped", longer)]
    os.utime(out / "IMG_0001/run.json")
    assert run("--overwrite") == ("done", new)
    assert run("--overwrite", "--padding", 2) == ("done", new)
    assert contents(out / "IMG_0001") == last_week


@pytest.mark.usefixtures("shared_start")
def test_only_the_same_command_redoes_an_interrupted_run(video, tmp_path):
    def interrupt(phase, done, total):
        if (phase, done) == ("separating", 40):
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        bgsub.separate(video, tmp_path, outputs="mask,events", progress=interrupt)
    for other in ({"outputs": "mask,events", "end": 1}, {"outputs": "events"}):
        with pytest.raises(bgsub.OutputError, match="--overwrite"):
            bgsub.separate(video, tmp_path, **other)
    assert bgsub.separate(video, tmp_path, outputs="mask,events").complete


@pytest.mark.usefixtures("shared_start")
def test_notes_in_a_table_outlast_its_being_made_again(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="events")
    (tmp_path / "events.csv").write_text("event,note\n1,the postman\n")
    [warning] = bgsub.separate(quick_video, tmp_path, outputs="events").warnings
    assert "events.old.csv" in warning and "postman" in (tmp_path / "events.old.csv").read_text()


@pytest.mark.usefixtures("shared_start")
def test_so_does_an_edit_that_keeps_its_size(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="events")
    edited = (tmp_path / "events.csv").read_bytes().replace(b"\n1,", b"\n7,")
    (tmp_path / "events.csv").write_bytes(edited)
    later = (tmp_path / "run.json").stat().st_mtime + 60
    os.utime(tmp_path / "events.csv", (later, later))
    (tmp_path / "boxes.csv").unlink()
    bgsub.separate(quick_video, tmp_path, outputs="events")
    assert (tmp_path / "events.old.csv").read_bytes() == edited


def test_a_batch_does_not_replace_the_page_of_cameras(quick_video, cli, tmp_path):
    (tmp_path / "out").mkdir()
    (page := tmp_path / "out" / "index.html").write_text("<title>Cameras · bgsub</title>", "utf-8")
    done = cli("separate", quick_video.parent, "--recursive", "-o", "out")
    assert "is in the way" in error_line(done.err) and "Cameras" in page.read_text("utf-8")


@pytest.mark.parametrize("number", [0, -1, 1.5])
def test_a_format_that_never_was_is_damage(number, tmp_path):
    (tmp_path / "run.json").write_text(f'{{"format": {number}, "files": [], "input": null}}')
    with pytest.raises(bgsub.OutputError, match="is damaged"):
        read_manifest(tmp_path)


@pytest.mark.usefixtures("shared_start")
def test_a_files_results_with_an_empty_run_json_need_overwrite(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="events,clips")
    (tmp_path / "run.json").write_bytes(b"")
    with pytest.raises(bgsub.OutputError, match="--overwrite"):
        bgsub.separate(quick_video, tmp_path, outputs="events,clips")
    bgsub.separate(quick_video, tmp_path, outputs="events,clips", overwrite=True)
    assert record(tmp_path)["complete"]
