import os
import re
import socket
import subprocess
import sys

import numpy as np
import pytest

import bgsub
from bgsub.media.ffmpeg.decoding import DecoderLog, Stamp, without_wild_times
from bgsub.media.ffmpeg.index import probe
from tests.helpers import (
    FRAMES,
    H264,
    crossing,
    decode,
    encode,
    f_measure,
    ffmpeg,
    masks_of,
    posix_only,
    quick_crossing,
    record,
    timestamps,
)

pytestmark = pytest.mark.usefixtures("shared_start")

TONE = ["-f", "lavfi", "-i", "sine=d=2.4"]
SAVED_AS = {
    "vp9.webm": ["-c:v", "libvpx-vp9", "-crf", "20", "-deadline", "realtime"],
    "mpeg2.mpg": ["-vf", "setpts=N/25/TB,fps=25", "-frames:v", "20", "-q:v", "2"],
    "mjpeg.avi": ["-c:v", "mjpeg", "-q:v", "2"],
    "bare.h264": ["-c", "copy"],
    "wrong-extension.jpg": ["-c", "copy", "-f", "matroska"],
    "ten-bit.mkv": ["-c:v", "ffv1", "-pix_fmt", "yuv422p10le"],
    "dim-16-bit.mkv": ["-vf", "format=gray16le,lut=y=val/64", "-c:v", "ffv1"],
    "grey.mkv": ["-c:v", "ffv1", "-pix_fmt", "gray"],
    "alpha.mov": ["-c:v", "png", "-pix_fmt", "rgba"],
    "interlaced.ts": [*H264, "-vf", "setfield=tff", "-flags", "+ilme+ildct"],
    "late.ts": ["-c", "copy", "-output_ts_offset", "5000"],
    "wrapping.ts": ["-c", "copy", "-output_ts_offset", "95441.3"],
    "sound-first.mkv": [*TONE, "-map", "1", "-map", "0", "-c:v", "copy"],
    "timecode.mp4": [*TONE, "-c:v", "copy", "-timecode", "15:44:35:10"],
    "timecode.mov": ["-c", "copy", "-timecode", "01:00:00:00"],
    "slow.mkv": ["-vf", "setpts=PTS*25", "-fps_mode", "passthrough", *H264],
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_every_kind_of_file_gives_the_same_masks(name, quick_video, tmp_path):
    ffmpeg("-i", quick_video, *SAVED_AS[name], tmp_path / name)
    summary = bgsub.separate(tmp_path / name, tmp_path / "out", outputs="mask")
    assert summary.complete and not summary.warnings
    assert f_measure(decode(tmp_path / "out/mask.mkv"), quick_crossing()[1]) > 0.85
    assert timestamps(tmp_path / "out/mask.mkv")[0] < 0.1


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_rotation_is_applied(turns, quick_video, tmp_path):
    ffmpeg("-display_rotation", 90 * turns, "-i", quick_video, "-c", "copy", tmp_path / "phone.mov")
    labels = np.rot90(quick_crossing()[1], turns, (1, 2))
    assert f_measure(masks_of(tmp_path / "phone.mov"), labels) > 0.85


def test_a_cover_picture_is_not_the_video(quick_video, tmp_path):
    cover = ["-f", "lavfi", "-i", "color=s=64x64:d=0.04", "-map", "1", "-map", "0"]
    ffmpeg("-i", quick_video, *cover, "-c:v:0", "mjpeg", "-c:v:1", "copy", tmp_path / "cover.mkv")
    assert masks_of(tmp_path / "cover.mkv").shape == quick_crossing()[1].shape


def test_joined_files_of_two_sizes_keep_the_first_size_and_rising_times(video, tmp_path):
    parts = [ffmpeg("-i", video, "-s", s, *H264, "-f", "mpegts", "-") for s in ("192x108", "96x54")]
    (tmp_path / "joined.ts").write_bytes(b"".join(parts))
    summary = bgsub.separate(tmp_path / "joined.ts", tmp_path / "out", outputs="mask")
    assert (summary.frames, summary.width, summary.complete) == (2 * FRAMES, 192, True)
    assert (np.diff(timestamps(tmp_path / "out/mask.mkv")) > 0).all()


@pytest.mark.parametrize("count", [1, 2])
def test_one_or_two_frames(count, tmp_path):
    assert len(masks_of(encode(tmp_path / "short.mp4", crossing()[0][:count]))) == count


@posix_only
@pytest.mark.parametrize(
    "name", ["-i.mp4", "玄関 [1] 'é'.mp4", "concat:a|b.mp4", "50%d.mp4", "a\nb"]
)
def test_any_file_name(name, video, cli, tmp_path):
    (tmp_path / name).write_bytes(video.read_bytes())
    assert cli("separate", name, "--outputs", "mask", "--end", "0.4").status == 0
    assert record(tmp_path / f"{os.path.splitext(name)[0]}-bgsub")["frames"] == 10


def test_a_local_playlist_does_not_reach_the_network(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", "#EXTINF:1,", url, "#EXT-X-ENDLIST"]
        (tmp_path / "list.m3u8").write_text("\n".join(lines))
        with pytest.raises(bgsub.InputError):
            masks_of(tmp_path / "list.m3u8")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts", ".avi"])
@pytest.mark.parametrize("harm", ["cut", "hole"])
def test_damage_gives_what_can_be_read_and_says_when(suffix, harm, cli, tmp_path):
    options = [*H264, "-g", "10", "-movflags", "faststart"]
    path = encode(tmp_path / f"hurt{suffix}", crossing()[0], *options)
    data = path.read_bytes()
    middle = len(data) * 11 // 20
    hole = len(data) // 20
    rest = bytes(hole) + data[middle + hole :] if harm == "hole" else b""
    path.write_bytes(data[:middle] + rest)
    done = cli("separate", path.name, "-o", "out", "--outputs", "mask", "--quiet")
    assert done.status == 3 and path.name in done.err
    told = float(re.search(r"00:00:([\d.]+)", done.err)[1])
    assert 0.8 < told < 1.4  # the harm is at about 1.2 s
    assert not record(tmp_path / "out")["complete"]
    last = timestamps(tmp_path / "out/mask.mkv")[-1]
    assert last > 2.2 if harm == "hole" else 0.6 < last < 1.6


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts", ".avi", ".h264"])
def test_a_span_keeps_the_recordings_own_numbers_and_times(suffix, tmp_path):
    path = encode(tmp_path / f"clip{suffix}", crossing()[0], *H264, "-g", "10")
    whole = list(bgsub.stream(path, live=True))
    part = list(bgsub.stream(path, start="00:00:00.990", end=1.99, every=3))
    expected = [frame for frame in whole if 0.99 <= frame.time < 1.99][::3]
    assert [frame.index for frame in part] == [frame.index for frame in expected]
    assert [frame.time for frame in part] == pytest.approx([frame.time for frame in expected])
    assert all(np.array_equal(a.image, b.image) for a, b in zip(part, expected, strict=True))


def test_start_seeks_rather_than_decodes_from_the_top(long_video, monkeypatch):
    decoded = []
    following = DecoderLog.next
    monkeypatch.setattr(DecoderLog, "next", lambda log: decoded.append(1) or following(log))
    frames = list(bgsub.stream(long_video, start=44, end=45))
    assert [frame.index for frame in frames] == list(range(1100, 1125))
    assert len(decoded) < 500


def test_a_start_past_the_end_is_an_error(video):
    with pytest.raises(bgsub.InputError, match="no frames from 00:01:00"):
        masks_of(video, start=60)


COLOURS = np.uint8([(200, 40, 40), (40, 170, 60), (50, 60, 200), (128, 128, 128)])
TO_HDR = (
    "zscale=rin=pc:tin=bt709:pin=bt709:t={}:p=bt2020:m=bt2020nc:r=tv:npl=203,format=yuv420p10le"
)


@pytest.mark.parametrize(
    ("width", "conversion", "slack"),
    [
        (64, "scale=out_color_matrix=bt2020,format=yuv420p", 4),
        (65, "scale=out_color_matrix=bt2020,format=yuv444p", 4),
        (1280, "scale=out_color_matrix=bt709,format=yuv420p,setparams=colorspace=unknown", 4),
        (64, "format=yuv420p,setparams=colorspace=unknown", 4),
        (64, "format=gbrp," + TO_HDR.format("arib-std-b67"), 16),
        (64, "format=gbrp," + TO_HDR.format("smpte2084"), 16),
    ],
)
def test_colours_are_those_that_a_player_shows(width, conversion, slack, tmp_path):
    frames = np.tile(np.repeat(COLOURS, 16, axis=0)[None, :, None], (2, 1, width, 1))
    path = encode(tmp_path / "bars.mkv", frames, "-vf", conversion, "-c:v", "ffv1")
    assert np.abs(next(bgsub.stream(path)).image[8::16, 30] - COLOURS.astype(int)).max() <= slack


def test_deep_video_that_starts_dark_is_not_burnt_out(video, tmp_path):
    dark = "lutyuv=y=16+val/10:u=128:v=128:enable='lt(n,50)',format=yuv420p10le"
    ffmpeg("-i", video, "-vf", dark, "-c:v", "libx264", tmp_path / "dawn.mp4")
    *_, last = bgsub.stream(tmp_path / "dawn.mp4")
    assert last.image.mean() == pytest.approx(crossing()[0][-1].mean(), abs=5)


def test_a_file_that_turns_interlaced(tmp_path):
    combed = np.full((10, 64, 64), 60, np.uint8)
    combed[::2, ::2] = 200
    combed[1::2, 1::2] = 200
    fields = ("-vf", "setfield=tff", "-flags", "+ilme+ildct")
    parts = [
        encode(tmp_path / f"{len(extra)}.ts", combed, *H264, *extra).read_bytes()
        for extra in ((), fields)
    ]
    (tmp_path / "both.ts").write_bytes(b"".join(parts))
    combs = [
        np.abs(np.diff(frame.image[:, 9, 0].astype(int))).mean()
        for frame in bgsub.stream(tmp_path / "both.ts")
    ]
    assert len(combs) == 20 and combs[5] > 100 and combs[15] < 40


def test_ffmpegs_own_words_in_a_title_and_a_rate_in_thousands(tmp_path):
    title = "title=Stream mapping:\n  Stream #0:7: Video: png, 99999x99999, 3 fps"
    path = encode(tmp_path / "fast.mov", crossing()[0], *H264, "-metadata", title, rate=1000)
    assert probe(path).index.rate == 1000 and len(masks_of(path)) == FRAMES


@posix_only
@pytest.mark.parametrize("owner", ["-metadata", "-metadata:s:v"])
def test_a_tag_that_is_not_utf_8(owner, quick_video, tmp_path):
    title = os.fsdecode("title=Двор".encode("cp1251"))
    ffmpeg("-i", quick_video, "-c", "copy", owner, title, tmp_path / "tagged.mkv")
    assert bgsub.separate(tmp_path / "tagged.mkv", tmp_path, outputs="events").events == 1


def test_a_tag_named_like_a_track_is_no_track(video, tmp_path):
    tag = "Stream #0:0[0x1](eng)=Video: png, 99999x99999, 3 fps"
    options = "-c", "copy", "-movflags", "use_metadata_tags", "-metadata", tag
    ffmpeg("-i", video, *options, tmp_path / "tagged.mp4")
    assert probe(tmp_path / "tagged.mp4").track.codec == "h264"


def save_stamped(path, delay):
    stamps = "-bsf:v", f"setts=ts=TS+({delay})/TB".replace(",", r"\,")
    return encode(path, crossing()[0], *H264, "-g", "10", "-bf", "0", *stamps)


@pytest.mark.parametrize("name", ["paused.ts", "paused.mpg"])
def test_a_pause_stays_in_the_times_and_is_told(name, tmp_path):
    path = save_stamped(tmp_path / name, "60*gte(N,20)")
    for start in (0, 61):
        *_, last = bgsub.stream(path, start=start)
        assert (last.index, last.time) == (59, pytest.approx(62.36, abs=0.05))
    [warning] = bgsub.separate(path, tmp_path / "out", outputs="mask").warnings
    assert "pauses for 00:01:00" in warning


@pytest.mark.parametrize(("name", "hours"), [("paused.ts", 8), ("paused.mkv", 50)])
def test_a_pause_of_hours_can_be_written(name, hours, tmp_path):
    path = save_stamped(tmp_path / name, f"{hours}*3600*gte(N,30)")
    bgsub.separate(path, tmp_path, outputs="mask,background,events,digest")
    assert timestamps(tmp_path / "mask.mkv")[-1] == pytest.approx(hours * 3600 + 2.36)
    assert len(timestamps(tmp_path / "background.mp4")) == FRAMES


def test_one_wild_timestamp_is_no_pause():
    stamps = [(None, Stamp(0, time, False, False)) for time in (0, 1, 5000, 3, 70, 71)]
    assert [one.time for _, one in without_wild_times(iter(stamps), 1)] == [0, 1, 2, 3, 70, 71]


def test_pyav_stays_out_of_the_callers_process(video):
    """With it loaded, `cv2.imshow` can hang."""
    program = "import bgsub, sys; next(bgsub.stream(sys.argv[1])); sys.exit('av' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program, video], timeout=60).returncode == 0
