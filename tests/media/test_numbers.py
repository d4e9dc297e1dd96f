"""A frame has one number and time, whether it is reached from the top, by a seek or in a join."""

import os
import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import bgsub
from bgsub.media.ffmpeg.index import usual_rate
from bgsub.media.joining import Joined
from bgsub.media.source import Span
from bgsub.media.videofile import VideoFile
from tests.helpers import crossing, decode, encode, ffmpeg, table, timestamps
from tests.media.interlaced import save_in_fields

pytestmark = pytest.mark.usefixtures("shared_start")

SEEDS = range(int(os.environ.get("BGSUB_SEEDS", 1)))
COUNT = 120
RATE = 10
BITS = 8
X264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p", "-sc_threshold", 0, "-g", 12, "-b_strategy", 0)
X265 = ("-c:v", "libx265", "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-x265-params")
CODECS = {
    "h264": (*X264, "-bf", 0),
    "h264-b": X264,
    "h264-open": (*X264, "-x264-params", "open-gop=1"),
    "hevc-open": (*X265, "keyint=12:min-keyint=12:scenecut=0:log-level=0:pools=1"),
    "mpeg2-open": ("-c:v", "mpeg2video", "-q:v", 2, "-bf", 2, "-g", 12, "-sc_threshold", 1e9),
    "mpeg4": ("-c:v", "mpeg4", "-q:v", 2, "-g", 12),
    "xvid": ("-c:v", "libxvid", "-q:v", 2, "-g", 12, "-bf", 2),
    "vp8": ("-c:v", "libvpx", "-b:v", "1M", "-g", 12, "-deadline", "realtime"),
    "mjpeg": ("-c:v", "mjpeg", "-q:v", 2),
}
KINDS = [
    *("h264.mp4", "h264.avi", "h264.ts", "h264-b.mkv", "h264-b.avi", "h264-b.h264", "h264-b.flv"),
    *("h264-open.mp4", "h264-open.ts", "hevc-open.mkv", "hevc-open.ts", "mpeg2-open.ts"),
    *("mpeg2-open.mpg", "mpeg4.avi", "vp8.webm", "mjpeg.avi", "fields.ts", "fields.mp4"),
]


def counting(random):
    """Frames that spell their own numbers in stripes, over grain that fills the packets."""
    bits = np.arange(COUNT)[:, None] >> np.arange(BITS) & 1
    stripes = np.repeat(60 + 130 * bits, 16, axis=1)[:, None]
    return (stripes + random.integers(-12, 12, (COUNT, 32, 16 * BITS))).astype(np.uint8)


def spelt(picture):
    stripes = picture.luma().reshape(32, BITS, 16).mean(axis=(0, 2))
    return int((stripes > 125) @ (1 << np.arange(BITS)))


def save(folder, kind, random):
    codec = kind.partition(".")[0]
    if codec == "fields":
        return save_in_fields(folder / kind, counting(random), RATE)
    index_first = ("-movflags", "faststart") if kind.endswith(".mp4") else ()
    return encode(folder / kind, counting(random), *CODECS[codec], *index_first, rate=RATE)


def read(source):
    return [(one.index, round(one.time, 4), spelt(one)) for one in source.frames()]


def assert_same_from_anywhere(path, random, sees_pictures=True):
    """Returns the frames from the top. Decoders hide damage by what they have seen before."""
    video = VideoFile(path, Span(), 1)
    whole = read(video)
    numbers, times, _ = zip(*whole, strict=True)
    assert numbers == tuple(range(len(whole))) and np.diff(times).min() > 0
    columns = slice(3 if sees_pictures else 2)
    for start in random.uniform(1, times[-1], 2):
        span = Span(start, start + 3)
        expected = [one[columns] for one in whole if one[1] in span]
        readers = [VideoFile(path, span, 1)]
        if video.index.can_seek:  # as a section gets it
            readers.append(pickle.loads(pickle.dumps(video.excerpt(span))))
        for reader in readers:
            assert [one[columns] for one in read(reader)] == expected
    return whole


