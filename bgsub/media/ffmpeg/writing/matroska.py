"""Wrap frames in just enough Matroska to give each its own timestamp on a pipe."""

from fractions import Fraction

from bgsub.scene.sizes import Size

_UNKNOWN_LENGTH = b"\x01" + b"\xff" * 7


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


def frame_header(time: float, length: int) -> bytes:
    """A Cluster with one SimpleBlock, up to where `length` bytes of a packet follow."""
    block = _head(0xA3, length + 4) + b"\x81\x00\x00\x80"  # track 1, no offset, key frame
    body = _element(0xE7, round(time * 1e6)) + block  # Timestamp
    return _head(0x1F43B675, len(body) + length) + body
