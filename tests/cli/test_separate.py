import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import cv2
import pytest

import bgsub
from tests.helpers import error_line, start, table

pytestmark = pytest.mark.usefixtures("shared_start")

VIDEOS = Path(__file__).parents[2] / "videos"


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_the_sample_clip(options, cli, tmp_path):
    done = cli("separate", VIDEOS / "courtyard.mp4", *options)
    written = {path.name for path in (tmp_path / "courtyard-bgsub").iterdir()}
    assert done.status == 0 and "300 frames of 384x216, 2 events" in done.out
    assert done.err == "" and all(name in done.out for name in written)
    assert written == {
        *("mask.mkv", "background.mp4", "background.png", "events.csv", "boxes.csv", "run.json"),
        "tracks.csv",
    }
    score = cli("evaluate", "courtyard-bgsub", VIDEOS / "courtyard-truth.mkv", "--json")
    assert json.loads(score.out)["f_measure"] > 0.92
    if not options:  # someone far who passes behind someone near is still one track
        assert len(table(tmp_path / "courtyard-bgsub/tracks.csv")) == 3


def test_quiet_is_silent(quick_video, cli):
    assert cli("separate", quick_video, "--quiet") == (0, "", "")


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["missing.mp4"], 1, "missing.mp4: No such file"),
        (["empty.mp4"], 1, "empty.mp4: the file is empty"),
        (["notes.txt"], 1, "notes.txt: not a video"),
        (["."], 1, "no still pictures"),
        (["VIDEO", "-o", "notes.txt/out"], 1, "cannot write there"),
        (["VIDEO", "--background", "notes.txt"], 1, "notes.txt: not a picture"),
        (["VIDEO", "--outputs", "maks"], 2, "did you mean 'mask'"),
        (["VIDEO", "--sensitivty", "2"], 2, "did you mean '--sensitivity'"),
        (["VIDEO", "--output", "mask,plate"], 2, "did you mean --outputs"),
        (["VIDEO", "--absorb", "nevr"], 2, "'never'"),
        (["VIDEO", "--start", "soon"], 2, "HH:MM:SS"),
        (["VIDEO", "--start", "2", "--end", "1"], 2, "must come after"),
        (["VIDEO", "--every", "0"], 2, "every"),
        (["VIDEO", "--region", "500,0,5,5"], 2, "outside"),
        ([], 2, "INPUT"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(
    words, status, cause, quick_video, cli, tmp_path
):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("some words\n" * 500)
    done = cli("separate", *(quick_video if word == "VIDEO" else word for word in words))
    assert done.status == status and cause in error_line(done.err)
    assert len(list(tmp_path.iterdir())) == 2


def test_version_and_help(cli):
    assert start("--version").communicate()[0] == f"bgsub {bgsub.__version__}\n"
    for command in ([], ["separate"], ["decompose"], ["evaluate"]):
        done = cli(*command, "--help")
        assert done.status == 0 and "examples:" in done.out


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bgsub", "separate", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "argparse" in imported and "numpy" not in imported


def test_ordinary_ways_to_ask(quick_video, cli, tmp_path):
    twice = "--outputs", "mask", "--outputs", "plate"
    assert cli("separate", quick_video, "-o", "two", *twice, "--end", "1s").status == 0
    assert sorted(path.name for path in (tmp_path / "two").iterdir()) == [
        "background.png",
        "mask.mkv",
        "run.json",
    ]
    assert cli("separate", quick_video, "-o", "all", "--outputs", "all", "--end", "1m30s").err == ""
    assert {"digest.mp4", "mask.mp4", "report.html"} <= {
        path.name for path in (tmp_path / "all").iterdir()
    }
    assert "commands:" in cli("help").out and "--zone" in cli("help", "separate").out


def test_a_file_name_as_the_output_gets_a_hint(quick_video, cli, tmp_path):
    assert "-o out," in cli("separate", quick_video, "-o", "out.mp4").err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text", ["region = " + "[" * 3000 + "]" * 3000, "zone" + ".a" * 3000 + " = 1"]
)
def test_a_deeply_nested_config_gets_one_line(text, quick_video, cli, tmp_path):
    (tmp_path / "deep.toml").write_text(text)
    assert "deep.toml" in error_line(cli("separate", quick_video, "--config", "deep.toml").err)


@pytest.mark.parametrize(
    ("option", "value", "status"),
    [
        ("--every", "999999999", 0),
        ("--every", "9" * 23, 2),
        ("--min-area", "9" * 400, 2),
        ("--sensitivity", "1e-300", 0),
        ("--absorb", "1e300", 0),
        ("--fps", "0.0003", 0),
        ("--clock", "9999-12-31T23:59:59", 2),
    ],
    ids=lambda word: str(word)[:20],
)
def test_an_extreme_value_works_or_gets_one_line(option, value, status, quick_video, cli):
    done = cli("separate", quick_video, "-q", option, value)
    assert (done.status, len(done.err.splitlines())) == (status, int(status != 0))


@pytest.mark.parametrize(
    "error",
    [MemoryError(), cv2.error("Insufficient memory"), RuntimeError("can't start new thread")],
)
def test_a_lack_of_memory_gets_one_line(error, quick_video, cli, monkeypatch):
    monkeypatch.setattr(cv2, "resize", Mock(side_effect=error))
    assert f"{quick_video}: out of memory" in error_line(cli("separate", quick_video).err)
