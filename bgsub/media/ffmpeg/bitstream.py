"""Tell the packets that give a frame from those that give none, without decoding them.

H.264's syntax is that of ITU-T H.264, 7.3.2.1.1 and 7.3.3.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

START_CODE = re.compile(b"\0\0\1")
SLICE_HEADER_BYTES = 16  # reach to the flags of a field
H264_SLICES = range(1, 6)
H264_PARAMETERS = 7  # the sequence parameter set
HEVC_SLICES = range(32)
PROFILES_WITH_CHROMA = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
UNCODED_VOP_BYTES = 7  # at most, in MPEG-4. A coded picture's header alone is longer.
VP8_SHOWN = 0x10


def frame_test(codec: str, extradata: bytes, reorders: bool) -> Callable[[memoryview], bool]:
    """Says whether a packet begins a frame. It must be asked about each, in order.

    A packet that damage has made unreadable counts, so that later frames keep their numbers.
    """
    if codec == "h264":
        return _H264(extradata).begins_frame
    if codec == "hevc":
        prefix = _length_bytes(extradata, at=21)
        return lambda packet: _has_hevc_slice(list(_units(packet, prefix)))
    if codec == "mpeg4" and not reorders:  # Xvid's B-frames come out with such packets
        return lambda packet: len(packet) > UNCODED_VOP_BYTES
    if codec == "vp8":
        return lambda packet: bool(packet[0] & VP8_SHOWN) or not any(packet[:3])
    return lambda packet: True


def _length_bytes(extradata: bytes, at: int) -> int:
    """The size of the length before each unit, as in MP4. It is 0 where start codes part them."""
    return (extradata[at] & 3) + 1 if len(extradata) > at and extradata[0] == 1 else 0


def _units(packet: memoryview, prefix: int) -> Iterator[memoryview]:
    """The NAL units, up to the first that makes no sense. Each may run on past its end."""
    if not prefix:
        yield from filter(None, (packet[code.end() :] for code in START_CODE.finditer(packet)))
        return
    while 0 < (length := int.from_bytes(packet[:prefix])) <= len(packet) - prefix:
        yield packet[prefix : prefix + length]
        packet = packet[prefix + length :]


def _has_hevc_slice(units: list[memoryview]) -> bool:
    return not units or any(unit[0] >> 1 & 63 in HEVC_SLICES for unit in units)


class _Bits:
    """Reads a header bit by bit. Raises ValueError past the end."""

    def __init__(self, unit: memoryview):
        data = bytes(unit[1:]).replace(b"\0\0\3", b"\0\0")
        self._bits = f"{int.from_bytes(data):0{8 * len(data)}b}"
        self._at = 0

    def fixed(self, count: int) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)

    def golomb(self) -> int:
        zeros = self._bits.index("1", self._at) - self._at
        return self.fixed(2 * zeros + 1) - 1

    def signed(self) -> int:
        code = self.golomb()
        return (code + 1) // 2 if code % 2 else -code // 2


class _Sequence(NamedTuple):
    """What it takes to read a slice's header."""

    has_fields: bool = False
    has_colour_planes: bool = False
    number_bits: int = 0


class _Field(NamedTuple):
    frame_num: int
    is_bottom: bool


class _H264:
    """Tells which packets of H.264 give a frame.

    The two fields of an interlaced frame may each have a packet.
    """

    def __init__(self, extradata: bytes):
        self._prefix = _length_bytes(extradata, at=4)
        self._sequence = _Sequence()
        self._awaited: _Field | None = None  # the one that would complete the last frame
        if self._prefix:  # an avcC record, whose first parameter set starts here
            extradata = b"\0\0\1" + extradata[8:]
        self._take(_units(memoryview(extradata), 0))

    def begins_frame(self, packet: memoryview) -> bool:
        return self._take(_units(packet, self._prefix))

    def _take(self, units: Iterator[memoryview]) -> bool:
        begins = None
        for unit in units:
            kind = unit[0] & 31
            begins = bool(begins)
            if kind == H264_PARAMETERS:
                with suppress(ValueError):
                    self._sequence = _sequence_of(_Bits(unit[:1024]))
            elif kind in H264_SLICES and not self._sequence.has_fields:
                return True
            elif kind in H264_SLICES:
                with suppress(ValueError):
                    begins |= self._is_first_slice(_Bits(unit[:SLICE_HEADER_BYTES]))
        return begins is not False

    def _is_first_slice(self, bits: _Bits) -> bool:
        if bits.golomb():  # first_mb_in_slice
            return False
        bits.golomb()  # slice_type
        bits.golomb()  # pic_parameter_set_id
        if self._sequence.has_colour_planes and bits.fixed(2):
            return False
        frame_num = bits.fixed(self._sequence.number_bits)
        field = _Field(frame_num, bool(bits.fixed(1))) if bits.fixed(1) else None
        is_second = field is not None and field == self._awaited
        is_half = field is not None and not is_second
        self._awaited = _Field(frame_num, not field.is_bottom) if field and is_half else None
        return not is_second


def _sequence_of(bits: _Bits) -> _Sequence:
    profile = bits.fixed(8)
    bits.fixed(16)  # constraints and level
    bits.golomb()  # seq_parameter_set_id
    has_colour_planes = profile in PROFILES_WITH_CHROMA and _pass_chroma(bits)
    number_bits = bits.golomb() + 4
    _pass_picture_order(bits)
    bits.golomb()  # max_num_ref_frames
    bits.fixed(1)  # gaps_in_frame_num_value_allowed_flag
    bits.golomb()  # width
    bits.golomb()  # height
    return _Sequence(not bits.fixed(1), has_colour_planes, number_bits)


def _pass_chroma(bits: _Bits) -> bool:
    """Read past the fields on chroma. Returns whether each colour plane is coded apart."""
    is_444 = bits.golomb() == 3
    has_colour_planes = is_444 and bool(bits.fixed(1))
    bits.golomb()  # luma's depth
    bits.golomb()  # chroma's
    bits.fixed(1)  # qpprime_y_zero_transform_bypass_flag
    if bits.fixed(1):
        for size in [16] * 6 + [64] * (6 if is_444 else 2):
            if bits.fixed(1):
                _pass_scaling_list(bits, size)
    return has_colour_planes


def _pass_scaling_list(bits: _Bits, size: int) -> None:
    scale = 8
    for _ in range(size):
        if not (scale := (scale + bits.signed()) % 256):
            return


def _pass_picture_order(bits: _Bits) -> None:
    kind = bits.golomb()
    if kind == 0:
        bits.golomb()
    elif kind == 1:
        bits.fixed(1)
        bits.golomb()
        bits.golomb()
        for _ in range(bits.golomb()):
            bits.golomb()
