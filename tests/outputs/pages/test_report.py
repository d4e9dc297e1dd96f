import json
import re
import shutil

import pytest

import bgsub
from bgsub.outputs.pages import report
from tests.helpers import encode, posix_only, staged
from videos.scenery import filmed

NAME = "<img src=x onerror=alert(1)> & co.mkv"
ZONE = "</script><img src=x onerror=alert(2)>"

pytestmark = posix_only


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    """The report on a cut-off clip with three events, and one with the first repeated."""
    folder, clip = tmp_path_factory.mktemp("report"), staged(frames=160)[0]
    for first, frames, height in ((10, 10, 30), (60, 25, 20), (110, 15, 25)):
        for step in range(frames):
            clip[first + step, 70 : 70 + height, first + step :][:, :30] = (20, 40, 200)
    path = encode(folder / NAME, filmed(clip), rate=10)
    path.write_bytes(path.read_bytes()[:-2000])
    write_page = report.write_page

    def write_both(path, template, events, **values):
        write_page(path, template, events=events, **values)
        crowd = [json.dumps(json.loads(events[0]) | {"event": one}) for one in range(1, 5001)]
        write_page(folder / "crowded.html", template, events=crowd, **values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "write_page", write_both)
        bgsub.separate(
            path,
            folder,
            outputs="report,mask-video",
            ignore=(0, 0, 50, 10),
            zone={ZONE: (140, 60, 50, 40)},
        )
    return folder


@pytest.fixture
def page(visit, folder):
    return visit(folder / "report.html")


def listed(page):
    return page.eval_on_selector_all(".events li", "all => all.map(one => +one.id.slice(6))")


def test_shows_names_as_text_and_warnings_first(page):
    assert page.inner_text("h1") == NAME and ZONE in page.text_content("#event-3")
    assert "damaged" in page.inner_text("[role=alert]")
    assert page.locator("[role=alert]").bounding_box()["y"] < 200
    page.locator("#event-1").scroll_into_view_if_needed()
    page.wait_for_function("document.querySelector('#event-1 img').naturalWidth")
    assert page.locator("#event-1 polyline").count()


def test_a_click_on_the_timeline_plays_from_there(page):
    last = page.evaluate("scene.last")
    page.evaluate("video.addEventListener('seeked', () => window.sought = video.currentTime)")
    page.click(
        "#track",
        position={"x": page.locator("#track").bounding_box()["width"] * 7.5 / last, "y": 20},
    )
    assert page.wait_for_function("window.sought").json_value() == pytest.approx(1.5, abs=0.3)
    assert page.inner_text("#playing") == "Event 2"


def test_next_and_previous_by_button_and_key(page):
    page.focus("#track a")
    for key in ("ArrowRight", "Enter"):
        page.keyboard.press(key)
    page.wait_for_function("video.currentTime > 0")
    steps = [
        lambda: page.click("#next"),
        lambda: page.keyboard.press("ArrowLeft"),
        lambda: page.click("#previous"),
        lambda: page.keyboard.press("n"),
    ]
    assert [step() or page.inner_text("#playing")[-1] for step in steps] == list("3212")
    page.keyboard.press("Escape")
    assert not page.is_visible("video")


def test_sorting_and_filtering(page):
    for order, numbers in (("length", [2, 3, 1]), ("size", [1, 3, 2]), ("zone", [3, 1, 2])):
        page.select_option("#sort", order)
        assert listed(page) == numbers
    page.fill("#length", "1.2")
    assert listed(page) == [3, 2]
    page.select_option("#zone", ZONE)
    assert listed(page) == [3]
    page.fill("#size", "850")
    assert listed(page) == []


def test_of_5000_events_only_those_in_view_are_laid_out(visit, folder):
    page = visit(folder / "crowded.html")
    page.select_option("#sort", "newest")
    assert listed(page) == list(range(5000, 0, -1))
    drawn = "p => p.checkVisibility({contentVisibilityAuto: true})"
    assert page.evaluate(f"[...document.querySelectorAll('.events p')].filter({drawn}).length") < 50


def test_rejected_objects_are_shown_on_request_with_the_option_that_keeps_them(visit, tmp_path):
    clip = staged(frames=40)[0]
    clip[20:23, 40:60, 90:110] = (20, 40, 200)
    bgsub.separate(filmed(clip), tmp_path, fps=10, outputs="report")
    page = visit(tmp_path / "report.html")
    row = page.locator("#rejects tbody tr")
    assert not listed(page) and not row.is_visible()
    page.click("#rejects summary")
    assert "00:00:02.0" in row.inner_text() and "--min-event 0" in row.inner_text()
    assert int(row.locator("rect").get_attribute("x")) == pytest.approx(90, abs=2)


def test_the_mask_video_plays(page):
    page.evaluate("video.src = 'mask.mp4'; video.play()")
    page.wait_for_function("video.currentTime > 0 && video.videoWidth == 192")


def test_a_batch_index_has_thumbnails_a_timeline_and_sorts(visit, video, cli, tmp_path):
    names = ["door_20260314_120000.mp4", "door_20260314_121000.mp4", "<b>yard 20260314_120500.mp4"]
    cli(
        "separate",
        *(shutil.copy(video, tmp_path / name).name for name in names),
        "-o",
        "out",
        "--outputs",
        "events",
    )
    page = visit(tmp_path / "out/index.html")
    lanes = page.eval_on_selector_all(
        ".lane",
        "all => all.map(one => [...one.querySelectorAll('a')].map(a => parseInt(a.style.left)))",
    )
    assert lanes == [[0, 99], [49]] and page.locator("tbody img").count() == 3
    page.click("text=Start")
    assert page.locator("tbody a").all_inner_texts() == [names[0], names[2], names[1]]


def test_the_timeline_shows_an_object_from_before_it_came_to_count(tmp_path):
    clip = staged(frames=100)[0]
    for frame in range(60, 100):  # it waits for 2 s, and then moves off
        clip[frame, 70:80, 20 + 4 * max(frame - 80, 0) :][:, :14] = (20, 40, 200)
    bgsub.separate(filmed(clip), tmp_path, fps=10, outputs="report")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    levels = json.loads(re.search(r'"levels": *(\[.*?\])', page)[1])
    assert not any(levels[: len(levels) // 2]) and all(levels[len(levels) * 62 // 100 :])


@pytest.mark.parametrize(("offset", "zone"), [("", ""), ("Z", " UTC"), ("-03:30", " UTC-3:30")])
def test_a_time_of_day_names_its_zone(offset, zone, visit, video, tmp_path):
    bgsub.separate(video, tmp_path, outputs="report", clock=f"2026-03-14T21:30:00{offset}")
    assert visit(tmp_path / "report.html").text_content(".when") == f"2026-03-14 21:30:00{zone}"
