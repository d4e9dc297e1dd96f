"""Pictures for people to look at."""

import base64

import cv2
import numpy as np

from bgsub.scene.resample import Size, resample

OUTLINE, BORDER = (255, 64, 64), (255, 214, 0)
UNWATCHED_LIGHT = 0.45


def fitted(size: Size, width: int, pixel_aspect: float = 1) -> Size:
    """The shape that a player shows, no wider than `width`."""
    scale = min(1, width / (size[0] * pixel_aspect))
    return max(1, round(size[0] * pixel_aspect * scale)), max(1, round(size[1] * scale))


def marked(
    image: np.ndarray, size: Size, watched: np.ndarray | None, mask: np.ndarray | None = None
) -> np.ndarray:
    """A copy at `size`, with what is not watched dimmed, and the foreground outlined."""
    picture = resample(image, size).copy()
    if watched is not None:
        inside = resample(watched, size) > 127
        picture[~inside] = picture[~inside] * UNWATCHED_LIGHT
        _outline(picture, inside, BORDER)
    if mask is not None:
        _outline(picture, resample(mask, size) > 127, OUTLINE)
    return picture


def _outline(picture: np.ndarray, inside: np.ndarray, colour: tuple[int, int, int]) -> None:
    thickness = 3 + 2 * (picture.shape[1] // 640)
    shrunk = cv2.erode(inside.view(np.uint8), np.ones((thickness, thickness), np.uint8))
    picture[inside > shrunk] = colour


def data_url(image: np.ndarray, quality: int = 85) -> str:
    """An RGB picture as JPEG, to stand inside a page."""
    bgr = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()
