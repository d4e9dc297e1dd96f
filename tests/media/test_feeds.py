"""The times of a stream's frames, and the kinds of stream that make them hard to get right."""

import base64
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest

import bgsub
from bgsub.media.feeds import connection, timing
from bgsub.media.feeds.relay import Relay, Web
from bgsub.media.feeds.stream import most_dispensable
from bgsub.media.feeds.timing import Arrival, Pacer
from bgsub.media.ffmpeg.process import Ffmpeg
from bgsub.media.picture import Picture
from tests.helpers import FRAMES, H264, ffmpeg, record
from tests.media.test_servers import program
from tests.media.web import serving


@pytest.mark.parametrize("jump", [3600, 5, -3600])
@pytest.mark.parametrize("in_bursts", [False, True])
def test_stamps_that_jump_do_not_move_the_time(jump, in_bursts):
    pacer = Pacer(10, began=0)
    arrivals = np.arange(40) / 10
    pacer.rejoin(500, filmed=0)
    stamps = [500 + at + jump if at > 2 else 500 + at for at in arrivals]
    pairs = zip(stamps, arrivals, strict=True)
    times = [pacer.by_stamp(stamp, Arrival(at), in_bursts) for stamp, at in pairs]
    assert times == pytest.approx(arrivals, abs=0.01)


def test_nor_do_stamps_that_stand_still():
    pacer = Pacer(10, began=0)
    arrivals = np.arange(200) / 10
    stamps = np.maximum.accumulate(np.where(arrivals > 2, arrivals - 10, arrivals))
    times = [
        pacer.by_stamp(*pair, False) for pair in zip(stamps, map(Arrival, arrivals), strict=True)
    ]
    assert times == pytest.approx(arrivals, abs=0.4)


def test_a_true_pause_stays():
    pacer = Pacer(10, began=0)
    arrivals = [0, 0.1, 7, 7.1]
    assert [pacer.by_stamp(at, Arrival(at), False) for at in arrivals] == pytest.approx(arrivals)


@pytest.mark.parametrize("has_queued", [True, False])
def test_frames_that_queued_are_told_from_a_pause(has_queued, monkeypatch):
    filmed = [at / 10 for at in range(150) if has_queued or not 50 <= at < 100]
    now = 0
    pacer = Pacer(10, began=0)

    def frames():
        nonlocal now
        for at in filmed:
            now = 10 if 5 <= at < 10 else at
            yield at

    monkeypatch.setattr(timing.time, "monotonic", lambda: now)
    times = [pacer.by_arrival(arrival) for _, arrival in pacer.watch(frames())]
    assert times == pytest.approx(filmed, abs=0.35)


@pytest.mark.parametrize("overload", [1.3, 2, 3.5])
def test_frames_are_thinned_evenly(overload):
    waiting = []
    analysed = []
    for index in range(2000):
        waiting.append(Picture(index, 0, None))
        if len(waiting) > 50:
            del waiting[most_dispensable(waiting)]
        if index >= overload * len(analysed) and not 1000 < index < 1050:  # and once it stalls
            analysed.append(waiting.pop(0).index)
    assert np.diff(analysed).max() <= 2 * np.ceil(overload)


def test_fragmented_mp4_is_endless_but_a_whole_one_is_not(video, tmp_path):
    for name, layout in (("endless", "frag_keyframe+empty_moov"), ("whole", "faststart")):
        ffmpeg("-i", video, *H264, "-movflags", layout, "-f", "mp4", tmp_path / name)
    pages = {f"/{one.name}": lambda one=one: [one.read_bytes()] for one in tmp_path.iterdir()}
    with serving(pages) as address:
        for name, count in (("endless", FRAMES + 5), ("whole", FRAMES)):
            frames = bgsub.stream(f"{address}/{name}", live=True)
            assert len(list(islice(frames, FRAMES + 5))) == count
            frames.close()


def test_bare_h264_is_timed_as_it_arrives(video):
    data = ffmpeg("-i", video, *H264, "-bf", 0, "-aud", 1, "-f", "h264", "-")
    sign = b"\0\0\0\1\x09"

    def at_half_speed():
        for frame in data.split(sign)[1:]:
            yield sign + frame
            time.sleep(0.08)

    with serving({"/cam.h264": at_half_speed}) as address:
        times = [one.time for one in bgsub.stream(f"{address}/cam.h264", live=True, reconnect=0)]
    assert (times[-5] - times[-15]) / 10 == pytest.approx(0.08, rel=0.35)


