"""Pictures for people to look at."""

import base64
from collections.abc import Iterable

import cv2
import numpy as np

from bgsub.scene.geometry import Size, resample
from bgsub.tracking.records import Box

OUTLINE = (255, 64, 64)  # red, around objects
BORDER = (255, 214, 0)  # yellow, around the watched area
UNWATCHED_LIGHT = 0.45  # the brightness of what is not watched
FONT = cv2.FONT_HERSHEY_SIMPLEX
LABEL_MARGIN = 2
# Light enough to carry black digits, and distinct with the common kinds of colour blindness.
TRACK_COLOURS = ((255, 176, 0), (86, 200, 255), (60, 220, 160), (255, 130, 200), (240, 228, 66))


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
        _outline(picture, resample(mask, size) > 63, OUTLINE)  # low, or a speck would vanish
    return picture


def _outline(picture: np.ndarray, inside: np.ndarray, colour: tuple[int, int, int]) -> None:
    thickness = 3 + 2 * (picture.shape[1] // 640)
    shrunk = cv2.erode(inside.view(np.uint8), np.ones((thickness, thickness), np.uint8))
    picture[inside > shrunk] = colour


def draw_boxes(picture: np.ndarray, boxes: Iterable[Box], scale: float = 1) -> None:
    """Each object's box and number, on a picture `scale` times the frame's size."""
    weight = _line_weight(picture.shape[1])
    for box in boxes:
        left, top, width, height = (round(at * scale) for at in box.rectangle)
        corner = left - 2 * weight, top - 2 * weight
        opposite = left + width + 2 * weight, top + height + 2 * weight
        colour = track_colour(box.record.number)
        cv2.rectangle(picture, corner, opposite, colour, weight)
        draw_label(picture, str(box.record.number), corner, colour)


def draw_trails(picture: np.ndarray, boxes: Iterable[Box], scale: float = 1) -> None:
    for box in boxes:
        points = np.int32(np.array(box.record.trail) * scale)
        cv2.polylines(
            picture,
            [points],
            False,
            track_colour(box.record.number),
            _line_weight(picture.shape[1]),
            cv2.LINE_AA,
        )


def draw_caption(picture: np.ndarray, text: str) -> None:
    """Write a line in the lower left corner, since cameras put their own at the top."""
    draw_label(picture, text, (0, len(picture)), (255, 255, 255))


def track_colour(number: int | None) -> tuple[int, int, int]:
    return TRACK_COLOURS[(number or 0) % len(TRACK_COLOURS)]


def label_size(picture_width: int, text: str) -> Size:
    width, height = cv2.getTextSize(text, FONT, *_lettering(picture_width, text))[0]
    return width + 2 * LABEL_MARGIN, height + 2 * LABEL_MARGIN


def draw_label(
    picture: np.ndarray, text: str, corner: tuple[int, int], colour: tuple[int, int, int]
) -> None:
    """Write a label on the picture.

    `corner` is its lower left one. It is moved as far as it takes to stay in the picture.
    """
    scale, weight = _lettering(picture.shape[1], text)
    width, height = label_size(picture.shape[1], text)
    left = max(0, min(corner[0], picture.shape[1] - width))
    bottom = max(corner[1], height)
    cv2.rectangle(picture, (left, bottom - height), (left + width, bottom), colour, cv2.FILLED)
    start = left + LABEL_MARGIN, bottom - LABEL_MARGIN - 1
    cv2.putText(picture, text, start, FONT, scale, (0, 0, 0), weight, cv2.LINE_AA)


def _line_weight(picture_width: int) -> int:
    return 1 + picture_width // 640


def _lettering(picture_width: int, text: str) -> tuple[float, int]:
    """The font's scale and weight, such that the text fits into the picture."""
    scale = max(0.35, picture_width / 1600)
    weight = _line_weight(picture_width) // 2 or 1
    room = max(picture_width - 2 * LABEL_MARGIN, 1)
    return scale * min(1, room / cv2.getTextSize(text, FONT, scale, weight)[0][0]), weight


def under_heat(plate: np.ndarray, heat: np.ndarray) -> np.ndarray:
    """The scene in grey, coloured where `heat`, of any size, is high."""
    share = cv2.resize(np.sqrt(heat / max(heat.max(), 1)), plate.shape[1::-1])
    colours = cv2.applyColorMap(np.uint8(255 * share), cv2.COLORMAP_INFERNO)[..., ::-1]
    cover = np.minimum(3 * share, 0.7)[..., None]
    grey = 0.85 * cv2.cvtColor(plate, cv2.COLOR_RGB2GRAY)[..., None].astype(np.float32)
    return (grey * (1 - cover) + colours * cover).astype(np.uint8)


def data_url(image: np.ndarray, quality: int = 85) -> str:
    """An RGB picture as JPEG, to stand inside a page."""
    bgr = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()


def around_grey(signed: np.ndarray) -> np.ndarray:
    """A picture of S, at half its strength so that any difference fits. Mid-grey is 0."""
    return np.clip(signed / np.float32(2) + np.float32(128.5), 0, 255).astype(np.uint8)
