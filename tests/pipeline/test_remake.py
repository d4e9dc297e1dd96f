"""`bgsub report`."""

import json
import re
import shutil
from pathlib import Path

import pytest

import bgsub
from bgsub.store.folder import locked
from tests.helpers import contents, crossing, encode, error_line, record

pytestmark = pytest.mark.usefixtures("shared_start")

STORE = Path(__file__).parents[1] / "store"


def shown(folder, part="events"):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(f'id="{part}">(.*?)</script>', page)[1])


def test_the_page_comes_back_the_same_without_the_video(quick_video, cli, tmp_path):
    path = shutil.copy(quick_video, tmp_path / "door.mp4")
    words = "separate", path, "-o", "out", "--outputs", "report,digest", "--zone", "a=0,0,90,90"
    cli(*words)
    before = contents(tmp_path / "out")
    (tmp_path / "out/report.html").unlink()
    path.rename(tmp_path / "away")
    done = cli("report", "out")
    assert (done.status, done.err) == (0, "") and contents(tmp_path / "out") == before


@pytest.mark.parametrize("sample", ["format-1-report/door", "format-2-report/door"])
def test_an_earlier_release_loses_nothing_that_only_its_page_held(sample, cli, tmp_path):
    folder = shutil.copytree(STORE / sample, tmp_path / "door")
    before = record(folder)
    for _ in range(2):
        assert cli("report", folder).status == 0
        [event] = shown(folder)
        assert 0.3 < event["start_seconds"] < 0.7 and event["peak_area"] > 500
    pictures = event["snapshot"], shown(folder, "scene")["background"], "report-files/activity.jpg"
    assert all((folder / name).read_bytes().startswith(b"\xff\xd8") for name in pictures)
    after = record(folder)
    files = {path.relative_to(folder).as_posix() for path in contents(folder)}
    assert set(after["files"]) == files - {"run.json"}
    assert all(after[key] == before[key] for key in before.keys() - {"files", "sizes"})


@pytest.mark.parametrize("sample", ["format-2", "format-2-report", "format-3"])
def test_an_archive_gets_a_report_and_carries_on_with_figures_for_all_of_it(
    sample, cli, pipe_in, tmp_path
):
    folder = shutil.copytree(STORE / sample / "live", tmp_path / "live")
    assert cli("report", folder).status == 0 and len(shown(folder)) == 1
    feed = encode(tmp_path / "feed.ts", crossing()[0])
    for _ in range(2):
        assert pipe_in(feed, "-o", folder, "-q", "--outputs", "report") == (0, "", "")
    assert [event["event"] for event in shown(folder)] == [1, 2, 3]
    assert len(shown(folder, "scene")["recorded"]) == 3
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b>3 events</b>" in page and "7 s recorded" in page and "180 frames" in page


def test_a_batch_gets_a_report_for_each_input_and_is_still_finished(quick_video, cli, tmp_path):
    for name in ("=a.mp4", "b.mp4"):
        shutil.copy(quick_video, tmp_path / name)
    (tmp_path / "c.mp4").write_text("no video")
    words = "separate", "=a.mp4", "b.mp4", "c.mp4", "-o", "out", "--outputs", "events"
    cli(*words)
    summary = (tmp_path / "out/summary.csv").read_bytes()
    (tmp_path / "out/b/report.html").write_text("mine")
    done = cli("report", "out")
    assert done.status == 3 and "b/report.html: is in the way" in done.err.replace("\\", "/")
    assert (tmp_path / "out/b/report.html").read_text() == "mine" and shown(tmp_path / "out/=a")
    index = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert "%3Da/report.html" in index and "c.mp4" in index
    assert (tmp_path / "out/summary.csv").read_bytes() == summary
    cli(*words)
    assert (tmp_path / "out/summary.csv").read_text().count("skipped") == 2


def test_a_report_that_was_made_afterwards_can_be_replaced_by_a_full_one(
    quick_video, cli, tmp_path
):
    cli("separate", quick_video, "-o", "out", "--outputs", "events")
    cli("report", "out")
    assert cli("separate", quick_video, "-o", "out", "--outputs", "report").status == 0
    assert shown(tmp_path / "out", "scene")["hasClips"]


def test_damage_is_told_and_the_rest_is_shown(quick_video, cli, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="report,events")
    (tmp_path / "report-files/data.json").write_text("{")
    with (tmp_path / "events.csv").open("a") as file:
        file.write("2;oops\n")
    done = cli("report", tmp_path)
    assert done.status == 3 and "data.json: is damaged" in done.err and "line 3" in done.err
    assert len(shown(tmp_path)) == 1


def test_what_is_no_result_or_is_in_use_is_refused_and_left_as_it_is(quick_video, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "other").mkdir()
    (tmp_path / "other/run.json").write_text("[]")
    bgsub.separate(quick_video, tmp_path / "busy", outputs="events")
    edited = shutil.copytree(tmp_path / "busy", tmp_path / "edited")
    (edited / "run.json").write_text(json.dumps(record(edited) | {"recorded": [1]}))
    before = contents(tmp_path)
    causes = {"gone": "not found", "empty": "no results", "other": "damaged", "busy": "another"}
    causes["edited"] = "not as bgsub wrote it"
    with locked(tmp_path / "busy"):
        for name, cause in causes.items():
            done = cli("report", name)
            assert done.status == 1 and name in error_line(done.err) and cause in done.err
    assert contents(tmp_path) == before