def piped_times(video, form, pause, options=""):
    """Returns the frames' times, and the warnings. The video comes twice."""
    encoding, sign = {
        "h264": ((*H264, "-bf", 0, "-aud", 1), b"\0\0\0\1\x09"),
        "mjpeg": ((), b"\xff\xd8"),
    }[form]
    data = ffmpeg("-stream_loop", 1, "-i", video, "-r", 25, *encoding, "-f", form, "-")
    script = f"""if True:
        import bgsub
        print(flush=True)
        for one in bgsub.stream("-", live=True, {options}):
            print(one.time)"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as run:
        run.stdout.readline()
        for frame in data.split(sign)[1:]:
            run.stdin.write(sign + frame)
            run.stdin.flush()
            time.sleep(pause)
        times, warnings = run.communicate()
    assert run.returncode == 0
    assert len(times.split()) == data.count(sign)
    return np.array(times.split(), float), warnings.decode()


@pytest.mark.parametrize("form", ["h264", "mjpeg"])
def test_a_camera_on_standard_input_is_timed_as_it_arrives(video, form):
    times, warnings = piped_times(video, form, pause=0.08)
    assert (times[-5] - times[-25]) / 20 == pytest.approx(0.08, rel=0.3)
    assert "--fps" in warnings
    assert "reconnect" not in warnings


@pytest.mark.parametrize("pause, options, rate", [(0, "", 25), (0.02, "fps=10", 10)])
def test_a_recording_on_standard_input_keeps_its_rate(video, pause, options, rate):
    times, warnings = piped_times(video, "h264", pause, options)
    assert np.diff(times) == pytest.approx(1 / rate, abs=0.001)
    assert "--fps" not in warnings


def hls_pages(video, folder, *options):
    """Five segments of 2.4 s."""
    cutting = "-g", FRAMES, "-hls_time", 2.4, "-hls_list_size", 0, *options
    ffmpeg("-stream_loop", 4, "-i", video, *H264, *cutting, folder / "cam.m3u8")
    return {f"/{path.name}": path for path in folder.iterdir()}


@pytest.mark.parametrize("delay", [None, 100, 10**6])
def test_hls_is_dated_from_where_it_is_joined(delay, video, tmp_path):
    pages = hls_pages(video, tmp_path, "-hls_flags", "omit_endlist")
    if delay:
        date = datetime.now(UTC) - timedelta(seconds=delay + 12)
        dated = f"#EXT-X-PROGRAM-DATE-TIME:{date.isoformat()}\n#EXTINF"
        pages["/cam.m3u8"].write_text(pages["/cam.m3u8"].read_text().replace("#EXTINF", dated, 1))
    began = time.time()
    with serving(pages) as address:
        bgsub.separate(f"{address}/cam.m3u8", tmp_path / "out", live=True, outputs="mask", end=0.2)
    start = datetime.fromisoformat(record(tmp_path / "out")["clock"]["start"]).timestamp()
    joined = start + 3 * 2.4 + (delay if delay == 100 else 0)  # the other date cannot be right
    assert began - 1 < joined < time.time()


def test_hls_that_answers_before_its_reader_is_ready_is_read(video, tmp_path, monkeypatch):
    """On a busy machine, ffmpeg's log can begin before the call that started it has returned."""

    def start_slowly(*arguments, **options):
        process = Ffmpeg(*arguments, **options)
        time.sleep(1)
        return process

    monkeypatch.setattr(connection, "Ffmpeg", start_slowly)
    frames = []
    with serving(hls_pages(video, tmp_path)) as address:
        stream = bgsub.stream(f"{address}/cam.m3u8", live=True, end=0.2)
        reader = threading.Thread(target=frames.extend, args=(stream,), daemon=True)
        reader.start()
        reader.join(20)
    assert len(frames) == 5


def test_insecure_holds_for_the_segments_of_hls(video, tmp_path):
    pages = hls_pages(video, tmp_path)
    key = tmp_path / "camera.pem"
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=camera",
        "-keyout",
        "-",
        "-out",
        "-",
    ]
    key.write_bytes(subprocess.run([program("openssl"), *request], capture_output=True).stdout)
    with serving(pages, key, f"Basic {base64.b64encode(b'me:p@ss').decode()}") as address:
        url = f"{address.replace('//', '//me:p%40ss@')}/cam.m3u8"
        assert len(list(bgsub.stream(url, live=True, insecure=True, every=30))) == 10
        with pytest.raises(bgsub.InputError, match="--insecure"):
            next(bgsub.stream(url, live=True))


def test_the_relay_serves_only_those_who_have_its_key(tmp_path):
    (segment := tmp_path / "cam.ts").write_bytes(b"pictures")

    def fetch(proxy):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({"http": proxy}))
        with opener.open(relay.address) as answer:
            return answer.read()

    with (
        serving({"/cam.ts": segment}) as address,
        closing(Relay(f"{address}/cam.ts", False)) as relay,
    ):
        proxy = relay.environment["http_proxy"]
        assert fetch(proxy) == b"pictures"
        with pytest.raises(urllib.error.HTTPError, match="407") as refusal:
            fetch(proxy.replace("@", "guess@"))
        refusal.value.close()


def test_no_proxy_lets_a_playlist_name_another_scheme(tmp_path, monkeypatch):
    (segment := tmp_path / "cam.ts").write_bytes(b"pictures")
    with serving({"/cam.ts": segment}) as address:
        monkeypatch.setenv("ftp_proxy", address)
        with pytest.raises(urllib.error.URLError, match="unknown url type"):
            Web(address, insecure=False).open(address.replace("http", "ftp") + "/cam.ts")


def test_a_recording_is_whole_by_ranges_or_with_no_stated_length(video, tmp_path):
    """An MP4 has its index at its end, so ffmpeg must be able to seek in it."""
    ffmpeg("-i", video, "-c", "copy", tmp_path / "a.mkv")
    ffmpeg("-stream_loop", 9, "-i", video, "-c", "copy", tmp_path / "a.mp4")
    pages = {"/a.mkv": lambda: [(tmp_path / "a.mkv").read_bytes()], "/a.mp4": tmp_path / "a.mp4"}
    with serving(pages, has_ranges=True) as address:
        for name, options in (("a.mkv", {}), ("a.mp4", {"end": 2.4})):
            folder = tmp_path / f"{name}-out"
            summary = bgsub.separate(f"{address}/{name}", folder, live=True, **options)
            assert (summary.frames, summary.warnings) == (FRAMES, ())
