"""H.264 with a packet for each field, as camcorders write it. No encoder of ffmpeg's does."""

import re

import numpy as np

from tests.helpers import ffmpeg

KEYS_APART = 8
I_PCM = 25  # a macroblock that holds its pixels as they are


class Unit:
    def __init__(self, header):
        self.bits = f"{header:08b}"

    def fixed(self, width, *values):
        self.bits += "".join(f"{value:0{width}b}" for value in values)
        return self

    def golomb(self, *values):
        for value in values:
            self.fixed(2 * (value + 1).bit_length() - 1, value + 1)
        return self

    def pixels(self, data):
        self.bits += "0" * (-len(self.bits) % 8)
        return self.fixed(8 * len(data), int.from_bytes(data))

    def __bytes__(self):
        bits = self.bits + "1" + "0" * (7 - len(self.bits) % 8)
        data = int(bits, 2).to_bytes(len(bits) // 8)
        return b"\0\0\0\1" + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", data)


def parameter_sets(width, height):
    """High profile with a scaling list, so that all of the header must be understood."""
    sequence = Unit(0x67).fixed(8, 100, 0, 30).golomb(0, 1, 0, 0).fixed(1, 0, 1, 1)
    sequence.golomb(*[1] * 16).fixed(7, 0)
    sequence.golomb(0, 2, 2).fixed(1, 0).golomb(width // 16 - 1, height // 32 - 1)
    sequence.fixed(1, 0, 0, 1, 0, 0)
    picture = Unit(0x68).golomb(0, 0).fixed(1, 0, 0).golomb(0, 0, 0).fixed(3, 0)
    picture.golomb(0, 0, 0).fixed(3, 0)
    return bytes(sequence) + bytes(picture)


def field(lines, number, is_bottom):
    is_key = number % KEYS_APART == 0 and not is_bottom
    unit = Unit(0x65 if is_key else 0x61).golomb(0, 7, 0)
    unit.fixed(4, number % KEYS_APART).fixed(1, 1, is_bottom)
    if is_key:
        unit.golomb(number).fixed(1, 0)
    unit.fixed(1, 0).golomb(0)
    for row in np.split(lines, len(lines) // 16):
        for block in np.hsplit(row, row.shape[1] // 16):
            unit.golomb(I_PCM).pixels(block.tobytes() + b"\x80" * 128)
    sets = parameter_sets(lines.shape[1], 2 * len(lines)) if is_key else b""
    return sets + bytes(unit)


def save_in_fields(path, frames, rate):
    """`frames` are grey, in video levels, and their sides are multiples of 32."""
    fields = (
        field(frame[side::2], number, side)
        for number, frame in enumerate(frames)
        for side in (0, 1)
    )
    stamps = f"setts=ts=N/{2 * rate}/TB:duration=1/{2 * rate}/TB"
    ffmpeg("-f", "h264", "-i", "-", "-c", "copy", "-bsf:v", stamps, path, stdin=b"".join(fields))
    return path
