"""Codes of the TIFF format, and a quiet way to read a file's tags."""

import io
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
JPEG = 7  # among the compressions
FIRST_PRIVATE_TAG = 30_000  # EXIF's tags are all above this


class Tag(IntEnum):
    WIDTH = 256
    HEIGHT = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    FILL_ORDER = 266
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTES = 279
    FAX_OPTIONS = 292
    PREDICTOR = 317
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    JPEG_TABLES = 347
    SUBSAMPLING = 530


class Photometric(IntEnum):
    WHITE_IS_ZERO = 0
    GREY = 1
    RGB = 2
    PALETTE = 3
    CMYK = 5
    YCBCR = 6
    MOSAIC = 32803


def comes_as_rgb(page: Any) -> bool:
    """Whether the decoder itself turns this page's YCbCr into RGB."""
    is_subsampled = tuple(page.subsampling or (1, 1)) != (1, 1)
    is_interleaved = page.photometric == Photometric.YCBCR and page.shaped[0] == 1
    return bool(is_interleaved and (page.compression == JPEG or is_subsampled))


@contextmanager
def quiet() -> Iterator[list[logging.LogRecord]]:
    """tifffile logs what is broken, and carries on."""
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        """What other threads log is not ours to hide."""
        if is_ours := threading.get_ident() == thread:
            records.append(record)
        return not is_ours

    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def exif_tags(data: bytes | Path) -> dict[str, object]:
    """Of a TIFF file, or of another format's EXIF block, which has the same form."""
    import tifffile

    source = data if isinstance(data, Path) else io.BytesIO(data.removeprefix(b"Exif\0\0"))
    try:
        with quiet(), tifffile.TiffFile(source) as file:
            tags = {
                tag.name: tag.value
                for tag in file.pages[0].tags
                if tag.code > FIRST_PRIVATE_TAG or tag.code == Tag.ORIENTATION
            }
    except Exception:  # a broken TIFF can fail in many ways
        return {}
    return tags | (tags["ExifTag"] if isinstance(tags.get("ExifTag"), dict) else {})
