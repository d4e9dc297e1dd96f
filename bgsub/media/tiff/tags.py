"""A quiet way to read a file's tags."""

import io
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ORIENTATION = 274  # the tag
FIRST_PRIVATE_TAG = 30_000  # EXIF's tags are all above this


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
                if tag.code > FIRST_PRIVATE_TAG or tag.code == ORIENTATION
            }
    except Exception:  # a broken TIFF can fail in many ways
        return {}
    return tags | (tags["ExifTag"] if isinstance(tags.get("ExifTag"), dict) else {})
