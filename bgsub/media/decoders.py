"""What the readers of stills share."""

import threading

import cv2
import numpy as np

from bgsub.errors import is_out_of_memory

_LOG_LEVEL = threading.Lock()  # OpenCV has one level for all threads


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    """The picture, turned the right way up.

    `orientation` is the tag of TIFF and EXIF, from 1 to 8.
    """
    if orientation in (5, 6, 7, 8):
        image = image.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        image = image[::-1]
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    return image


def decode_with_opencv(data: bytes, flags: int) -> np.ndarray | None:
    """Decode a picture file in OpenCV's order of colours, quietly. None if it cannot."""
    logging = getattr(cv2.utils, "logging", cv2)  # where it is depends on the version
    with _LOG_LEVEL:
        level = logging.setLogLevel(0)
        try:
            return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
        except cv2.error as error:
            if is_out_of_memory(error):
                raise
            return None
        finally:
            logging.setLogLevel(level)
