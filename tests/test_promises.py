"""What the user docs show, and what users have stored, works in every later release."""

import dataclasses
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import bgsub
from bgsub.cli.main import parser_for
from bgsub.options.settings import NAMES
from tests.helpers import crossing, encode, f_measure, record, start, table

STORED = Path(__file__).parent / "store/format-1"

ERRORS = "BgsubError InputError OutputError SettingsError"
CALLS = {
    "decompose": "matrix noise sparsity lam mu a1 a2 rho epsilon tol max_iter callback",
    "separate": "clip output settings progress changes",
    "stream": "clip settings changes",
    "to_matrix": "frames",
    "to_frames": "matrix shape",
    "Subtractor": "sensitivity min_area absorb fps",
    "Settings": "outputs sensitivity min_area background absorb start end every fps region ignore "
    "min_event merge_gap padding live reconnect threads overwrite",
}
FLAGS = {
    "separate": "-o --output --outputs --overwrite -q --quiet --config --threads --sensitivity "
    "--min-area --background --absorb --region --ignore --start --end --every --fps --min-event "
    "--merge-gap --padding --live --reconnect --recursive --jobs --scheduler",
    "decompose": "-o --output --variable --noise --tol --max-iter --overwrite -q --quiet "
    "--sparsity --lam --mu --a1 --a2 --rho --epsilon --start --end --every --width",
    "evaluate": "--json",
}

# Since 1.1
CALLS["Subtractor"] = f"history varThreshold detectShadows {CALLS['Subtractor']} camera"
CALLS["Settings"] += " zone min_travel max_area keep join clock on_event segment max_disk insecure"
CALLS["Settings"] += " camera annotate"
FLAGS["separate"] += " --zone --min-travel --max-area --keep --join --clock --on-event --segment"
FLAGS["separate"] += " --max-disk --insecure --camera --annotate --no-annotate"
FLAGS["regions"] = "-o --output --config --no-open -q --quiet"
METHODS = {"apply", "getBackgroundImage", "save", "load", "clear"}
METHODS |= {a + b for a in ("get", "set") for b in ("History", "VarThreshold", "DetectShadows")}

# Since 1.2
MIXTURE = "NMixtures BackgroundRatio VarThresholdGen VarInit VarMin VarMax ShadowValue"
MIXTURE += " ShadowThreshold ComplexityReductionThreshold"
METHODS |= {a + b for a in ("get", "set") for b in MIXTURE.split()}
METHODS |= {"empty", "getDefaultName", "read", "write"}
CALLS["Settings"] += " alerts max_age"
FLAGS["separate"] += " --alerts --max-age"
FLAGS["watch"] = "-o --output -q --quiet"
FLAGS["report"] = "-q --quiet"

# Since 1.3
FLAGS["regions"] += " --insecure"


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_only_what_the_user_docs_show_is_promised():
    root = Path(__file__).parents[1]
    pages = [page for page in root.glob("docs/*.md") if page.stem != "architecture"]
    manual = "".join(page.read_text(encoding="utf-8") for page in pages).replace("-", "_")
    words = set(re.findall(r"\w+", manual))
    words |= {word.strip("_") for word in words} | {a + b for a in ("get", "set") for b in words}
    promised = " ".join([ERRORS, *CALLS, *CALLS.values(), *FLAGS.values(), *METHODS])
    assert set(promised.replace("-", "_").split()) - words == set()


def test_names_and_arguments():
    assert set(bgsub.__all__) >= {*CALLS, *ERRORS.split()}
    for name, arguments in CALLS.items():
        parameters = list(inspect.signature(getattr(bgsub, name)).parameters)
        assert parameters[: len(arguments.split())] == arguments.split()
    assert public(bgsub.Subtractor) >= METHODS


def test_what_results_hold(tmp_path):
    frames = crossing()[0][:3]
    assert public(next(bgsub.stream(frames))) >= {
        "index",
        "time",
        "image",
        "background",
        "mask",
        "sparse",
    }
    assert public(bgsub.decompose(np.ones((3, 3)))) >= {
        *("low_rank", "sparse", "rank", "outliers", "iterations", "converged", "noise", "history"),
        *("components", "singular_values", "scores", "transform"),
    }
    summary = bgsub.separate(frames, tmp_path)
    assert public(summary) >= {
        *("folder", "files", "frames", "width", "height", "complete", "warnings", "events"),
        "dropped_frames",
    }
    assert "<img" in summary._repr_html_()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    assert set(parser_for(command)._option_string_actions) >= set(FLAGS[command].split())


