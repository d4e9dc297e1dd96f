"""Write a video with exactly the frames and timestamps it is given."""

import struct
import subprocess
import zlib
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, NoReturn

import cv2
import imagecodecs
import numpy as np

from bgsub.errors import OutputError
from bgsub.media.ffmpeg.process import LONGEST_FRAME, Ffmpeg, file_url
from bgsub.scene.geometry import Size

SLOWEST_COPY = 10e6  # bytes a second, when an MP4 is rewritten to put its index first

Packet = tuple[bytes | memoryview, ...]  # in pieces, which spares copying them together

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"

_UNKNOWN_LENGTH = b"\x01" + b"\xff" * 7


class Packing(NamedTuple):
    fourcc: bytes
    pack: Callable[[np.ndarray], Packet]
    codec: str = "rawvideo"  # by ffmpeg's name
    has_even_sides: bool = False  # to which a picture is padded


class Encoding(NamedTuple):
    packing: Packing
    tags: str | None  # None if the packets are stored as they are
    options: str

    @property
    def is_mp4(self) -> bool:
        return self.options.endswith("mp4")

    def for_planar(self, matrix: str) -> "Encoding":
        """This encoding for frames that are 4:2:0 in a colour matrix, and need no conversion."""
        return self._replace(packing=PLANAR, tags=_COLOUR_TAGS[matrix])


_COLOUR_TAGS = {
    "bt601": "range=tv:colorspace=smpte170m",
    "bt709": "range=tv:colorspace=bt709",
    "bt2020": "range=tv:colorspace=bt2020nc",
}
# x264's quickest preset, with the tools that save the most space for their time.
_QUICK_H264 = "-c:v libx264 -preset ultrafast -deblock 0:0 -8x8dct 1 -pix_fmt yuv420p"


