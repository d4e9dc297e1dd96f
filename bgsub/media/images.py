"""Single picture files, by any name on any system."""

from contextlib import closing
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.media.decoders import decode_with_opencv, upright
from bgsub.media.ffmpeg.process import check_size
from bgsub.media.levels import Extent, Levels
from bgsub.media.tiff import TIFF_MAGIC, TiffStack, exif_tags

JPEG_2000_MAGIC = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")


def read_image(path: Path) -> np.ndarray:
    """Read a picture: upright, grey or RGB, at the file's own depth."""
    try:
        with path.open("rb") as file:
            data = file.read(4)
            if data not in TIFF_MAGIC:  # a TIFF may be a whole film, and is read in parts
                data += file.read()
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    if data in TIFF_MAGIC:
        with closing(TiffStack(path)) as stack:
            return stack.read(0)
    image = _decode(path, data) if data else None
    if image is None or image.ndim not in (2, 3):
        raise InputError(f"{path}: not a picture that can be read")
    return image


def read_rgb(path: Path, like: Levels | None = None) -> np.ndarray:
    """Read a picture as 8-bit RGB.

    A deep picture takes the levels of a clip that it is `like`, else the usual ones.
    """
    image = read_image(path)
    if image.dtype in (np.uint8, bool):
        return Levels.of([image]).to_rgb(image)
    is_alike = like and like != Levels() and like.holds(image)
    return (like if like and is_alike else Levels.usual(Extent.of(image))).to_rgb(image)


def read_exif(path: Path) -> dict[str, object]:
    """A picture's EXIF tags. Empty if there is none, or the file cannot be read."""
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    return exif_tags(path if is_tiff else _notes(path).get("exif", b""))


def _notes(file: Path | bytes) -> dict[str, Any]:
    import imageio.v3 as iio

    try:
        return iio.immeta(file, plugin="pillow", index=0, exclude_applied=False)
    except Exception:  # each codec has its own
        return {}


def write_image(path: Path, image: np.ndarray, quality: int | None = None) -> None:
    """Write a grey or RGB picture. `cv2.imwrite` would fail silently on a bad name or full disk."""
    bgr = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    options = [cv2.IMWRITE_JPEG_QUALITY, quality] if quality else []
    path.write_bytes(cv2.imencode(path.suffix, bgr, options)[1])


def _decode(path: Path, data: bytes) -> np.ndarray | None:
    """The picture in a file's bytes, or None.

    imageio comes first, since OpenCV's readers print their complaints about a truncated file.
    """
    import imageio.v3 as iio

    try:
        shape = iio.improps(data, plugin="pillow", index=0).shape
    except Exception as error:
        if "bomb" in f"{error} {error.__cause__}":
            raise InputError(f"{path}: the picture is too large") from None
        shape = None
    if shape:
        check_size(str(path), shape[1], shape[0])
    deep_png = data.startswith(b"\x89PNG") and data[24:25] == b"\x10"
    if shape is None or deep_png or data.startswith((b"P5", b"P6", *JPEG_2000_MAGIC)):
        # Pillow would cut deep samples to 8 bits.
        image = decode_with_opencv(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
        return image if image is None or image.ndim == 2 else image[..., 2::-1]
    try:
        with iio.imopen(data, "r", plugin="pillow") as file:
            # imageio's own `rotate` mirrors a grey or palette picture along the wrong axis.
            image = file.read(index=0, mode="RGB")  # type: ignore[call-arg]
            notes = file.metadata(index=0, exclude_applied=False)
            return upright(image, notes.get("Orientation", 1))
    except MemoryError:
        raise
    except Exception:  # each codec has its own
        return None
