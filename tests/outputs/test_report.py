"""report.html in headless Chromium."""

import shutil

import pytest

import bgsub
from bgsub.outputs import report
from tests.helpers import encode, posix_only, staged
from videos.scenery import filmed

NAME = "<img src=x onerror=alert(1)> & co.mkv"

pytestmark = posix_only


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    """The report on a cut-off clip with three events, and one with the first repeated."""
    folder, clip = tmp_path_factory.mktemp("report"), staged(frames=160)[0]
    for first in (10, 60, 110):
        clip[first : first + 10, 70:90, first : first + 30] = (20, 40, 200)
    path = encode(folder / NAME, filmed(clip), rate=10)
    path.write_bytes(path.read_bytes()[:-2000])
    write_page = report.write_page

    def write_both(path, template, events, **values):
        write_page(path, template, events=events, **values)
        write_page(folder / "crowded.html", template, events=events[:1] * 2000, **values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "write_page", write_both)
        bgsub.separate(path, folder, outputs="report", ignore=(0, 0, 50, 10))
    return folder


@pytest.fixture
def page(browser, folder):
    page, faults = browser.new_page(viewport={"width": 375, "height": 700}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked))
    page.goto((folder / "report.html").as_uri())
    yield page
    page.close()
    assert not faults


def test_shows_names_as_text_and_warnings_first_at_phone_width(page):
    assert page.inner_text("h1") == NAME
    assert "damaged" in page.inner_text("[role=alert]")
    assert page.locator("[role=alert]").bounding_box()["y"] < 200
    assert page.locator(".events li").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.evaluate("[...document.querySelectorAll('.scene img')].every(i => i.naturalWidth)")


def test_a_click_on_the_timeline_goes_to_the_nearest_event(page):
    width = page.locator("#track").bounding_box()["width"]
    page.click("#track", position={"x": width * 0.95, "y": 20})
    assert page.url.endswith("#event-3")


def test_a_clip_plays_by_keyboard_alone(page):
    page.focus("#track a")
    for key in ("ArrowRight", "Enter", "Enter"):
        page.keyboard.press(key)
    page.wait_for_function("document.querySelector('video').currentTime > 0")
    assert page.inner_text("#playing") == "Event 2"
    page.keyboard.press("Escape")
    assert not page.is_visible("video")


def test_only_the_events_in_view_are_laid_out(page, folder):
    page.goto((folder / "crowded.html").as_uri())
    drawn = "p => p.checkVisibility({contentVisibilityAuto: true})"
    assert page.locator(".events li").count() == 2000
    assert page.evaluate(f"[...document.querySelectorAll('.events p')].filter({drawn}).length") < 50
