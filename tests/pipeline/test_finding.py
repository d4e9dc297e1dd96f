"""Nothing in a folder is passed over in silence."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import tifffile

import bgsub
from bgsub.cli.main import parser_for
from bgsub.media.images import write_image
from tests.helpers import error_line, posix_only, quick_crossing, record, table

pytestmark = pytest.mark.usefixtures("shared_start")
QUICK = ("--outputs", "events", "--jobs", 1, "-q")


def photographs(folder, count=6):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(quick_crossing()[0][::2][:count]):
        write_image(folder / f"IMG_{number:04}.JPG", frame)
    return folder


@pytest.fixture
def card(quick_video, tmp_path):
    folder = photographs(tmp_path / "card/DCIM/100TRAP")
    photographs(tmp_path / "card/DCIM/101TRAP", 4)
    shutil.copy(quick_video, folder / "IMG_0013.MP4")
    tifffile.imwrite(folder / "stack.tif", quick_crossing()[0][:5, ..., 0])
    for name in ("Thumbs.db", "notes.txt", "IMG_0001.DNG"):
        (folder / name).write_text("beside")
    return folder


def frames_by_input(folder):
    return {
        os.path.basename(row["input"]): int(row["frames"]) for row in table(folder / "summary.csv")
    }


def test_recursive_reads_photographs_videos_and_stacks_but_not_its_own_results(card, cli, tmp_path):
    for _ in range(2):
        words = "-o", "card/out", "--outputs", "all", "--jobs", 1, "-q"
        assert cli("separate", "card", "--recursive", *words) == (0, "", "")
        expected = {"100TRAP": 6, "IMG_0013.MP4": 20, "stack.tif": 5, "101TRAP": 4}
        assert frames_by_input(tmp_path / "card/out") == expected
    assert cli("separate", "card", "--recursive", "-o", "again", *QUICK) == (0, "", "")
    assert frames_by_input(tmp_path / "again") == expected


@pytest.mark.parametrize(
    ("words", "left_out"),
    [
        (["card/DCIM/100TRAP"], "left out 2 videos"),
        (["card/DCIM/*"], "left out 2 videos"),
        (["card/DCIM/100TRAP", "--join"], "left out 6 photographs"),
        (["card", "--join", "--recursive"], "left out 10 photographs"),
    ],
)
def test_any_other_call_says_what_it_left_out(words, left_out, card, cli):
    done = cli("separate", *words, "-o", "out", *QUICK)
    [line] = done.err.splitlines()
    assert done.status == 0 and left_out in line and "--recursive" in line


def test_so_do_separate_and_stream(card, tmp_path, caplog):
    photographs(card / "later", 3)
    [warning] = bgsub.separate(card, tmp_path / "out", outputs="events").warnings
    assert "3 photographs" in warning and record(tmp_path / "out")["warnings"] == [warning]
    caplog.clear()
    assert len(list(bgsub.stream(card))) == 6 and "2 videos" in caplog.text


def test_photographs_that_cannot_be_read_give_status_3(card, cli):
    (card / "IMG_0020.HEIC").write_text("a fox")
    done = cli("separate", "card", "--recursive", "-o", "out", *QUICK)
    assert done.status == 3 and "IMG_0020.HEIC" in done.err


@posix_only
def test_links_are_followed_but_not_in_circles(card, cli, tmp_path):
    (tmp_path / "links").mkdir()
    (tmp_path / "links/site").symlink_to(card.with_name("101TRAP"))
    (tmp_path / "links/circle").symlink_to(tmp_path / "links")
    assert cli("separate", "links", "--recursive", "-o", "out", *QUICK).status == 0
    assert frames_by_input(tmp_path / "out") == {"site": 4}


@posix_only
def test_folders_a_thousand_deep(cli, tmp_path):
    subprocess.run(["mkdir", "-p", "deep" + "/a" * 1010], check=True)
    try:
        for words in (["deep", "--recursive"], ["deep/**/*.mp4"]):
            assert "deep" in error_line(cli("separate", *words).err)
    finally:
        subprocess.run(["rm", "-r", "deep"], check=True)


def test_a_cdnet_clips_folder_means_its_input(cli, tmp_path):
    clip = photographs(tmp_path / "dataset/baseline/highway/input").parent
    photographs(clip / "groundtruth")
    write_image(clip / "ROI.bmp", np.zeros((108, 192), np.uint8))
    assert bgsub.separate(clip, tmp_path / "one", outputs="events").frames == 6
    assert cli("separate", "dataset", "--recursive", "-o", "out", *QUICK) == (0, "", "")
    assert frames_by_input(tmp_path / "out") == {"highway": 6}


@pytest.mark.parametrize("words", [("separate",), ("evaluate", "card/DCIM"), ("regions",)])
def test_no_error_advises_an_option_that_its_command_lacks(words, card, cli):
    line = error_line(cli(*words, "card/DCIM").err)
    assert "100TRAP" in line
    assert set(re.findall(r"--[\w-]+", line)) <= set(parser_for(words[0])._option_string_actions)


@pytest.mark.parametrize(
    ("notes", "interval"),
    [
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 2.0}}, 2),
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 3, "tunit": "min"}}, 180),
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 1e-4}}, 1e-4),
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 0, "fps": 7}}, 0.04),
        (
            {
                "ome": True,
                "metadata": {"axes": "TYX", "TimeIncrement": 50, "TimeIncrementUnit": "ms"},
            },
            0.05,
        ),
        ({"ome": True, "metadata": {"axes": "TYX", "Plane": {"DeltaT": [1, 4, 7, 10, 13]}}}, 3),
        ({"description": "state.acq.frameRate=8", "metadata": None}, 0.125),
    ],
)
def test_a_stacks_own_interval_is_used_unless_fps_is_given(notes, interval, tmp_path):
    tifffile.imwrite(path := tmp_path / "cells.tif", quick_crossing()[0][5:10, ..., 0], **notes)
    assert [one.time for one in bgsub.stream(path)][-1] == pytest.approx(4 * interval)
    assert [one.time for one in bgsub.stream(path, fps=2)][-1] == 2
    assert bgsub.separate(path, tmp_path / "out").complete
