"""A frame that repeats the last is not encoded, and still plays as a frame of its own."""

import re
import subprocess

import av
import imageio_ffmpeg
import numpy as np
import pytest

from bgsub.media.ffmpeg import repeats
from bgsub.media.ffmpeg.repeats import RepeatingWriter
from tests.helpers import decode, timestamps


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [(16, 16), (130, 74), (640, 360)])
def test_each_frame_shows_its_picture_at_its_time(size, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "KEY_FRAMES_APART", 40)
    random = np.random.default_rng(seed)
    revisions = np.cumsum(random.random(100) < [0.05, 0.3, 0.9][seed])
    times = 3 + np.cumsum(random.choice([0.04, 0.08, 2], 100))
    ramp = np.linspace(0, 40, size[0])[:, None] + np.zeros((size[1], 1, 3))
    pictures = [(ramp + 30 + 37 * revision % 150).astype(np.uint8) for revision in revisions]
    writer = RepeatingWriter(path := tmp_path / "still.mp4", 25, 1)
    for picture, time, revision in zip(pictures, times, revisions.tolist(), strict=True):
        writer.write(picture, time, revision)
    writer.close()

    assert list(tmp_path.iterdir()) == [path]
    assert timestamps(path) == pytest.approx(times, abs=1e-3)
    shown = decode(path, size, "rgb24", ("-xerror", "-err_detect", "+explode+aggressive"))
    assert np.abs(shown.astype(int) - pictures).mean(axis=(1, 2, 3)).max() < 4
    for number in np.flatnonzero(np.diff(revisions) == 0) + 1:
        assert number % 40 == 0 or np.array_equal(shown[number], shown[number - 1])
    with av.open(str(path)) as file:
        packets = [packet for packet in file.demux() if packet.size]
        assert [at for at, packet in enumerate(packets) if packet.is_keyframe] == [0, 40, 80]
        assert min(packet.size for packet in packets) < 12


def test_frame_numbers_count_on_without_a_gap(tmp_path):
    """ffmpeg's decoder forgives a gap, and a browser's may not."""
    writer = RepeatingWriter(path := tmp_path / "still.mp4", 25, 1)
    for number in range(50):
        writer.write(np.full((32, 32, 3), number // 7 * 20, np.uint8), number / 25, number // 7)
    writer.close()
    words = "-i", path, "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"
    log = subprocess.run(
        [imageio_ffmpeg.get_ffmpeg_exe(), *words], capture_output=True, text=True
    ).stderr
    numbers = re.findall(r" frame_num +[01]+ = (\d+)", log)
    assert list(map(int, numbers)) == [number % 16 for number in range(50)]
