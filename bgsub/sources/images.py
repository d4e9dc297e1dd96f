"""Single picture files, by any name on any system."""

import warnings
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.ffmpeg.limits import check_size
from bgsub.sources.levels import Levels


def read_image(path: Path) -> np.ndarray:
    """Upright, grey or RGB, at the file's own depth."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    image = _decode(path, data) if data else None
    if image is None or image.ndim not in (2, 3):
        raise InputError(f"{path}: not a picture that can be read")
    return image


def read_rgb(path: Path) -> np.ndarray:
    image = read_image(path)
    return Levels.of([image]).to_rgb(image)


def write_image(path: Path, image: np.ndarray) -> None:
    """Write a grey or RGB picture. `cv2.imwrite` would fail silently on a bad name or full disk."""
    bgr = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    path.write_bytes(cv2.imencode(path.suffix, bgr)[1])


def _decode(path: Path, data: bytes) -> np.ndarray | None:
    """Through imageio, whose readers refuse a truncated file in silence where OpenCV's print."""
    import imageio.v3 as iio

    is_tiff = data[:2] in (b"II", b"MM")
    try:
        with warnings.catch_warnings(action="ignore"):
            shape = iio.improps(data, plugin="pillow", index=0).shape
    except Exception as error:
        if "bomb" in f"{error} {error.__cause__}":
            raise InputError(f"{path}: the picture is too large") from None
        shape = None
    if shape:
        check_size(str(path), shape[1], shape[0])
    deep_png = data.startswith(b"\x89PNG") and data[24:25] == b"\x10"
    if shape is None or is_tiff or deep_png or data[:2] in (b"P5", b"P6"):
        # Pillow would cut deep colour to 8 bits.
        return _decode_deep(data)
    try:
        return iio.imread(data, plugin="pillow", index=0, mode="RGB", rotate=True)
    except Exception:  # each codec has its own
        return None


def _decode_deep(data: bytes) -> np.ndarray | None:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None
    return image if image is None or image.ndim == 2 else image[..., 2::-1]
