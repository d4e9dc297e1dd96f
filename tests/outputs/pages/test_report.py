import functools
import http.server
import shutil
import threading

import numpy as np
import pytest

import bgsub
from bgsub.media.images import write_image
from tests.helpers import encode, posix_only, staged, table
from videos.scenery import filmed

NAME = "<img src=x onerror=alert(1)> & co.mkv"
ZONE = "</script><img src=x onerror=alert(2)>"

pytestmark = [posix_only, pytest.mark.usefixtures("shared_start")]


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    """The report on a cut-off clip with three events."""
    folder = tmp_path_factory.mktemp("report")
    clip = staged(frames=160)[0]
    for first, frames, height in ((10, 10, 30), (60, 25, 20), (110, 15, 25)):
        for step in range(frames):
            clip[first + step, 70 : 70 + height, first + step :][:, :30] = (20, 40, 200)
    path = encode(folder / NAME, filmed(clip), rate=10)
    path.write_bytes(path.read_bytes()[:-2000])
    areas = {"ignore": (0, 0, 50, 10), "zone": {ZONE: (140, 60, 50, 40)}}
    bgsub.separate(path, folder, outputs="report,mask-video,digest,synopsis,events", **areas)
    return folder


@pytest.fixture
def page(visit, folder):
    return visit(folder / "report.html")


def listed(page):
    return page.eval_on_selector_all(".events li", "all => all.map(one => +one.id.slice(6))")


def drawn(page, path):
    """For 1,000 places along the timeline, whether one of its paths is there."""
    script = """path => Array.from({length: 1000},
        (_, at) => path.isPointInFill(new DOMPoint(at + 0.5, 0.95)))"""
    return np.array(page.eval_on_selector(path, script))


def ticks(page):
    return " ".join(page.locator("#ticks span").all_inner_texts())


def test_events_come_first_with_a_sign_of_any_warning_and_names_stay_text(page):
    assert page.inner_text("h1") == NAME and ZONE in page.text_content("#event-3")
    parts = ".notice", "#event-1", "#map", "section.warnings", "#activity"
    tops = [page.locator(part).bounding_box()["y"] for part in parts]
    assert tops == sorted(tops) and tops[1] < page.viewport_size["height"]
    assert "Not all" in page.inner_text(".notice") and "damaged" in page.inner_text(parts[3])
    page.wait_for_function("document.querySelector('#event-1 img').naturalWidth")
    assert page.locator("#event-1 polyline").count()


def test_a_click_on_the_timeline_plays_from_there(page):
    share = 7.5 / page.evaluate("scene.sections[0].end")
    page.evaluate("video.addEventListener('seeked', () => window.sought = video.currentTime)")
    width = page.locator("#track").bounding_box()["width"]
    page.click("#track", position={"x": width * share, "y": 20})
    assert page.wait_for_function("window.sought").json_value() == pytest.approx(1.5, abs=0.3)
    assert page.inner_text("#playing") == "Event 2"


def test_next_and_previous_by_button_and_key(page):
    page.click("#event-2")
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


def test_the_chosen_events_play_in_turn_from_the_keyboard_at_the_chosen_speed(page):
    page.select_option("#sort", "length")
    page.fill("#length", "1.2")
    page.evaluate("""
        document.activeElement.blur();
        window.played = [];
        const note = () => played.push([video.currentSrc.slice(-5), video.playbackRate]);
        document.addEventListener('ended', note, true);
    """)
    for key in "++a":
        page.keyboard.press(key)
    page.wait_for_function("played.length == 2")
    assert page.evaluate("played") == [["2.mp4", 4], ["3.mp4", 4]]


def test_the_map_has_the_areas_and_the_paths_of_the_chosen_events(page):
    def mapped():
        return page.eval_on_selector_all("#paths g", "all => all.map(one => +one.dataset.event)")

    box = page.eval_on_selector("#map .zone", "one => (({x, y}) => [x, y])(one.getBBox())")
    is_dimmed = "(one, [x, y]) => one.isPointInFill(new DOMPoint(x, y))"
    dimmed = [page.eval_on_selector(".unwatched", is_dimmed, at) for at in ([20, 5], [90, 50])]
    assert box == [140, 60] and dimmed == [True, False] and page.inner_text("#map b") == ZONE
    assert mapped() == [1, 2, 3]
    page.click("#map .zone", position={"x": 70, "y": 65})
    assert mapped() == listed(page) == [3]