def assert_even(times, kind):
    """MPEG-PS stamps its packs and not its frames, so one may get its neighbour's stamp."""
    errors = np.abs(np.array(times) - times[0] - np.arange(len(times)) / RATE)
    assert errors.max() < (3.5 / RATE if kind.endswith(".mpg") else 1e-3)
    assert np.median(errors) < 1e-3


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_file(kind, seed, tmp_path):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    path = save(tmp_path, kind, random)
    numbers, times, shown = zip(*assert_same_from_anywhere(path, random), strict=True)
    assert numbers == shown == tuple(range(COUNT))
    assert_even(times, kind)
    video = VideoFile(path, Span(), 1)
    assert (video.rate, video.expected_frames) == (pytest.approx(RATE), COUNT)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_with_holes(kind, seed, tmp_path):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    path = save(tmp_path, kind, random)
    data = bytearray(path.read_bytes())
    for share in random.uniform(0.2, 0.7, 2):
        at = int(share * len(data))
        length = int(random.uniform(0.002, 0.08) * len(data))
        data[at : at + length] = random.bytes(length) if random.integers(2) else bytes(length)
    path.write_bytes(data)
    number, time, shown = assert_same_from_anywhere(path, random, sees_pictures=False)[-1]
    if kind.endswith((".mp4", ".avi", ".ts")):  # others may not get past a hole, or have no times
        assert (shown, time) == (COUNT - 1, pytest.approx(shown / RATE))
    assert number > COUNT // 8


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [one for one in KINDS if one.endswith((".ts", ".mpg", ".h264"))])
def test_a_file_that_begins_anywhere(kind, seed, tmp_path):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    path = save(tmp_path, kind, random)
    data = path.read_bytes()
    path.write_bytes(data[int(random.uniform(0.05, 0.3) * len(data)) // 188 * 188 :])
    _, times, shown = zip(*assert_same_from_anywhere(path, random), strict=True)
    assert shown == tuple(range(shown[0], COUNT))
    assert_even(times, kind)


def split(path, seconds):
    folder = path.with_name("parts")
    folder.mkdir()
    cuts = ("-f", "segment", "-segment_time", seconds, "-reset_timestamps", 1)
    ffmpeg("-i", path, "-c", "copy", *cuts, folder / f"%d{path.suffix}")
    return sorted(folder.iterdir())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "kind", ["h264.mp4", "h264-b.mkv", "h264-open.ts", "hevc-open.ts", "fields.ts", "mpeg4.avi"]
)
def test_a_join_has_the_numbers_and_times_of_the_uncut_file(kind, seed, tmp_path):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    parts = split(save(tmp_path, kind, random), random.uniform(2.5, 4))
    joined = Joined(parts, Span(), 1, None)
    whole = read(joined)
    assert [one[:2] for one in whole] == [(at, pytest.approx(at / RATE)) for at in range(COUNT)]
    stand_ins = sum(number != shown for number, _, shown in whole)
    assert stand_ins <= (4 * len(parts) if "open" in kind else 0)
    assert joined.complete
    assert any("stands in" in warning for warning in joined.warnings) == bool(stand_ins)
    span = Span(random.uniform(3, 10))
    assert read(Joined(parts, span, 1, None)) == [one for one in whole if one[1] in span]


@pytest.mark.parametrize("rate", ["10", "30", "30000/1001"])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
def test_a_join_has_the_intervals_of_the_uncut_file_to_the_last_bit(suffix, rate, tmp_path):
    """The film lacks a frame, and its sound begins before it."""
    path = tmp_path / f"whole{suffix}"
    film = "-itsoffset", 0.3, "-f", "lavfi", "-i", f"testsrc2=s=64x36:r={rate}:d=8"
    sound = "-itsoffset", 0.043, "-f", "lavfi", "-i", "sine=d=8", "-c:a", "aac"
    ffmpeg(*film, *sound, *X264, "-vf", "select='n-17'", "-fps_mode", "passthrough", path)
    whole, joined = VideoFile(path, Span(), 1), Joined(split(path, 2), Span(), 1, None)
    assert whole.rate == joined.rate == float(Fraction(rate))
    for stride in (1, 4):
        uncut, parts = ([one.time for one in source.frames(stride)] for source in (whole, joined))
        assert [time - uncut[0] for time in uncut] == parts
    assert np.array_equal(whole.index.times - whole.index.times[0], joined.index.times)


@pytest.mark.parametrize("stride", [2, 7])
@pytest.mark.parametrize("kind", ["h264.mp4", "h264-b.mp4"])
def test_a_join_has_the_samples_of_the_uncut_file(kind, stride, tmp_path):
    path = save(tmp_path, kind, np.random.default_rng(0))
    span = Span(0.55)
    whole, joined = (
        [(one.index, spelt(one)) for one in source.frames(stride, quick_look=True)]
        for source in (VideoFile(path, span, 1), Joined(split(path, 2), span, 1, None))
    )
    assert joined == whole and all(number == shown for number, shown in whole)
    assert len(whole) > COUNT / (stride + 3)


@pytest.mark.parametrize("rate", [1 / 3600, 30000 / 1001, 100_000, 5_000_000])
def test_even_steps_give_their_rate(rate):
    assert usual_rate(np.diff(np.arange(50) / rate), stated=25) == pytest.approx(rate, rel=1e-9)


def test_uneven_times_are_not_steadied(tmp_path):
    jitter = "settb=1/1000,setpts='N*40+mod(N*N,7)'"
    options = "-vf", jitter, "-fps_mode", "passthrough", "-enc_time_base", "1/1000"
    path = encode(tmp_path / "uneven.mkv", counting(np.random.default_rng(0)), *options)
    times = [one.time for one in VideoFile(path, Span(), 1).frames()]
    assert times == pytest.approx([(40 * n + n * n % 7) / 1000 for n in range(COUNT)], abs=1e-8)


def test_stamps_in_the_order_of_storing(tmp_path):
    """As when a recorder's AVI is copied into an MP4."""
    random = np.random.default_rng(0)
    ffmpeg("-i", save(tmp_path, "h264-b.avi", random), "-c", "copy", tmp_path / "copy.mp4")
    whole = assert_same_from_anywhere(tmp_path / "copy.mp4", random)
    assert [shown for _, _, shown in whole] == list(range(COUNT))


def test_b_frames_that_are_packed_with_others_are_counted(tmp_path):
    video = VideoFile(save(tmp_path, "xvid.avi", np.random.default_rng(0)), Span(), 1)
    assert (video.rate, video.expected_frames) == (RATE, len(read(video)))


def test_stamps_that_start_again(tmp_path):
    """The second half has the very stamps of the first, and other pictures."""
    random = np.random.default_rng(0)
    halves = (
        encode(tmp_path / "half.ts", frames, *X264, rate=RATE).read_bytes()
        for frames in np.split(counting(random), 2)
    )
    (tmp_path / "both.ts").write_bytes(b"".join(halves))
    whole = assert_same_from_anywhere(tmp_path / "both.ts", random)
    assert whole == [(at, pytest.approx(at / RATE), at) for at in range(COUNT)]


def test_a_hole_that_leaves_the_counter_right_is_told(tmp_path):
    """Whole frames go, in a multiple of the 16 packets that MPEG-TS counts to."""
    path = save(tmp_path, "fields.ts", np.random.default_rng(0))
    packets = np.fromfile(path, np.uint8).reshape(-1, 188)
    starts = np.flatnonzero((packets[:, 1] == 0x41) & (packets[:, 2] == 0))[::2]
    counters = packets[starts, 3] & 15
    first, last = next(
        (a, b) for a in range(20, 50) for b in range(a + 12, 100) if counters[a] == counters[b]
    )
    packets[starts[first] : starts[last]] = 0
    packets.tofile(path)
    video = VideoFile(path, Span(), 1)
    assert len(read(video)) == COUNT - (last - first) and not video.complete


def test_hidden_frames_have_no_numbers(tmp_path):
    """VP8 stores pictures that serve only as references."""
    options = ("-c:v", "libvpx", "-auto-alt-ref", 1, "-passlogfile", tmp_path / "log", "-pass")
    for turn in (1, 2):
        path = encode(tmp_path / "a.webm", crossing()[0], *options, turn)
    packets = ffmpeg("-i", path, "-c", "copy", "-f", "framecrc", "-").count(b"\n0,")
    video = VideoFile(path, Span(), 1)
    assert packets > len(list(video.frames())) == len(crossing()[0]) and video.complete


def test_a_frames_number_is_its_place_in_the_mask(tmp_path):
    path = encode(tmp_path / "a.mp4", crossing()[0], *CODECS["h264"], "-movflags", "faststart")
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) * 11 // 20] = bytes(len(data) * 11 // 20 - len(data) // 2)
    path.write_bytes(data)
    assert not bgsub.separate(path, tmp_path, outputs="mask,events").complete
    masks = decode(tmp_path / "mask.mkv")
    assert timestamps(tmp_path / "mask.mkv") == pytest.approx(np.arange(len(crossing()[0])) / 25)
    for box in table(tmp_path / "boxes.csv"):
        assert float(box["time"]) == pytest.approx(int(box["frame"]) / 25)
        assert masks[int(box["frame"])].any()


