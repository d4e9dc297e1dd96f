"""Turn regions, ignored areas and zones into masks of the picture."""

import os
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import SettingsError, quoted
from bgsub.media.images import read_rgb
from bgsub.options.settings import Settings, zones
from bgsub.options.shapes import Shape
from bgsub.scene.blob import Blob
from bgsub.scene.geometry import Size
from bgsub.scene.planes import as_mask

SUBPIXEL_BITS = 4  # with which OpenCV places a polygon's corners


def watched_area(
    settings: Settings, name: str, size: Size, pixel_aspect: float
) -> np.ndarray | None:
    """0 or 255 for each stored pixel; None if the whole picture is watched."""
    if not (settings.region or settings.ignore):
        return None
    shown = (round(size[0] * pixel_aspect), size[1])
    area = np.full(size[::-1], 0 if settings.region else 255, np.uint8)
    for shape in settings.region:
        area[_draw(shape, f"{name}: region", size, shown)] = 255
    for shape in settings.ignore:
        area[_draw(shape, f"{name}: ignore", size, shown)] = 0
    if not area.any():
        raise SettingsError(f"{name}: region and ignore leave nothing of the picture to watch")
    return area


def zone_areas(settings: Settings, name: str, size: Size, pixel_aspect: float) -> dict[str, Blob]:
    """Each zone's stored pixels, without the rest of the picture."""
    shown = (round(size[0] * pixel_aspect), size[1])
    areas = {}
    for zone, shape in zones(settings).items():
        label = f"{name}: zone {quoted(zone)}"
        area = Blob.cropped(0, 0, as_mask(_draw(shape, label, size, shown)))
        if not area.pixels.size:
            raise SettingsError(f"{label} covers no pixel")
        areas[zone] = replace(area, pixels=area.pixels.copy())  # a view would hold the whole frame
    return areas


def _draw(shape: Shape, label: str, size: Size, shown: Size) -> np.ndarray:
    """True inside a shape that is given in the `shown` size's pixels. `label` is for errors."""
    if isinstance(shape, str | os.PathLike):
        return _read_mask(os.fspath(shape), label, size, shown)
    points = np.reshape(shape, (-1, 2)).astype(float)
    label += " " + ",".join(f"{at:g}" for at in points.ravel())
    is_rectangle = len(points) == 2
    if is_rectangle:
        points[1] += points[0]  # from its width and height to its far corner
    if (points < 0).any() or (points > shown).any():
        raise SettingsError(f"{label} reaches outside the {shown[0]}x{shown[1]} picture")
    points[:, 0] *= size[0] / shown[0]
    drawn = np.zeros(size[::-1], np.uint8)
    if is_rectangle:
        (left, top), (right, bottom) = np.rint(points).astype(int)
        drawn[top:bottom, left:right] = 1
    else:
        cv2.fillPoly(drawn, [np.int32(points * 2**SUBPIXEL_BITS)], 1, shift=SUBPIXEL_BITS)
    return drawn > 0


def _read_mask(path: str, label: str, size: Size, shown: Size) -> np.ndarray:
    """True where a picture is brighter than half of its brightest."""
    picture = read_rgb(Path(path)).max(axis=2)
    height, width = picture.shape
    if (width, height) not in (size, shown):
        raise SettingsError(
            f"{label} {path} is {width}x{height}, but the video is {shown[0]}x{shown[1]}"
        )
    return cv2.resize(picture, size, interpolation=cv2.INTER_NEAREST) > picture.max() // 2