def test_a_click_on_an_object_of_the_synopsis_opens_its_event(page, folder):
    [row] = [row for row in table(folder / "synopsis.csv") if row["event"] == "2"]
    middle = (float(row["synopsis_start_seconds"]) + float(row["synopsis_end_seconds"])) / 2
    page.click("#synopsis")
    page.wait_for_function("video.readyState > 0")
    page.evaluate(f"video.pause(); video.currentTime = {middle}")
    page.wait_for_function("!video.seeking && objects")
    page.wait_for_timeout(100)
    screen = page.locator("video").bounding_box()  # the object is then at about 87, 80
    page.mouse.click(screen["x"] + screen["width"] * 87 / 192, screen["y"] + screen["height"] * 0.7)
    page.wait_for_function("video.currentSrc.endsWith('event-0002.mp4')")
    page.click("#back")
    page.wait_for_function(
        f"video.currentSrc.endsWith('synopsis.mp4') && video.currentTime > {middle}"
    )


def test_it_works_from_a_static_server_and_plays_the_digest(browser, folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        home = f"http://127.0.0.1:{server.server_port}/{folder.name}/"
        page = browser.new_page()
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        try:
            page.goto(f"{home}report.html")
            page.click("text=Digest")
            page.wait_for_function("video.currentTime > 0")
            assert listed(page) == [1, 2, 3] and f"{home}digest.mp4" in asked
            assert all(url.startswith((home, "data:")) for url in asked)
        finally:
            page.close()
            server.shutdown()


def test_a_night_is_drawn_by_the_clock_with_its_gaps_and_is_chosen_by_day_and_hour(
    visit, quick_video, tmp_path
):
    times = "14_22-00-00", "14_23-30-00", "15_04-00-00"
    parts = [shutil.copy(quick_video, tmp_path / f"door_2026-03-{time}.mp4") for time in times]
    bgsub.separate(parts, tmp_path / "out", join=True, outputs="report")
    page = visit(tmp_path / "out/report.html")
    for path in ("#recorded", "#levels"):
        marks = drawn(page, path)
        assert marks[[1, 251, 998]].all() and marks.mean() < 0.04
    assert page.is_visible("#gaps") and ticks(page).startswith("22:00\n2026-03-14")
    assert "7 s recorded" in page.inner_text("#figures")
    page.select_option("#from", "23")
    page.select_option("#until", "5")
    assert listed(page) == [2, 3]
    page.select_option("#day", index=1)
    assert listed(page) == [2] and page.is_visible("#overview") and "04:00" not in ticks(page)


def test_three_seconds_of_an_animal_are_not_drawn_as_hours(visit, tmp_path):
    (card := tmp_path / "card").mkdir()
    for hour in (6, 7, 8, 20):
        for second, image in enumerate(filmed(staged(frames=3)[0], seed=hour)):
            if hour == 8:
                image[60:90, 20 + 40 * second :][:, :30] = (20, 40, 200)
            write_image(card / f"2026-03-14_{hour:02}-00-0{second}.png", image)
    bgsub.separate(card, tmp_path / "out", outputs="report", absorb="never")
    page = visit(tmp_path / "out/report.html")
    levels = drawn(page, "#levels")
    assert levels[144] and levels.mean() < 0.015 and drawn(page, "#recorded").mean() < 0.06


def test_one_wrong_date_does_not_squeeze_a_batch(visit, quick_video, cli, tmp_path):
    names = "a_2026-03-14_21-00-00.mp4", "b_2026-03-14_23-30-00.mp4", "c_2018-01-01_00-00-00.mp4"
    inputs = (shutil.copy(quick_video, tmp_path / name).name for name in names)
    cli("separate", *inputs, "-o", "out", "--outputs", "events")
    page = visit(tmp_path / "out/index.html")
    first, second, odd = page.eval_on_selector_all(
        ".lane a", "all => all.map(one => parseFloat(one.style.left))"
    )
    assert odd < first < second - 50
    page.wait_for_selector(".cut", state="attached")
    assert "2018-01-01" in ticks(page) and "2026-03-14" in ticks(page)


def test_the_timeline_shows_an_object_from_before_it_came_to_count(visit, tmp_path):
    clip = staged(frames=100)[0]
    for frame in range(60, 100):  # it waits for 2 s, and then moves off
        clip[frame, 70:80, 20 + 4 * max(frame - 80, 0) :][:, :14] = (20, 40, 200)
    bgsub.separate(filmed(clip), tmp_path, fps=10, outputs="report")
    levels = drawn(visit(tmp_path / "report.html"), "#levels")
    assert not levels[:500].any() and levels[620:980].all()


def test_each_of_many_events_can_be_reached_and_only_a_day_is_loaded(
    visit, quick_video, cli, tmp_path
):
    bgsub.separate(quick_video, tmp_path, outputs="events", clock="2026-01-01T00:00:00")
    header = "event,start_seconds,end_seconds,duration,peak_area,start_clock\n"
    starts = np.datetime64("2026-01-01T00:00:00.000") + np.arange(5000) * np.timedelta64(864, "s")
    rows = (f"{at + 1},{864 * at},{864 * at + 9},9,50,{one}\n" for at, one in enumerate(starts))
    (tmp_path / "events.csv").write_text(header + "".join(rows))
    assert cli("report", tmp_path).status == 0
    page = visit(tmp_path / "report.html")
    assert "5,000 events" in page.inner_text("#figures") and page.evaluate("events.size") <= 200
    while page.is_visible("#more"):
        page.click("#more")
    assert listed(page) == list(range(4901, 5001))
    page.evaluate("location.hash = '#event-1299'")
    page.wait_for_selector("#event-1299.current")
    assert page.inner_text("#count") == "100 of 5,000 chosen"
    (tmp_path / "report-files/events-000200.js").unlink()
    page.select_option("#day", "")
    page.wait_for_function("chosen.length == 4800")
    assert page.is_visible("#missing")


def test_without_clips_an_event_is_played_from_the_video_itself(visit, quick_video, cli, tmp_path):
    bgsub.separate(shutil.copy(quick_video, tmp_path / "a #1 & b.mp4"), tmp_path / "out")
    assert cli("report", "out").status == 0
    page = visit(tmp_path / "out/report.html")
    [event] = table(tmp_path / "out/events.csv")
    page.click("#event-1")
    page.wait_for_function(f"video.paused && video.currentTime > {event['end_seconds']}")
    assert page.evaluate("video.played.start(0)") >= float(event["start_seconds"]) - 0.05
    assert page.locator("#event-1 polyline").count() and page.locator("#event-1 rect").count()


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


def test_a_batch_index_has_thumbnails_a_timeline_and_sorts(visit, quick_video, cli, tmp_path):
    names = ["door_20260314_120000.mp4", "door_20260314_121000.mp4", "<b>yard 20260314_120500.mp4"]
    copies = [shutil.copy(quick_video, tmp_path / name).name for name in names]
    cli("separate", *copies, "-o", "out", "--outputs", "events")
    page = visit(tmp_path / "out/index.html")
    lanes = page.eval_on_selector_all(
        ".lane",
        "all => all.map(one => [...one.querySelectorAll('a')].map(a => parseInt(a.style.left)))",
    )
    assert lanes == [[0, 99], [49]] and page.locator("tbody img").count() == 3
    page.click("text=Start")
    assert page.locator("tbody a").all_inner_texts() == [names[0], names[2], names[1]]


@pytest.mark.parametrize(("offset", "zone"), [("", ""), ("Z", " UTC"), ("-03:30", " UTC-3:30")])
def test_a_time_of_day_names_its_zone(offset, zone, visit, quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="report", clock=f"2026-03-14T21:30:00{offset}")
    assert visit(tmp_path / "report.html").text_content(".when") == f"2026-03-14 21:30:00{zone}"