def test_every_setting_is_a_flag():
    assert {f"--{name.replace('_', '-')}" for name in NAMES} <= set(
        parser_for("separate")._option_string_actions
    )


def test_frames_go_to_columns_and_back():
    frames = crossing()[0][:4]
    matrix = bgsub.to_matrix(frames)
    assert np.array_equal(matrix[:, 2], frames[2].ravel())
    assert np.array_equal(bgsub.to_frames(matrix, frames.shape[1:]), frames)


def test_a_stored_model_opens_and_needs_no_warm_up():
    frames, labels = (stack[30, ::2, ::2] for stack in crossing())
    assert f_measure(bgsub.Subtractor.load(STORED / "door.model").apply(frames), labels) > 0.7


def test_a_stored_run_opens_and_its_fields_are_still_written(tmp_path):
    shutil.copy(STORED / "run.json", tmp_path)
    stored = record(tmp_path)
    (tmp_path / "preview.mp4").touch()
    settings = dataclasses.replace(bgsub.Settings(**stored["settings"]), outputs="mask")
    bgsub.separate(crossing()[0], tmp_path, settings, overwrite=True)
    assert not (tmp_path / "preview.mp4").exists()
    assert stored.keys() <= record(tmp_path).keys()


def test_a_stored_batch_is_still_finished(cli, tmp_path):
    """run.json is the whole of a batch's state; the input is known by its size and date."""
    stored = json.loads((STORED / "run.json").read_text())
    for folder in ("in", "out/door"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "in/door.mp4").write_bytes(bytes(1000))
    os.utime(tmp_path / "in/door.mp4", (1e9, 1e9))
    (tmp_path / "out/door/preview.mp4").touch()
    moved = stored | {"input": str(tmp_path / "in/door.mp4")}
    (tmp_path / "out/door/run.json").write_text(json.dumps(moved))
    cli("separate", "in", "--recursive", "-o", "out", "--outputs", "preview", "--every", "2")
    assert table(tmp_path / "out/summary.csv")[0]["status"] == "skipped"


def test_the_fields_of_a_stored_summary_are_still_written(cli, tmp_path):
    np.save(tmp_path / "m.npy", np.ones((3, 3)))
    cli("decompose", "m.npy", "-o", ".")
    stored, written = (json.loads((at / "summary.json").read_text()) for at in (STORED, tmp_path))
    assert stored.keys() <= written.keys()


def test_a_later_format_is_refused_rather_than_misread(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(record(STORED) | {"format": 99}))
    with pytest.raises(bgsub.OutputError, match="newer bgsub"):
        bgsub.separate(crossing()[0], tmp_path, overwrite=True)


def test_columns_keep_their_places(video, tmp_path):
    bgsub.separate([video], tmp_path, outputs="events", join=True)
    heads = {path.stem: " ".join(table(path)[0]) for path in tmp_path.glob("*.csv")}
    assert heads == {
        "events": "event start_frame end_frame start_seconds end_seconds start_timecode "
        "end_timecode duration peak_area zones objects start_clock end_clock file file_seconds"
        " score",
        "boxes": "frame time event x y width height area track file file_seconds",
        "tracks": "track event start_frame end_frame start_seconds end_seconds duration start_x "
        "start_y end_x end_y travel width height peak_area zones start_clock end_clock file "
        "file_seconds score",
    }


def test_what_an_alert_holds(video, tmp_path):
    alerts = []
    bgsub.separate(video, tmp_path, outputs="events", on_event=alerts.append)
    for alert in alerts:
        assert set(alert) >= {*table(tmp_path / "events.csv")[0]} | {
            *("type", "input", "file", "file_seconds", "box", "snapshot", "clip")
        }
    assert len(alerts) == 2


def test_a_stored_model_of_format_2_opens_with_its_options():
    frames, labels = (stack[30, ::2, ::2] for stack in crossing())
    loaded = bgsub.Subtractor.load(STORED.with_name("format-2") / "door.model")
    assert loaded.getHistory() == 300 and f_measure(loaded.apply(frames), labels) > 0.7


