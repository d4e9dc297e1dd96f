"""What comes from the environment reaches no file, message or list of processes."""

import hashlib
import http.server
import json
import os
import re
import socket
import sys
import threading
import time
from contextlib import suppress
from urllib.request import parse_http_list, parse_keqv_list

import psutil
import pytest

import bgsub
from bgsub.media.feeds.relay import Web
from tests.helpers import FRAMES, contents, encode, ffmpeg, quick_crossing, record, start, table
from tests.media.rtsp import rtsp_camera
from tests.media.web import serving

SECRETS = {"KEY": "5nPr7RCmueGT", "WORD": "tY7'wq2Lp9", "HOST": "127.0.0.1"}


def watched(folder, address, *lines, **secrets):
    """Runs one camera. Returns all that it said, and the arguments of all its processes."""
    text = "\n".join(["[cameras.door]", f'input = "{address}"', "end = 2", *lines])
    (folder / "cameras.toml").write_text(text)
    environment = os.environ | SECRETS | secrets
    watch = start("watch", "cameras.toml", "-o", "out", cwd=folder, env=environment)
    arguments = set()
    deadline = time.monotonic() + 60
    while watch.poll() is None and time.monotonic() < deadline:
        with suppress(psutil.Error):
            children = psutil.Process(watch.pid).children(recursive=True)
            arguments |= {" ".join(one.cmdline()) for one in children}
        time.sleep(0.05)
    watch.terminate()
    assert watch.returncode == 0 and any("yuv4mpegpipe" in one for one in arguments)
    return "".join(watch.communicate()), arguments


def test_an_rtsp_cameras_host_key_and_password(video, tmp_path):
    with rtsp_camera(video, f"me:{SECRETS['WORD']}", "stall") as url:
        port = re.search(r":(\d+)/", url)[1]
        shown = watched(tmp_path, "rtsp://me:${WORD}@${HOST}:" + port + "/${KEY}")
    assert (
        table(tmp_path / "out/door/events.csv") and record(tmp_path / "out/door")["name"] == "door"
    )
    everything = f"{shown} {contents(tmp_path / 'out')}"
    assert not any(secret in everything for secret in (*SECRETS.values(), "wq2Lp9"))


def test_a_key_in_a_path_and_in_a_command_and_its_renewal(tmp_path):
    feed = encode(tmp_path / "feed.mkv", quick_crossing()[0], rate="25/3")
    tattler = [sys.executable, "-c", "import os; exit('refused ' + os.environ['KEY'])"]

    def slowly():
        time.sleep(1)  # so that ffmpeg is seen among the processes
        yield feed.read_bytes()

    with serving({f"/{SECRETS['KEY']}": slowly, "/renewed": slowly}) as address:
        shown = watched(tmp_path, address + "/${KEY}", f"on-event = {json.dumps(tattler)}")
        assert "refused ***" in shown[0]
        assert SECRETS["KEY"] not in f"{shown} {contents(tmp_path / 'out')}"
        watched(tmp_path, address + "/${KEY}", KEY="renewed")
    assert len(table(tmp_path / "out/door/events.csv")) == 2


def test_a_key_in_a_typed_address_and_the_folder_of_an_earlier_release(cli, tmp_path):
    feed = encode(tmp_path / "feed.mkv", quick_crossing()[0], rate="25/3")
    with serving({f"/{SECRETS['KEY']}": feed}) as address:
        words = "separate", "--live", f"{address}/{SECRETS['KEY']}", "--outputs", "events,report"
        done = cli(*words)
        [folder] = tmp_path.glob("*-bgsub")
        assert SECRETS["KEY"] not in f"{done} {contents(folder)}"
        folder = folder.rename(str(folder).replace("-bgsub", "-its-path-bgsub"))
        cli(*words)
    assert list(tmp_path.glob("*-bgsub")) == [folder] and record(folder)["events"] == 2


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp", "tcp", "http"])
def test_a_failure_names_its_cause_and_no_key(scheme):
    with socket.socket() as unused, pytest.raises(bgsub.InputError, match="refused") as failure:
        unused.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{unused.getsockname()[1]}/live/{SECRETS['KEY']}"
        next(bgsub.stream(address, live=True))
    assert SECRETS["KEY"] not in str(failure.value)


def test_a_recording_over_a_bare_connection_is_read_once(video, tmp_path):
    ffmpeg("-i", video, "-c", "copy", tmp_path / "a.mkv")

    def send():
        with server.accept()[0] as connection:
            connection.sendall((tmp_path / "a.mkv").read_bytes())

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send, daemon=True).start()
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        summary = bgsub.separate(address, tmp_path / "out", live=True, reconnect=0)
    assert summary.complete and summary.frames == FRAMES


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256"])
def test_a_digest_login(algorithm):
    def digest(*parts):
        return hashlib.new(algorithm.replace("-", ""), ":".join(parts).encode()).hexdigest()

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            given = parse_keqv_list(parse_http_list(self.headers.get("Authorization", "")[7:]))
            own = (given.get(key, "") for key in ("nc", "cnonce", "qop"))
            right = digest(digest("me", "cam", "p@ss"), "n", *own, digest("GET", self.path))
            self.send_response(200 if given.get("response") == right else 401)
            challenge = f'Digest realm="cam", nonce="n", qop="auth", algorithm={algorithm}'
            self.send_header("WWW-Authenticate", challenge)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        address = f"http://me:p%40ss@127.0.0.1:{server.server_port}/video?channel=1"
        with Web(address, insecure=False).open(address) as answer:
            assert answer.status == 200
        server.shutdown()
