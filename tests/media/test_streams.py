"""Real streams, served on 127.0.0.1."""

import http.server
import signal
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import pytest

import bgsub
from bgsub.media.feeds import stream
from bgsub.media.images import read_rgb
from bgsub.options.addresses import public_name, stream_tag, with_escaped_login, without_secrets
from tests.helpers import (
    FRAMES,
    contents,
    crossing,
    decode,
    error_line,
    f_measure,
    ffmpeg,
    ffmpegs,
    is_writing,
    posix_only,
    record,
    start,
    timestamps,
    wait_for,
)
from tests.media.rtsp import rtsp_camera
from tests.media.web import serving

PASSWORD = "s3cr3t-word"


@pytest.fixture(scope="module")
def jpegs(video):
    data = ffmpeg("-i", video, "-q:v", "3", "-f", "mjpeg", "-")
    return [b"\xff\xd8" + part for part in data.split(b"\xff\xd8")[1:]]


@contextmanager
def camera(*sessions, interval=0.02):
    """An MJPEG camera. Each connection gets the next pictures, then "stall"s or "die"s."""
    waiting = list(sessions)
    over = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if not waiting:
                return self.send_error(503)
            pictures, ending = waiting.pop(0)
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace;boundary=frame")
            self.end_headers()
            with suppress(OSError):
                for jpeg in pictures:
                    head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
                    self.wfile.write(head % len(jpeg) + jpeg + b"\r\n")
                    time.sleep(interval)
            if ending == "stall":
                over.wait()

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://admin:{PASSWORD}@127.0.0.1:{server.server_port}/cam?token={PASSWORD}"
        finally:
            over.set()
            server.shutdown()


@pytest.mark.parametrize("ending", ["die", "stall"])
def test_reconnects_then_gives_up_and_never_shows_the_password(
    ending, jpegs, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 3)
    with camera((jpegs, ending), (jpegs, "die")) as url:
        done = cli("separate", "--live", url, "--reconnect", "2")
    [folder] = tmp_path.iterdir()
    run = record(folder)
    assert done.status == 3 and "reconnecting" in done.err and "gave up" in done.err
    assert 2 * FRAMES - 2 <= run["frames"] + run["dropped_frames"] <= 2 * FRAMES
    assert len(timestamps(folder / "mask.mkv")) == run["frames"]
    assert PASSWORD not in f"{done} {folder} {contents(folder)}"


@pytest.mark.parametrize("ending", ["die", "stall"])
def test_an_rtsp_camera_that_asks_for_a_password(ending, video, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 3)
    with rtsp_camera(video, f"admin:{PASSWORD}", ending, "die") as url:
        done = cli("separate", "--live", url, "--reconnect", "2")
        refused = cli("separate", "--live", url.replace("admin", "guest"), "-o", "refused")
    [folder] = tmp_path.iterdir()
    run = record(folder)
    assert done.status == 3 and "reconnecting" in done.err
    assert 2 * FRAMES - 6 <= run["frames"] + run["dropped_frames"] <= 2 * FRAMES
    assert decode(folder / "mask.mkv").any(axis=(1, 2)).sum() > FRAMES / 2
    assert refused.status == 1 and "401" in error_line(refused.err)
    assert PASSWORD not in f"{done} {refused} {folder} {contents(folder)}"


def test_an_outage_ends_the_event_at_once_and_is_told(jpegs, tmp_path):
    told = []
    with camera((jpegs[:40], "die"), (jpegs[:5], "die"), interval=0.04) as url:
        bgsub.separate(url, tmp_path, live=True, reconnect=1, on_event=told.append, alerts="all")
    assert [alert["type"] for alert in told] == ["start", "end", "lost", "back", "lost"]
    assert PASSWORD not in str(told)


def test_frames_that_come_too_fast_are_dropped_and_counted(jpegs, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "BACKLOG_FRAMES", 2)
    with camera((jpegs * 2, "die"), interval=0.045) as url:
        summary = bgsub.separate(
            url, tmp_path, live=True, reconnect=0, progress=lambda *report: time.sleep(0.12)
        )
    assert summary.dropped_frames > 0 and "falls behind" in summary.warnings[0]
    assert summary.frames + summary.dropped_frames == 2 * FRAMES


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_playable_files(number, jpegs, tmp_path):
    with camera((jpegs * 3, "stall")) as url:
        process = start("separate", "--live", url, "-o", tmp_path, "--quiet")
        wait_for(lambda: is_writing(tmp_path))
        process.send_signal(number)
        process.communicate(timeout=60)
        assert process.returncode == 130 and not ffmpegs(tmp_path)
    for name in ("mask.mkv", "background.mp4"):
        assert len(timestamps(tmp_path / name)) == record(tmp_path)["frames"] > 0


def test_a_camera_that_refuses_gives_one_line(cli, tmp_path):
    with camera() as url:
        done = cli("separate", "--live", url)
        assert cli("separate", url).status == 2
    assert done.status == 1 and "127.0.0.1" in error_line(done.err) and PASSWORD not in done.err
    assert not list(tmp_path.iterdir())


def test_standard_input_loses_no_frame(video, tmp_path):
    ffmpeg("-i", video, "-c", "copy", tmp_path / "in.ts")
    with (tmp_path / "in.ts").open("rb") as file:
        process = start("separate", "--live", "-", cwd=tmp_path, stdin=file)
        process.communicate(timeout=60)
    assert process.returncode == 0
    assert f_measure(decode(tmp_path / "stdin-bgsub/mask.mkv"), crossing()[1]) > 0.85