def test_a_stored_live_run_of_format_2_is_carried_on(tmp_path):
    shutil.copytree(STORED.with_name("format-2") / "live", tmp_path / "live")
    stored = record(tmp_path / "live")
    with encode(tmp_path / "feed.ts", crossing()[0]).open("rb") as file:
        start(
            "separate", "--live", "-", "-o", tmp_path / "live", "--outputs", "events", stdin=file
        ).communicate(timeout=60)
    assert [row["event"] for row in table(tmp_path / "live/events.csv")] == ["1", "2"]
    assert stored.keys() <= record(tmp_path / "live").keys()


def test_a_stored_model_of_format_3_opens_with_its_options():
    frames, labels = (stack[30, ::2, ::2] for stack in crossing())
    loaded = bgsub.Subtractor.load(STORED.with_name("format-3") / "door.model")
    assert loaded.getHistory() == 300 and f_measure(loaded.apply(frames), labels) > 0.7


def test_a_stored_live_table_gains_the_score_column_and_keeps_its_rows(tmp_path):
    folder = shutil.copytree(STORED.with_name("format-2") / "live", tmp_path / "live")
    stored = {name: table(folder / name) for name in ("events.csv", "tracks.csv")}
    with encode(tmp_path / "feed.ts", crossing()[0]).open("rb") as file:
        run = start("separate", "--live", "-", "-o", folder, "--outputs", "events", stdin=file)
        run.communicate(timeout=60)
    for name, rows in stored.items():
        *earlier, new = table(folder / name)
        assert earlier == [row | {"score": ""} for row in rows]
        assert 0 < float(new["score"]) < 1


@pytest.mark.parametrize("sample", ["format-2-report", "format-3"])
def test_a_stored_archive_keeps_its_files_and_its_events_stay_in_the_report(sample, tmp_path):
    folder = shutil.copytree(STORED.with_name(sample) / "live", tmp_path / "live")
    videos = {path: path.read_bytes() for path in (*folder.glob("*.mkv"), *folder.glob("*/*"))}
    feed = encode(tmp_path / "feed.ts", crossing()[0])

    def carry_on(*words):
        with feed.open("rb") as file:
            run = start("separate", "--live", "-", "-o", folder, *words, stdin=file)
            run.communicate(timeout=60)
        assert run.returncode == 0

    carry_on("--outputs", "events,report")
    assert all(path.read_bytes() == data for path, data in videos.items())
    assert [row["event"] for row in table(folder / "events.csv")] == ["1", "2"]
    assert "clips/event-0001.mp4" in (folder / "report.html").read_text(encoding="utf-8")
    carry_on("--outputs", "events,report", "--max-age", "3s")
    assert not any(path.exists() for path in videos)


def test_the_columns_of_the_synopsis_keep_their_places(video, tmp_path):
    bgsub.separate(video, tmp_path, outputs="synopsis")
    promised = "track event synopsis_start_seconds synopsis_end_seconds start_seconds end_seconds"
    promised += " start_clock end_clock"
    assert list(table(tmp_path / "synopsis.csv")[0])[:8] == promised.split()


def test_stored_data_of_a_report_and_a_synopsis_open(cli, tmp_path):
    folder = shutil.copytree(STORED.with_name("format-3-report") / "door", tmp_path / "door")
    data, script = (folder / "report-files" / name for name in ("data.json", "synopsis.js"))
    stored = json.loads(data.read_text())
    assert cli("report", folder).status == 0
    assert all(json.loads(data.read_text())[key] == stored[key] for key in ("events", "zones"))
    assert '"boxes":[[' in script.read_text()
    assert "clips/event-0001.mp4" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_stored_journal_of_format_2_is_carried_on(pipe_in, tmp_path):
    folder = shutil.copytree(STORED.with_name("journal-2") / "live", tmp_path / "live")
    feed = encode(tmp_path / "feed.ts", crossing()[0])
    assert pipe_in(feed, "-o", folder, "-q", "--outputs", "events,report") == (0, "", "")
    assert [row["event"] for row in table(folder / "events.csv")] == ["1", "2", "3"]
    assert "clips/event-0001.mp4" in (folder / "report.html").read_text(encoding="utf-8")
