import json
import shlex
import shutil
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

import bgsub
from bgsub.pipeline import alerts
from tests.helpers import contents, encode, quick_crossing, timestamps, wait_for
from tests.media.web import serving

pytestmark = pytest.mark.usefixtures("shared_start")


def test_files_exist_when_they_are_told_of(video, tmp_path):
    told = []

    def listen(alert):
        told.append(
            (
                alert["type"],
                Path(alert["snapshot"]).exists(),
                alert["clip"] and len(timestamps(alert["clip"])),
            )
        )

    bgsub.separate(video, tmp_path, outputs="mask", on_event=listen, zone="gate=0,0,50,100")
    assert told == [("start", True, None), ("end", True, pytest.approx(36, abs=4))]


def test_stream_tells_too(video):
    told = []
    for frame in bgsub.stream(video, on_event=told.append):
        if frame.index == 40:
            break
    assert [(alert["type"], alert["end_frame"]) for alert in told] == [("start", None), ("end", 40)]


def test_each_zone_is_told_once_as_it_is_entered(video, tmp_path):
    told = []
    zones = {"far": "170,0,20,108", "near": "0,0,30,108", "sky": "0,0,192,2"}
    bgsub.separate(video, tmp_path, live=True, on_event=told.append, zone=zones, alerts="zone,end")
    assert [(one["type"], one.get("zone")) for one in told] == [
        *(("zone", "near"), ("zone", "far"), ("end", None))
    ]


def test_no_end_is_left_out_whose_start_was_told(monkeypatch):
    monkeypatch.setattr(alerts, "MOST_WAITING", 3)
    flood = [{"type": kind, "event": number} for number in range(4) for kind in ("start", "end")]
    with closing(alerts.Alerts(bgsub.Settings(on_event=id), lambda warning: None)) as queue:
        assert queue.wanted(flood) == flood[:4]


def test_a_command_gets_json_and_no_shell(quick_video, cli, tmp_path):
    program = "import sys; open('told', 'a').write(sys.argv[1] + sys.stdin.read())"
    command = f"{shlex.join([sys.executable, '-c', program])} $HOME;{{clip}}-s3cret"
    assert cli("separate", quick_video, "-o", "out", "--on-event", command).status == 0
    lines = [line.split("-s3cret") for line in (tmp_path / "told").read_text().splitlines()]
    assert [(word, json.loads(text)["type"]) for word, text in lines] == [
        ("$HOME;{clip}", "start"),
        ("$HOME;{clip}", "end"),
    ]
    assert b"s3cret" not in b"".join(contents(tmp_path / "out").values())


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["no-such-program"], "no-such-program failed"),
        ([sys.executable, "-c", "exit('no broker')"], "status 1: no broker"),
        ([sys.executable, "-c", "import time; time.sleep(99)"], "stopped after"),
        (lambda alert: 1 / 0, "division by zero"),
    ],
)
def test_a_failure_is_reported_and_loses_nothing(
    command, cause, quick_video, tmp_path, monkeypatch
):
    monkeypatch.setattr(alerts, "COMMAND_SECONDS", 2)
    summary = bgsub.separate(quick_video, tmp_path, outputs="events", on_event=command)
    assert summary.complete and summary.events == 1 and cause in summary.warnings[0]
    assert cause in (tmp_path / "run.json").read_text()


def test_a_stuck_listener_never_stalls_the_analysis(long_video, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts, "MOST_WAITING", 2)
    last_frame = threading.Event()
    summary = bgsub.separate(
        long_video,
        tmp_path,
        outputs="events",
        end=12,
        merge_gap=0.2,
        on_event=lambda alert: last_frame.wait(60) or pytest.fail("the analysis waited"),
        progress=lambda phase, done, total: (
            (phase, done) == ("separating", 300) and last_frame.set()
        ),
    )
    assert summary.events == 5 and "left out" in summary.warnings[0]


@pytest.fixture
def retrying(monkeypatch):
    """Returns a stream's alerts for a listener, which start and end two events."""
    monkeypatch.setattr(alerts, "FIRST_PAUSE", 0.02)

    def start(listener):
        queue = alerts.Alerts(bgsub.Settings(on_event=listener), lambda warning: None, retries=True)
        queue.tell({"type": kind, "event": one} for one in (1, 2) for kind in ("start", "end"))
        return closing(queue)

    return start


def test_alerts_wait_out_an_outage_in_order_at_growing_intervals(retrying):
    tries = []
    told = []

    def listen(alert):
        if (alert["type"], alert["event"]) == ("start", 1):
            tries.append(time.monotonic())
        if len(tries) < 7:
            raise ConnectionError
        told.append((alert["type"], alert["event"]))

    with retrying(listen):
        wait_for(lambda: len(told) == 4)
    assert told == [("start", 1), ("end", 1), ("start", 2), ("end", 2)]
    assert tries[6] - tries[5] >= 32 * alerts.FIRST_PAUSE


def test_a_kind_that_the_command_refuses_holds_up_no_other(retrying):
    told = []
    with retrying(lambda alert: told.append({"end": alert["event"]}[alert["type"]])) as queue:
        queue.drain()
    assert told == [1, 2]


@pytest.fixture
def camera(tmp_path):
    with serving({"/cam": encode(tmp_path / "a.mkv", quick_crossing()[0], rate="25/3")}) as address:
        yield f"{address}/cam"


def test_what_could_not_be_told_is_owed_by_the_next_run(camera, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts, "FIRST_PAUSE", 0.02)
    told = []
    summary = bgsub.separate(camera, tmp_path / "out", live=True, on_event=lambda alert: 1 / 0)
    bgsub.separate(camera, tmp_path / "out", live=True, on_event=told.append)
    assert "could not be told of 2 alerts" in summary.warnings[-1]
    assert [(one["type"], one["event"]) for one in told] == [
        (kind, event) for event in (1, 2) for kind in ("start", "end")
    ]


@pytest.mark.parametrize(("max_disk", "is_short"), [(None, True), ("1T", True), ("100M", False)])
def test_a_disk_that_is_nearly_full_is_told_once(max_disk, is_short, camera, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=300 * 10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    told = []
    options = {"live": True, "on_event": told.append, "max_disk": max_disk}
    summary = bgsub.separate(camera, tmp_path / "out", **options)
    reasons = [one["reason"] for one in told if one["type"] == "disk"]
    for texts in (reasons, summary.warnings):
        assert ["300 MB free" in text for text in texts] == [True] * is_short
