"""Whether a stream is live, and whether it is alive, is for its server and its data to say."""

import threading
import time
from datetime import datetime
from itertools import islice

import numpy as np
import pytest

import bgsub
from bgsub.media.feeds import connection, stream
from bgsub.media.feeds.playlist import DEAD_LINKS, Playlists
from tests.helpers import FRAMES, H264, ffmpeg, record
from tests.media.web import serving

pytestmark = pytest.mark.usefixtures("shared_start")

SEGMENT = FRAMES / 25  # seconds
GAP = "#EXT-X-GAP\n"
END = "#EXT-X-ENDLIST\n"


def playlist(*entries, head="", tail=""):
    """Each entry is a segment's number, or a pair of tags and a number."""
    pairs = (one if isinstance(one, tuple) else ("", one) for one in entries)
    body = "".join(f"{tags}#EXTINF:{SEGMENT},\n{number}.ts\n" for tags, number in pairs)
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n{head}{body}{tail}"


@pytest.fixture(scope="module")
def segments(video, tmp_path_factory):
    folder = tmp_path_factory.mktemp("segments")
    cuts = "-g", FRAMES, "-sc_threshold", 0, "-bf", 0, "-f", "segment", "-segment_time", SEGMENT
    ffmpeg("-stream_loop", 9, "-i", video, *H264, *cuts, folder / "%d.ts")
    return {f"/{path.name}": path for path in folder.iterdir()}


def in_turn(*texts):
    """A page that gives each text once, and then stays with the last."""
    waiting = list(texts)
    return lambda: [(waiting.pop(0) if len(waiting) > 1 else waiting[0]).encode()]


def times_of(segments, *playlists, **options):
    with serving({**segments, "/a.m3u8": in_turn(*playlists)}) as address:
        frames = bgsub.stream(f"{address}/a.m3u8", live=True, every=FRAMES, **options)
        return [frame.time for frame in frames]


@pytest.mark.parametrize(
    ("text", "backlog"),
    [
        (playlist(*range(5), head="#EXT-X-PLAYLIST-TYPE:EVENT\n"), 3),
        (playlist(*[(GAP, 9)] * 6, 0), 1),
        (playlist(0, (GAP, 1), 2), 3),
    ],
)
def test_live_hls_is_dated_by_its_first_footage(text, backlog, segments, tmp_path):
    asked = []

    def page():
        asked.append(time.time())
        return [text.encode()]

    with serving({**segments, "/a.m3u8": page}) as address:
        bgsub.separate(f"{address}/a.m3u8", tmp_path, live=True, outputs="mask", end=0.2)
    start = datetime.fromisoformat(record(tmp_path)["clock"]["start"]).timestamp()
    assert start == pytest.approx(asked[0] - backlog * SEGMENT, abs=1)


def test_a_gap_has_no_frames_and_keeps_its_time(segments):
    text = playlist(0, *((GAP, number) for number in range(1, 8)), 8, tail=END)
    assert times_of(segments, text) == pytest.approx([0, 8 * SEGMENT])


def test_a_playlist_that_cannot_change_is_read_from_its_top(segments):
    text = playlist(*range(5), head="#EXT-X-PLAYLIST-TYPE:VOD\n")
    assert len(times_of(segments, text)) == 5


@pytest.mark.parametrize(("middle", "is_whole"), [(99, False), ((GAP, 99), True)])
def test_a_recording_that_lacks_a_segment_is_told(middle, is_whole, segments, tmp_path):
    with serving({**segments, "/a.m3u8": in_turn(playlist(0, middle, 2, tail=END))}) as address:
        summary = bgsub.separate(f"{address}/a.m3u8", tmp_path, live=True, outputs="mask")
    assert (summary.frames, summary.complete) == (2 * FRAMES, is_whole)


def test_dash_that_has_a_length_is_read_once(video, tmp_path):
    ffmpeg("-i", video, *H264, "-g", 20, "-seg_duration", 0.8, tmp_path / "a.mpd")
    with serving({f"/{path.name}": path for path in tmp_path.iterdir()}) as address:
        assert len(list(islice(bgsub.stream(f"{address}/a.mpd", live=True), FRAMES + 5))) == FRAMES


def test_stamps_that_start_again_are_dated_by_the_playlist(segments):
    """The playlist grows by the first segment after the break alone, two seconds later."""
    began = []

    def page():
        began.append(time.monotonic())
        is_back = began[-1] > began[0] + 2 * SEGMENT
        again = [("#EXT-X-DISCONTINUITY\n", 0)] * is_back
        return [playlist(5, *again, tail=END * is_back).encode()]

    with serving({**segments, "/a.m3u8": page}) as address:
        times = [frame.time for frame in bgsub.stream(f"{address}/a.m3u8", live=True)]
    back = next(at for at in began if at > began[0] + 2 * SEGMENT)
    assert times[FRAMES] == pytest.approx(back - began[0], abs=0.5)


