"""Write H.264 in which a frame that repeats the last one costs next to nothing.

Even an unchanged frame takes x264 as long as decoding one takes. So x264 gets only the new
pictures, and each repeat is a slice of a few bytes that skips every macroblock. The syntax is that
of ITU-T H.264, 7.3.3 and 7.3.4.
"""

import math
import mmap
from array import array
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from bgsub.media.ffmpeg.bitstream import START_CODE
from bgsub.media.ffmpeg.writer import (
    BROWSER,
    KEY_FRAMES_APART,
    STILL_H264,
    YUV,
    Encoding,
    Packet,
    VideoWriter,
)
from bgsub.runtime.deletion import DRAFT_SUFFIX, delete
from bgsub.scene.geometry import Size

REPAYING_PIXELS = 10_000_000  # in all frames; x264 takes as long over these as ffmpeg does to start
_COPIED = Encoding(
    YUV._replace(fourcc=b"H264", codec="h264"),
    None,
    "-c:v copy -video_track_timescale 90000 -movflags +faststart -f mp4",
)
NUMBER_BITS = 4  # of a frame's number, which wraps around
FRAME_NUMBERS = 1 << NUMBER_BITS
MACROBLOCK = 16  # pixels
P_SLICE = 1
KEY_SLICE = 5
_P_UNIT = b"\0\0\1\x41"  # a slice that later frames refer to
_P_OPENING = "1" + "00110" + "1"  # from the first macroblock; type P; the first parameter set
# The usual reference, order and marking; the usual quantiser; no deblocking.
_P_FLAGS = "000" + "1" + "010"


class RepeatingWriter(VideoWriter):
    """Writes `MOSTLY_STILL`. The new pictures wait in a hidden file, until `close`."""

    def __init__(self, path: Path, rate: float, pixel_aspect: float):
        super().__init__(path, _COPIED, rate, pixel_aspect)
        self._pictures = path.with_name(f".{path.name}{DRAFT_SUFFIX}")
        is_key = f"gte(t*{rate}+0.5,n_forced*{KEY_FRAMES_APART})"
        options = f"{STILL_H264} -force_key_frames expr:{is_key} -f h264"
        self._encoder = VideoWriter(
            self._pictures, BROWSER._replace(options=options), rate, pixel_aspect
        )
        self._encoder.name = self.name
        self._times = array("d")
        self._new = array("q")  # the numbers of the frames that were encoded
        self._revision: int | None = None
        self._size: Size = (0, 0)

    def write(self, image: np.ndarray, time: float, revision: int | None = None) -> None:
        number = len(self._times)
        self._times.append(time)
        is_due = number % KEY_FRAMES_APART == 0
        if is_due or revision is None or revision != self._revision:
            self._revision = revision
            self._size = self._size_of(image)
            self._new.append(number)
            self._encoder.write(image, number / self._rate, revision)  # which times the key frames

    def close(self) -> None:
        self._encoder.close()
        if self._times:
            with closing(self._packets()) as packets:
                for time, (packet, is_key) in zip(self._times, packets, strict=True):
                    self._send(packet, self._size, time, is_key)
        super().close()

    def abort(self) -> None:
        super().abort()
        self._encoder.abort()
        self._times = array("d")
        self._new = array("q")
        delete(self._pictures)

    def _packets(self) -> Generator[tuple[Packet, bool], None, None]:
        """Each frame's packet, and whether it is a key frame."""
        repeats = [_repeat(self._size, number) for number in range(FRAME_NUMBERS)]
        spans = pairwise(chain(self._new, [len(self._times)]))
        key = 0
        with (
            self._pictures.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as stream,
        ):
            for (first, end), (picture, is_key) in zip(spans, _pictures_in(stream), strict=True):
                key = first if is_key else key
                yield (picture if is_key else _renumbered(picture, first - key),), is_key
                for number in range(first + 1, end):
                    yield (repeats[(number - key) % FRAME_NUMBERS],), False


def _pictures_in(stream: mmap.mmap) -> Iterator[tuple[bytes, bool]]:
    """Each picture's slice with the parameters before it, and whether it is a key frame."""
    starts = (found.start() for found in START_CODE.finditer(stream))
    first = 0
    for start, end in pairwise(chain(starts, [len(stream)])):
        kind = stream[start + 3] & 0x1F
        if kind in (P_SLICE, KEY_SLICE):
            yield stream[first:end].rstrip(b"\0"), kind == KEY_SLICE
            first = end


def _renumbered(picture: bytes, number: int) -> bytes:
    """A P slice with another frame number, which takes bits 7 to 10 of its header."""
    header = slice(len(_P_UNIT), len(_P_UNIT) + 2)
    shift = 16 - len(_P_OPENING) - NUMBER_BITS
    others = int.from_bytes(picture[header]) & ~((FRAME_NUMBERS - 1) << shift)
    bits = others | (number % FRAME_NUMBERS) << shift
    return picture[: header.start] + bits.to_bytes(2) + picture[header.stop :]


def _repeat(size: Size, number: int) -> bytes:
    """A slice with this frame number that skips every macroblock."""
    macroblocks = math.prod(math.ceil(side / MACROBLOCK) for side in size)
    run = f"{macroblocks + 1:b}"
    bits = f"{_P_OPENING}{number:0{NUMBER_BITS}b}{_P_FLAGS}{'0' * (len(run) - 1)}{run}1"
    bits += "0" * (-len(bits) % 8)
    return _P_UNIT + int(bits, 2).to_bytes(len(bits) // 8)
