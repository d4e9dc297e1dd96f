import tomllib

import numpy as np
import pytest

from tests.helpers import crossing, decode, error_line, f_measure, ffmpeg, table

pytestmark = pytest.mark.usefixtures("shared_start")

ZONE = 'the "gate" <b>\\ é'


def on_screen(page, x, y):
    box = page.locator("#canvas").bounding_box()
    width, _ = page.evaluate("data.size")
    return box["x"] + x * box["width"] / width, box["y"] + y * box["width"] / width


def drag(page, start, end):
    page.locator("#canvas").scroll_into_view_if_needed()
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=4)
    page.mouse.up()


def save(page, path):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path)
    return tomllib.loads(path.read_text("utf-8"))


def test_from_drawing_to_masks_on_a_rotated_video(visit, video, cli, tmp_path):
    ffmpeg("-display_rotation", 90, "-i", video, "-c", "copy", tmp_path / "phone.mov")
    assert cli("regions", "phone.mov", "--no-open").status == 0
    page = visit(tmp_path / "phone-regions.html")
    drag(page, (4, 10), (104, 110))
    drag(page, (50, 50), (50, 70))
    page.click("button[value=ignore]")
    drag(page, (10, 60), (100, 80))
    drag(page, (10, 140), (50, 160))
    page.keyboard.press("Delete")
    for choice in ("zone", "polygon"):
        page.tap(f"button[value={choice}]")
    for corner in ((20, 90), (100, 90), (60, 125), (20, 90)):
        page.touchscreen.tap(*on_screen(page, *corner))
    page.fill("#shapes input", ZONE)
    config = save(page, tmp_path / "drawn.toml")
    assert (
        config["region"] == [pytest.approx([4, 30, 100, 100], abs=1)] and len(config["ignore"]) == 1
    )

    assert cli("separate", "phone.mov", "--config", "drawn.toml").status == 0
    watched = np.zeros((192, 108), np.uint8)
    watched[30:60, 4:104] = 1
    watched[80:130, 4:104] = 1
    truth = np.rot90(crossing()[1], 1, (1, 2)) * watched
    assert f_measure(decode(tmp_path / "phone-bgsub/mask.mkv", (108, 192)), truth) > 0.85
    assert table(tmp_path / "phone-bgsub/events.csv")[0]["zones"] == ZONE


def test_an_existing_config_comes_back_whole(visit, long_video, cli, tmp_path):
    text = "min-area = 9\nabsorb = inf\nclock = 2026-03-14T21:30:00\n"
    text += 'ignore = [[1, 2, 30, 40]]\nzone = ["a=0,0,9,0,9,9"]'
    (tmp_path / "old.toml").write_text(text)
    cli("regions", long_video, "--config", "old.toml", "-o", "page.html", "--no-open")
    assert save(visit(tmp_path / "page.html"), tmp_path / "new.toml") == tomllib.loads(text) | {
        "clock": "2026-03-14 21:30:00",
        "zone": {"a": [0, 0, 9, 0, 9, 9]},
    }


def test_a_foreign_page_is_not_replaced(video, cli, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    assert "in the way" in error_line(cli("regions", video, "-o", "mine.html", "--no-open").err)


def test_a_command_stays_out_of_the_page_and_that_is_told(video, cli, tmp_path):
    (tmp_path / "door.toml").write_text('on-event = "notify --token hunter2"\nmin-area = 9\n')
    done = cli("regions", video, "--config", "door.toml", "--no-open")
    page = (tmp_path / "door-regions.html").read_text("utf-8")
    assert "hunter2" not in page + done.err + done.out and "min-area = 9" in page
    assert "on-event" in done.err and "The saved file lacks on-event" in page


def test_each_change_can_be_undone_and_redone(visit, video, cli, tmp_path):
    cli("regions", video, "--no-open")
    page = visit(tmp_path / "door-regions.html")
    assert page.is_disabled("#undo")
    changes = [
        lambda: page.click("button[value=zone]") or drag(page, (10, 10), (90, 60)),
        lambda: drag(page, (50, 30), (80, 50)),
        lambda: page.locator("#shapes input").press_sequentially("gate") or page.click("h1"),
        lambda: page.click("text=Delete"),
    ]
    texts = [page.input_value("#config")]
    for change in changes:
        change()
        texts.append(page.input_value("#config"))
    assert len(set(texts)) == 4 and "gate" in texts[3]
    for text in texts[-2::-1]:
        page.keyboard.press("Control+z")
        assert page.input_value("#config") == text
    assert page.is_disabled("#undo")
    page.click("#redo")
    assert page.input_value("#config") == texts[1]
    drag(page, (120, 70), (180, 100))
    assert page.is_disabled("#redo")