def _bilevel_png(mask: np.ndarray) -> Packet:
    """A mask as a PNG of one bit.

    OpenCV takes seven times as long over this, since it packs the bits one by one.
    """
    height, width = mask.shape
    rows = np.zeros((height, 1 + (width + 7) // 8), np.uint8)  # each begins with 0, for no filter
    rows[:, 1:] = np.packbits(mask, axis=1)
    header = struct.pack(">IIB4x", width, height, 1)  # one bit of grey a pixel
    data = imagecodecs.zlibng_encode(rows, level=2)  # four times as quick as zlib
    chunks = b"IHDR" + header, b"IDAT" + data, b"IEND"
    return _PNG_SIGNATURE, *map(_png_chunk, chunks)


PNG = Packing(b"MPNG", _bilevel_png, "png")


# PNG at one bit a pixel is several times quicker than FFV1 or lossless H.264, and small.
BILEVEL = Encoding(PNG, None, "-c:v copy -color_range pc -f matroska")


def _yuv(rgb: np.ndarray) -> Packet:
    height, width = rgb.shape[:2]
    if height % 2 or width % 2:
        rgb = cv2.copyMakeBorder(rgb, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    if rgb.ndim == 2:
        rgb = cv2.cvtColor(rgb, cv2.COLOR_GRAY2RGB)
    return _plain(cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420))


YUV = Packing(b"I420", _yuv, has_even_sides=True)  # from RGB or grey


# Threads share the slices of one frame. A frame for each would cost 70 MB a thread at 4K.
BROWSER = Encoding(
    YUV,
    _COLOUR_TAGS["bt601"],
    "-c:v libx264 -crf 20 -preset superfast -bf 0 -thread_type slice "
    "-pix_fmt yuv420p -movflags +faststart -f mp4",
)
# For the camera's own pictures. Rate control would spend most of its bits and time on copying
# the noise of the still background; a fixed quantiser is three times as quick.
FOOTAGE = BROWSER._replace(
    options=f"{_QUICK_H264} -coder 1 -qp 23 -thread_type slice -movflags +faststart -f mp4"
)
# Whatever has been written can be read after a crash. It is put into the usual form when it ends.
FRAGMENTED = FOOTAGE._replace(
    options=FOOTAGE.options.replace("+faststart", "empty_moov -frag_duration 1M -flush_packets 1")
)


KEY_FRAMES_APART = 1500  # in a background; a player must decode them all to reach the last
# A background hardly changes, and rate control would go on refining it. `repeats` relies on what
# x264 declares here: CAVLC, one slice and one reference for each frame, no weights, no order but
# that of decoding, and frame numbers of 4 bits.
STILL_H264 = (
    f"{_QUICK_H264} -qp 24 -threads 1 -coder 0 -bf 0 -refs 1 -weightp 0 -g {KEY_FRAMES_APART}"
)
MOSTLY_STILL = BROWSER._replace(options=f"{STILL_H264} -movflags +faststart -f mp4")


def _plain(picture: np.ndarray) -> Packet:
    return (np.ascontiguousarray(picture).data.cast("B"),)


RGBA = Packing(b"RGBA", _plain)


TRANSPARENT = Encoding(
    RGBA,
    "range=pc",
    "-c:v libvpx-vp9 -crf 24 -b:v 0 -deadline realtime -cpu-used 8 -lag-in-frames 0 "
    "-pix_fmt yuva420p -f webm",
)


class VideoWriter:
    """Encodes frames into a video file.

    ffmpeg starts with the first frame. End with `close`, or `abort` to give the file up.
    """

    def __init__(
        self, path: Path, encoding: Encoding, rate: float, pixel_aspect: float = 1, threads: int = 1
    ):
        self._path = path
        self.name = path.name  # for messages
        self._encoding = encoding
        self._rate = rate
        self._pixel_aspect = pixel_aspect
        self._threads = threads
        self._process: Ffmpeg | None = None
        self._last: tuple[int | None, Packet] | None = None  # with its revision
        self._last_time: float | None = None
        self.cut = 0.0  # seconds taken out of pauses

    def write(self, image: np.ndarray, time: float, revision: int | None = None) -> None:
        """Add a frame. One with the `revision` of the last is the same, and is not packed again."""
        packing = self._encoding.packing
        if self._last and revision is not None and revision == self._last[0]:
            packet = self._last[1]
        else:
            packet = packing.pack(image)
            self._last = revision, packet
        self._send(packet, self._size_of(image), time)

    def close(self) -> None:
        if self._process:
            written = self._path.stat().st_size if self._path.exists() else 0
            if failure := self._process.finish(written / SLOWEST_COPY):
                self._fail(failure)
            self.abort()

    def abort(self) -> None:
        if self._process:
            self._process.close()
            self._process = None

    def _send(self, packet: Packet, size: Size, time: float, is_key: bool = True) -> None:
        self._process = self._process or self._start(size)
        header = frame_header(self._shortened(time), sum(map(len, packet)), is_key)
        if not self._process.write(header, *packet):
            self._fail(self._process.finish() or "ffmpeg stopped early")

    def _shortened(self, time: float) -> float:
        """A frame's time, with long pauses cut.

        An MP4 cannot hold a longer pause than `LONGEST_FRAME`.
        """
        if self._last_time is not None and self._encoding.is_mp4:
            self.cut += max(time - self._last_time - LONGEST_FRAME, 0)
        self._last_time = time
        return time - self.cut

    def _size_of(self, image: np.ndarray) -> Size:
        height, width = image.shape[:2]
        if self._encoding.packing is PLANAR:
            return width, height * 2 // 3
        if self._encoding.packing.has_even_sides:
            return width + width % 2, height + height % 2
        return width, height

    def _start(self, size: Size) -> Ffmpeg:
        packing, tags, options = self._encoding
        shaping = []
        if tags:
            shaping += ["-vf", f"setparams={tags}"]
            shaping += ["-fps_mode", "passthrough", "-enc_time_base", "1/90000"]
        arguments = [
            *("-copyts", "-probesize", "32", "-analyzeduration", "0", "-filter_threads", "1"),
            *("-threads", "1", "-f", "matroska", "-c:v", packing.codec, "-i", "pipe:0", *shaping),
            *("-threads", str(self._threads), *options.split()),
            *("-y", file_url(self._path)),
        ]
        process = Ffmpeg(arguments, stdin=subprocess.PIPE)
        process.write(header(size, packing.fourcc, self._rate, self._pixel_aspect))
        return process

    def _fail(self, cause: str) -> NoReturn:
        self.abort()
        raise OutputError(f"cannot write {self.name}: {cause}")


def _png_chunk(named: bytes) -> bytes:
    return (len(named) - 4).to_bytes(4) + named + zlib.crc32(named).to_bytes(4)


PLANAR = Packing(b"I420", _plain)  # from what is 4:2:0 already


def _head(identifier: int, length: int) -> bytes:
    return identifier.to_bytes((identifier.bit_length() + 7) // 8) + (1 << 56 | length).to_bytes(8)


def _element(identifier: int, *parts: bytes | int) -> bytes:
    body = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return _head(identifier, len(body)) + body


def header(size: Size, fourcc: bytes, rate: float, pixel_aspect: float = 1) -> bytes:
    """Everything before the first frame. Time is counted in microseconds."""
    width = _element(0xB0, size[0])
    height = _element(0xBA, size[1])
    aspect = Fraction(pixel_aspect).limit_denominator(10_000)
    shown_width = _element(0x54B0, size[0] * aspect.numerator)
    shown_height = _element(0x54BA, size[1] * aspect.denominator)
    colour_space = _element(0x2EB524, fourcc)
    track = _element(
        0xAE,  # TrackEntry
        _element(0xD7, 1),  # TrackNumber
        _element(0x83, 1),  # TrackType: video
        _element(0x86, b"V_UNCOMPRESSED"),  # any other codec is named to ffmpeg
        _element(0x23E383, round(1e9 / rate)),  # DefaultDuration
        _element(0xE0, width, height, shown_width, shown_height, colour_space),  # Video
    )
    return b"".join(
        [
            _element(0x1A45DFA3, _element(0x4282, b"matroska")),  # EBML, DocType
            b"\x18\x53\x80\x67" + _UNKNOWN_LENGTH,  # Segment
            _element(0x1549A966, _element(0x2AD7B1, 1000)),  # Info, TimestampScale
            _element(0x1654AE6B, track),  # Tracks
        ]
    )


def frame_header(time: float, length: int, is_key: bool = True) -> bytes:
    """A Cluster with one SimpleBlock, up to where `length` bytes of a packet follow."""
    block = _head(0xA3, length + 4) + b"\x81\x00\x00"  # track 1, no offset
    block += b"\x80" if is_key else b"\x00"
    body = _element(0xE7, round(time * 1e6)) + block  # Timestamp
    return _head(0x1F43B675, len(body) + length) + body