UNEVEN = {
    "paused.mp4": "N/10+600*gte(N,60)",
    "jittery.mkv": "N/10+0.04*random(0)",
    "bursts.ts": "floor(N/4)*0.4+mod(N,4)*0.002",
}


@pytest.mark.parametrize("name", UNEVEN)
def test_the_rate_is_the_usual_one_of_the_frames(name, tmp_path):
    stamps = "-vf", f"settb=1/90000,setpts='({UNEVEN[name]})/TB'", "-enc_time_base", "1/90000"
    frames = counting(np.random.default_rng(0))
    path = encode(tmp_path / name, frames, *stamps, "-fps_mode", "passthrough", *CODECS["h264"])
    assert VideoFile(path, Span(), 1).rate == pytest.approx(RATE, rel=0.03)


@pytest.mark.parametrize("every", [1, 2])
def test_no_event_spans_a_pause(every, tmp_path):
    pause = "-vf", "setpts='PTS+gte(N,31)*20/TB'", "-fps_mode", "passthrough"
    path = encode(tmp_path / "a.mp4", crossing()[0], *pause, *CODECS["h264"])
    bgsub.separate(path, tmp_path, outputs="events", merge_gap=60, every=every)
    events = table(tmp_path / "events.csv")
    [(before, after)] = pairwise(events)
    assert int(before["end_frame"]) == 30 < int(after["start_frame"])


def test_a_seek_keeps_what_the_first_frame_says_of_its_encoder(footage):
    """x264 before build 151 wrote 4:4:4 in a way of its own."""
    path = footage / "field/mouse-tail.mp4"
    *_, from_the_top = VideoFile(path, Span(0, 15), 1).frames()
    *_, sought = VideoFile(path, Span(14, 15), 1).frames()
    assert np.array_equal(sought.data, from_the_top.data)