def test_a_broadcast_that_ends_is_not_played_again(segments):
    times = times_of(segments, playlist(*range(6)), playlist(*range(7), tail=END))
    assert times == pytest.approx(np.arange(4) * SEGMENT)


@pytest.mark.parametrize(("later", "unread"), [(8, 2), (6, 0), (3, 3)])
def test_after_an_outage_an_ended_playlist_gives_only_what_is_new(later, unread):
    playlists = Playlists()
    playlists.passed_on(playlist(*range(6)), str)
    playlists.reconnect()
    text = playlists.passed_on(playlist(*range(later), tail=END), str)
    assert later - text.count(DEAD_LINKS) == unread


@pytest.mark.parametrize("form", ["mpegts", "h264", "mjpeg"])
def test_a_reply_with_a_length_is_a_file(form, video, tmp_path):
    ffmpeg("-i", video, "-f", form, tmp_path / "a")
    with serving({"/a": tmp_path / "a"}) as address:
        times = [one.time for one in islice(bgsub.stream(f"{address}/a", live=True), FRAMES + 5)]
    assert times == pytest.approx(np.arange(FRAMES) / 25, abs=1e-3)


def test_a_camera_that_first_sends_an_apology_is_no_file(video, tmp_path):
    (tmp_path / "apology").write_text("Starting, please wait.")
    data = ffmpeg("-i", video, "-c", "copy", "-f", "mpegts", "-")
    pages = {"/cam": tmp_path / "apology"}
    threading.Timer(1, pages.update, ({"/cam": lambda: [data]},)).start()
    with serving(pages) as address:
        frames = bgsub.stream(f"{address}/cam", live=True, reconnect="forever")
        assert len(list(islice(frames, FRAMES + 5))) == FRAMES + 5
        frames.close()


def test_a_file_that_the_server_breaks_off_is_told(video, tmp_path):
    class BrokenOff(bytes):
        def __len__(self):
            return 2 * bytes.__len__(self)

    class Page(type(tmp_path)):
        def read_bytes(self):
            return BrokenOff(ffmpeg("-i", video, "-c", "copy", "-f", "mpegts", "-"))

    with serving({"/a.ts": Page("a.ts")}) as address:
        summary = bgsub.separate(f"{address}/a.ts", tmp_path, live=True, outputs="mask")
    assert not summary.complete and "cut short" in summary.warnings[0]
    assert summary.frames <= FRAMES


def test_a_streams_rate_is_that_of_its_frames(video, tmp_path):
    pause = "-vf", "setpts='PTS+gte(N,31)*600/TB'", "-fps_mode", "passthrough"
    ffmpeg("-i", video, *pause, *H264, "-movflags", "faststart", tmp_path / "a.mp4")
    with serving({"/a.mp4": tmp_path / "a.mp4"}) as address:
        options = {"live": True, "outputs": "events", "merge_gap": 1000}
        assert bgsub.separate(f"{address}/a.mp4", tmp_path, **options).events == 2
    assert record(tmp_path)["seconds"][1] == pytest.approx(600 + FRAMES / 25)


@pytest.fixture(scope="module")
def between_key_frames(video):
    """A camera that is joined just after a key frame, and sends the next one 5 s later."""
    coding = *H264, "-g", 2 * FRAMES + 5, "-sc_threshold", 0, "-bf", 0
    data = ffmpeg("-stream_loop", 2, "-i", video, *coding, "-f", "mpegts", "-")
    packets = np.frombuffer(data, np.uint8).reshape(-1, 188)[20:]

    def send():
        for some in np.array_split(packets, 3 * FRAMES):
            yield some.tobytes()
            time.sleep(0.04)

    return {"/cam.ts": send}


def test_a_camera_is_alive_while_its_video_arrives(between_key_frames, monkeypatch):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 1)
    with serving(between_key_frames) as address:
        assert len(list(bgsub.stream(f"{address}/cam.ts", live=True, end=0.2))) == 5


def test_video_that_never_gives_a_picture_is_given_up(between_key_frames, monkeypatch):
    monkeypatch.setattr(stream, "SILENCE_SECONDS", 1)
    monkeypatch.setattr(connection, "KEY_FRAME_SECONDS", 0)
    with (
        serving(between_key_frames) as address,
        pytest.raises(bgsub.InputError, match="none could be decoded"),
    ):
        next(bgsub.stream(f"{address}/cam.ts", live=True))
