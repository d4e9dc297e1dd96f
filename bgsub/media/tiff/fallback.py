"""Decode a page with OpenCV, since tifffile cannot unpack LZW or JPEG by itself."""

import struct
from typing import Any

import cv2
import numpy as np

from bgsub.media.decoders import decode_with_opencv
from bgsub.media.tiff.tags import JPEG, TIFF_MAGIC, Photometric, Tag, comes_as_rgb

OPENCV_CODECS = {1, 2, 3, 4, 5, JPEG, 8, 32773, 32946}  # none, fax, LZW, Deflate and PackBits

_COPIED_TAGS = (
    Tag.WIDTH,
    Tag.HEIGHT,
    Tag.COMPRESSION,
    Tag.FILL_ORDER,
    Tag.ROWS_PER_STRIP,
    Tag.FAX_OPTIONS,
    Tag.PREDICTOR,
    Tag.TILE_WIDTH,
    Tag.TILE_HEIGHT,
    Tag.SUBSAMPLING,
)
_HEADER_BYTES = 8
# The types of a tag's values.
_LONG = 4
_UNDEFINED = 7


def samples_by_opencv(file: Any, page: Any) -> np.ndarray | None:
    """In the shape that tifffile would give. None if OpenCV cannot read them either."""
    copies = (_plain_copy(file, page, plane) for plane in range(page.shaped[0]))
    planes = [decode_with_opencv(copy, cv2.IMREAD_UNCHANGED) for copy in copies]
    if any(one is None for one in planes):
        return None
    return _as_samples(page, np.array(planes))


def _plain_copy(file: Any, page: Any, plane: int) -> bytes:
    """One plane as a TIFF of its own, without the tags that OpenCV would act on wrongly."""
    count = len(page.dataoffsets) // page.shaped[0]
    own = slice(plane * count, (plane + 1) * count)
    sizes = page.databytecounts[own]
    body = bytearray(_HEADER_BYTES)
    offsets = []
    for offset, size in zip(page.dataoffsets[own], sizes, strict=False):
        offsets.append(len(body))
        file.filehandle.seek(offset)
        body += file.filehandle.read(size)
    tags = _plain_tags(page)
    tags[Tag.TILE_OFFSETS if page.is_tiled else Tag.STRIP_OFFSETS] = offsets
    tags[Tag.TILE_BYTES if page.is_tiled else Tag.STRIP_BYTES] = sizes
    return _with_directory(body, tags, page.jpegtables, file.byteorder)


def _plain_tags(page: Any) -> dict[Tag, Any]:
    samples = page.shaped[-1]
    colour = Photometric.YCBCR if comes_as_rgb(page) else Photometric.RGB
    tags: dict[Tag, Any] = {
        tag: np.ravel(page.tags.valueof(tag.value))
        for tag in _COPIED_TAGS
        if tag.value in page.tags
    }
    tags[Tag.BITS_PER_SAMPLE] = [page.bitspersample] * samples
    tags[Tag.PHOTOMETRIC] = [Photometric.GREY if samples < 3 else colour]
    tags[Tag.SAMPLES_PER_PIXEL] = [samples]
    tags[Tag.SAMPLE_FORMAT] = [page.sampleformat] * samples
    if samples in (2, 4):
        tags[Tag.EXTRA_SAMPLES] = [1]  # premultiplied alpha, so that the colours are left alone
    return tags


def _with_directory(
    body: bytearray, tags: dict[Tag, Any], jpeg_tables: bytes | None, order: str
) -> bytes:
    """`body` has room for the header, and then the pixels. `order` is that of the bytes."""
    entries = {
        tag: (_LONG, len(values), struct.pack(f"{order}{len(values)}I", *values))
        for tag, values in tags.items()
    }
    if jpeg_tables:
        entries[Tag.JPEG_TABLES] = _UNDEFINED, len(jpeg_tables), jpeg_tables
    directory = struct.pack(f"{order}H", len(entries))
    for tag, (kind, length, data) in sorted(entries.items()):
        directory += struct.pack(f"{order}HHI", tag, kind, length)
        # A value of up to four bytes stands in the entry itself, and a longer one by its offset.
        directory += data.ljust(4, b"\0") if len(data) <= 4 else struct.pack(f"{order}I", len(body))
        body += data
    magic = TIFF_MAGIC[1] if order == ">" else TIFF_MAGIC[0]
    body[:_HEADER_BYTES] = magic + struct.pack(f"{order}I", len(body))
    return bytes(body + directory + bytes(4))


def _as_samples(page: Any, planes: np.ndarray) -> np.ndarray:
    """Undo OpenCV's order of colours, and its stretching of samples to whole bytes."""
    planes = planes.reshape(*page.shaped[:-1], -1)
    if planes.shape[-1] >= 3:
        planes[..., :3] = planes[..., 2::-1].copy()
    spare = 8 * planes.itemsize - page.bitspersample
    return planes >> spare if spare > 0 and planes.dtype.kind == "u" else planes
