"""The forms in which a picture goes down the pipe to ffmpeg."""

import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

Packet = tuple[bytes | memoryview, ...]  # in pieces, which spares copying them together

# NuppelVideo holds plain 4:2:0 behind a header of 12 bytes, and can also say "the last one again".
_NUPPEL_WHOLE = b"V0".ljust(12, b"\0")
# Padded, or the pipe could hold more frames than ffmpeg encodes before it is taken to hang.
_NUPPEL_AGAIN = b"VL".ljust(8192, b"\0")
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


class Packing(NamedTuple):
    fourcc: bytes
    pack: Callable[[np.ndarray], Packet]
    codec: str = "rawvideo"  # by ffmpeg's name
    has_even_sides: bool = False  # to which a picture is padded
    again: Packet | None = None  # stands for the last picture, if that need not be sent anew


def _plain(picture: np.ndarray) -> Packet:
    return (np.ascontiguousarray(picture).data.cast("B"),)


def _yuv(rgb: np.ndarray) -> Packet:
    height, width = rgb.shape[:2]
    if height % 2 or width % 2:
        rgb = cv2.copyMakeBorder(rgb, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    if rgb.ndim == 2:
        rgb = cv2.cvtColor(rgb, cv2.COLOR_GRAY2RGB)
    return _plain(cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420))


def _nuppel(rgb: np.ndarray) -> Packet:
    return _NUPPEL_WHOLE, *_yuv(rgb)


def _bilevel_png(mask: np.ndarray) -> Packet:
    """OpenCV takes seven times as long over this, since it packs the bits one by one."""
    height, width = mask.shape
    rows = np.zeros((height, 1 + (width + 7) // 8), np.uint8)  # each begins with 0, for no filter
    rows[:, 1:] = np.packbits(mask, axis=1)
    header = struct.pack(">IIB4x", width, height, 1)  # one bit of grey a pixel
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, level=2), b"IEND"
    return _PNG_SIGNATURE, *map(_png_chunk, chunks)


def _png_chunk(named: bytes) -> bytes:
    return (len(named) - 4).to_bytes(4) + named + zlib.crc32(named).to_bytes(4)


YUV = Packing(b"I420", _yuv, has_even_sides=True)  # from RGB or grey
PLANAR = Packing(b"I420", _plain)  # from what is 4:2:0 already
REPEATING_YUV = Packing(b"NUV1", _nuppel, "nuv", has_even_sides=True, again=(_NUPPEL_AGAIN,))
RGBA = Packing(b"RGBA", _plain)
PNG = Packing(b"MPNG", _bilevel_png, "png")