@pytest.mark.parametrize(
    "rest",
    [
        "me:p@ss/w?rd@host/a",
        "me:%40@host/a",
        "me:p?key=x@host/a",
        "host/a?password=x",
        "host/5nPr7RCmueGT",
        "host?token=x",
        "host/a?user=me&password=p@ss",
        "me:p@ss@host/a?user=me@home&pwd=p@ss",
    ],
)
def test_public_names_hold_no_secret(rest):
    assert public_name(f"rtsp://{rest}") == "rtsp://host"


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("me:a@Host/cam?channel=1&type=0", "you:b@host/cam?type=0&channel=1", True),
        ("host/cam?user=me&pwd=a&channel=1", "host/cam?user=you&pwd=b&channel=1", True),
        ("host/cam?channel=1", "host/cam?channel=2", False),
        ("host:554/cam", "host:555/cam", False),
        ("host/user=me_password=a_channel=1", "host/user=me_password=b_channel=1", True),
        ("host/user=me_password=a_channel=1", "host/user=me_password=a_channel=2", False),
    ],
)
def test_a_stream_is_known_by_its_address_without_the_secrets(one, other, is_same):
    assert (stream_tag(f"rtsp://{one}") == stream_tag(f"rtsp://{other}")) == is_same


def test_a_password_in_the_path_is_hidden():
    url = "rtsp://host:554/user=me&password=one@two&channel=1"
    assert public_name(url) == "rtsp://host:554"
    assert without_secrets("host: no one@two", url) == "host: no ***@***"


@pytest.mark.parametrize(("fps", "step"), [(None, 0.2), (2, 0.5)])
def test_mjpeg_is_timed_as_it_arrives_or_by_fps(fps, step, jpegs):
    with camera((jpegs[:16], "die"), interval=0.2) as url:
        times = [frame.time for frame in bgsub.stream(url, live=True, reconnect=0, fps=fps)]
    assert (times[-2] - times[3]) / (len(times) - 5) == pytest.approx(step, rel=0.25)


def test_standard_input_keeps_to_the_size_limit(tmp_path):
    process = start("separate", "--live", "-", cwd=tmp_path, stdin=subprocess.PIPE)
    frame = "YUV4MPEG2 W20000 H8 F25:1 Cmono\nFRAME\n" + "a" * 160_000
    assert "too large" in error_line(process.communicate(frame, timeout=60)[1])


def test_a_stream_of_odd_size(tmp_path):
    red = "-f", "lavfi", "-i", "color=0xc82828:s=66x50:d=0.2"
    ffmpeg(*red, "-vf", "format=yuv444p,crop=65:49", "-c:v", "ffv1", tmp_path / "odd.mkv")
    with (tmp_path / "odd.mkv").open("rb") as file:
        start("separate", "--live", "-", "-o", tmp_path, stdin=file).communicate(timeout=60)
    plate = read_rgb(tmp_path / "background.png")
    assert plate.shape == (49, 65, 3) and plate[-1, -1] == pytest.approx((200, 40, 40), abs=4)


@pytest.mark.parametrize(
    "words",
    [
        ("separate", "VIDEO", "URL", "-o", "out"),
        ("separate", "VIDEO", "--background", "URL"),
        ("separate", "VIDEO", "--ignore", "URL"),
        ("separate", "VIDEO", "--config", "URL"),
        ("separate", "VIDEO", "URL", "--join"),
        ("evaluate", "URL", "VIDEO"),
        ("decompose", "URL"),
        ("regions", "URL"),
    ],
)
def test_no_command_shows_a_password(words, video, cli, tmp_path):
    given = {"VIDEO": video, "URL": f"ftp://me:a {PASSWORD}@127.0.0.1/a.mp4?psw={PASSWORD}"}
    done = cli(*(given.get(word, word) for word in words))
    assert done.status and PASSWORD not in f"{done} {contents(tmp_path)}"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("me:a#b@host/x", "me:a%23b@host/x"),
        ("me:12#b@host/x", "me:12%23b@host/x"),
        ("me:a/b?c=d@host:554/x?y=z", "me:a%2Fb%3Fc=d@host:554/x?y=z"),
        ("me:p@ss#%20@host", "me:p%40ss%23%20@host"),
        ("me:p[w@[::1]/x", "me:p%5Bw@[::1]/x"),
        ("me:p%40ss@host/x", None),
        ("host:554/@me/x", None),
        ("host/x?user=me@home#y", None),
    ],
)
def test_a_login_is_escaped_unless_the_address_is_sound_as_typed(typed, meant):
    assert with_escaped_login(f"rtsp://{typed}") == f"rtsp://{meant or typed}"


def test_a_password_as_it_is_typed(video):
    with rtsp_camera(video, "admin:a/b#c?d", "die") as url:
        assert len(list(bgsub.stream(url, live=True, end=0.2))) >= 5


def test_a_password_that_reads_as_a_port_and_a_path_gets_advice():
    with serving({}) as address, pytest.raises(bgsub.InputError, match=r"404.*%2F"):
        next(bgsub.stream(f"{address}/secret@{address.removeprefix('http://')}", live=True))
