"""Three cameras behind MediaMTX, on 127.0.0.1."""

import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack, suppress

import imageio_ffmpeg
import numpy as np
import psutil

from tests.helpers import H264, contents, crossing, encode, posix_only, start, table, wait_for
from tests.media.test_servers import free_port, is_open, program

NAMES = "door", "yard", "back gate"
PASSWORD = "s3cr3t@word"


def states(out):
    with suppress(FileNotFoundError):
        return re.findall(r'class="state">(\w+)', (out / "index.html").read_text())


@posix_only
def test_one_camera_drops_out_and_another_crashes(tmp_path):
    port = free_port()
    out = tmp_path / "out"
    log = tmp_path / "alerts.txt"
    users = [
        {"user": "any", "permissions": [{"action": "publish"}]},
        {"user": "viewer", "pass": PASSWORD, "permissions": [{"action": "read"}]},
    ]
    server = {"rtspAddress": f"127.0.0.1:{port}", "rtspTransports": ["tcp"]}
    server |= dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False)
    server |= {"authInternalUsers": users, "paths": {"all_others": {}}}
    (tmp_path / "server.yml").write_text(json.dumps(server))
    hook = shlex.join(["sh", "-c", 'cat >> "$0"', str(log)])
    text = f'on-event = {json.dumps(hook)}\nalerts = "all"\nmerge-gap = 0.5\n'
    for number, name in enumerate(NAMES):
        text += f'[cameras."{name}"]\ninput = "rtsp://viewer:${{WORD}}@127.0.0.1:{port}/{number}"\n'
    (tmp_path / "cameras.toml").write_text(text)
    frames = crossing()[0]
    clip = np.concatenate([*[frames[:10]] * 4, frames])[::2]
    loop = encode(tmp_path / "loop.mp4", clip, *H264, "-bf", 0, "-g", 10, rate=10)
    log.touch()

    def told(name):
        alerts = (json.loads(line) for line in log.read_text().split("\n")[:-1])
        return [one for one in alerts if one["camera"] == name]

    def count(name, kind):
        return sum(one["type"] == kind for one in told(name))

    with ExitStack() as stack:

        def launch(*words):
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            process = stack.enter_context(subprocess.Popen(words, cwd=tmp_path, **quiet))
            stack.callback(process.kill)
            return process

        def send(number):
            source = imageio_ffmpeg.get_ffmpeg_exe(), "-re", "-stream_loop", "-1", "-i", loop
            target = "-rtsp_transport", "tcp", "-f", "rtsp", f"rtsp://127.0.0.1:{port}/{number}"
            return launch(*source, "-c", "copy", *target)

        launch(program("mediamtx"), "server.yml")
        wait_for(lambda: is_open(port))
        senders = [send(number) for number in range(3)]
        environment = os.environ | {"WORD": PASSWORD}
        watch = start("watch", tmp_path / "cameras.toml", "-o", out, env=environment)
        stack.callback(watch.kill)
        wait_for(lambda: all(count(name, "end") for name in NAMES))
        wait_for(lambda: "back%20gate/clips/event-0001.mp4" in (out / "index.html").read_text())

        senders[1].kill()
        wait_for(lambda: states(out) == ["watching", "lost", "watching"])
        children = psutil.Process(watch.pid).children()
        [door] = [one for one in children if "door" in str(one.open_files())]
        wait_for(lambda: told("door")[-1]["type"] == "start")
        door.kill()
        before = {name: count(name, "start") for name in NAMES}
        send(1)
        wait_for(lambda: all(count(name, "end") > before[name] for name in NAMES))
        wait_for(lambda: states(out) == ["watching"] * 3)
        watch.terminate()
        said = watch.communicate(timeout=60)

    assert watch.returncode == 130 and states(out) == ["stopped"] * 3
    assert count("yard", "lost") == count("yard", "back") >= 1 and "door: its process" in said[1]
    for name in NAMES:
        rows = [int(row["event"]) for row in table(out / name / "events.csv")]
        for kind in ("start", "end"):
            assert {one["event"] for one in told(name) if one["type"] == kind} == set(rows)
        assert rows == list(range(1, len(rows) + 1))
    assert "s3cr3t" not in f"{said} {contents(out)} {log.read_text()}"
