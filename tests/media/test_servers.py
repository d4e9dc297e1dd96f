"""Streams from MediaMTX, and alerts to Mosquitto and a web server, all on 127.0.0.1."""

import http.server
import json
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress
from functools import partial

import imageio_ffmpeg
import pytest

import bgsub
from bgsub.media.feeds import stream
from tests.helpers import H264, error_line, ffmpeg, posix_only, record, start, wait_for

pytestmark = posix_only


def program(name):
    return (
        shutil.which(name)
        or shutil.which(name, path="/usr/sbin")
        or pytest.skip(f"needs {name} on PATH")
    )


def free_ports(count):
    """All are held at once, since a port that has been let go may be given out again."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def free_port():
    return free_ports(1)[0]


def is_open(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.fixture
def launch(tmp_path):
    with ExitStack() as stack:

        def run(*words, stdout=subprocess.DEVNULL):
            process = subprocess.Popen(
                list(map(str, words)),
                cwd=tmp_path,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield run


@pytest.fixture
def camera(launch, video, tmp_path):
    """Its URLs by protocol, and a function that starts it sending. HLS is as by default."""
    server = program("mediamtx")
    subject = ("-subj", "/CN=camera", "-keyout", "server.key", "-out", "server.crt")
    launch(program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject).wait()
    protocols = ("rtsp", "rtsps", "rtmp", "rtmps", "hls", "srt")
    ports = dict(zip(protocols, free_ports(len(protocols)), strict=True))
    config = {f"{name}Address": f"127.0.0.1:{port}" for name, port in ports.items()}
    config |= {
        "rtspTransports": ["tcp"],
        "rtspEncryption": "optional",
        "rtmpEncryption": "optional",
    }
    config |= {"webrtc": False, "paths": {"cam": {}}}
    (tmp_path / "server.yml").write_text(json.dumps(config))
    with (tmp_path / "server.log").open("w") as log:
        process = launch(server, "server.yml", stdout=log)
    wait_for(lambda: is_open(ports["hls"]) or process.poll() is not None)
    assert process.poll() is None, (tmp_path / "server.log").read_text()
    urls = {name: f"{name}://127.0.0.1:{port}/cam" for name, port in ports.items()}
    urls["hls"] = f"http://127.0.0.1:{ports['hls']}/cam/index.m3u8"
    urls["srt"] = f"srt://127.0.0.1:{ports['srt']}?streamid=read:cam"
    source = (imageio_ffmpeg.get_ffmpeg_exe(), "-re", "-stream_loop", -1, "-i", video)

    def send(keys_apart=25):
        coding = (*H264, "-g", keys_apart, "-sc_threshold", 0, "-tune", "zerolatency")
        target = ("-rtsp_transport", "tcp", "-f", "rtsp", urls["rtsp"])
        return launch(*source, *coding, "-vf", "setsar=4/3", *target)

    return urls, send


@pytest.mark.parametrize("protocol", ["rtsp", "rtmp", "hls", "srt"])
def test_a_camera_whose_key_frames_are_far_apart(protocol, camera, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 1)
    urls, send = camera
    send(keys_apart=125)
    wait_for(lambda: "is publishing" in (tmp_path / "server.log").read_text())
    assert list(bgsub.stream(urls[protocol], live=True, end=0.2))


@pytest.mark.parametrize("protocol", ["rtsp", "rtmp", "hls", "srt"])
def test_a_camera_that_boots_late_and_drops_out(protocol, camera, tmp_path):
    urls, send = camera
    out = tmp_path / "out"
    process = start("separate", "--live", urls[protocol], "-o", out, "--reconnect", "forever")
    try:
        assert "trying again" in process.stderr.readline()
        sender = send()
        wait_for(lambda: (out / "run.json").exists())
        sender.kill()
        assert "reconnecting" in process.stderr.readline()
        before = record(out)["frames"]
        send()
        wait_for(lambda: record(out)["frames"] > before + 100)
    finally:
        process.terminate()
        process.communicate(timeout=60)
    assert record(out)["events"] >= 1
    assert b"#sar 0: 4/3" in ffmpeg("-i", out / "mask.mkv", "-f", "framecrc", "-")


@pytest.mark.parametrize("protocol", ["rtsps", "rtmps"])
def test_a_self_signed_certificate(protocol, camera, cli):
    urls, send = camera
    send()
    words = ("separate", "--live", urls[protocol], "--end", 0.5, "-q", "--reconnect")
    assert cli(*words, "forever", "--insecure", "-o", "accepted").status == 0
    assert "--insecure" in error_line(cli(*words, 0).err)


@pytest.fixture
def web(tmp_path):
    """Serves the test's folder, and collects what is posted."""
    posted = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", posted
        server.shutdown()


def test_long_segments_are_waited_for_and_not_replayed(web, long_video, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 0.5)
    in_segments = "-g", 100, "-f", "segment", "-segment_time", 4
    ffmpeg("-i", long_video, "-t", 12, *H264, *in_segments, tmp_path / "%d.ts")

    def publish(count, end=""):
        entries = "".join(f"#EXTINF:4,\n{number}.ts\n" for number in range(count))
        (tmp_path / "live.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n{entries}{end}")

    publish(2)
    timer = threading.Timer(5, publish, (3, "#EXT-X-ENDLIST\n"))
    timer.start()
    summary = bgsub.separate(f"{web[0]}/live.m3u8", tmp_path / "out", live=True, reconnect=2)
    timer.join()
    assert (summary.frames, summary.warnings) == (300, ())


def test_curl_posts_alerts(web, video, cli):
    command = f"{program('curl')} --noproxy * -fsS --json @- {web[0]}/hook"
    assert cli("separate", video, "-q", "--on-event", command) == (0, "", "")
    assert [alert["type"] for alert in web[1]] == ["start", "end"]


def test_mosquitto_pub_publishes_alerts(launch, video, cli):
    port = free_port()
    launch(program("mosquitto"), "-p", port)
    wait_for(lambda: is_open(port))
    place = f"-h 127.0.0.1 -p {port} -t cameras/door"
    subprocess.run([program("mosquitto_pub"), *place.split(), "-r", "-m", "ready"], check=True)
    reader = launch(
        program("mosquitto_sub"), *place.split(), "-C", 3, "-W", 60, stdout=subprocess.PIPE
    )
    assert reader.stdout.readline() == b"ready\n"
    assert cli("separate", video, "-q", "--on-event", f"mosquitto_pub {place} -l") == (0, "", "")
    assert [json.loads(line)["type"] for line in reader.stdout] == ["start", "end"]
