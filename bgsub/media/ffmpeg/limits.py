"""Limits on the size and length of a frame, and the rate assumed where none is given."""

from bgsub.errors import InputError

MAX_PIXELS = 8192 * 8192
MAX_SIDE = 16384
DEFAULT_RATE = 25.0
LONGEST_FRAME = 6 * 3600.0  # seconds; an MP4 counts it in 31 bits, of 1/90,000 s each


def check_size(name: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"{name}: {width}x{height} is too large; the limit is {MAX_PIXELS // 10**6} "
            f"megapixels and {MAX_SIDE} pixels a side"
        )
