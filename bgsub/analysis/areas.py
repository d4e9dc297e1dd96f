"""Turn regions, ignored areas and zones into masks of the picture."""

import os
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import SettingsError
from bgsub.geometry.sizes import Size
from bgsub.options.settings import Settings, zones
from bgsub.options.shapes import Shape
from bgsub.sources.images import read_rgb

SUBPIXEL_BITS = 4


def watched_area(
    settings: Settings, name: str, size: Size, pixel_aspect: float
) -> np.ndarray | None:
    """0 or 255 for each stored pixel; None if the whole picture is watched."""
    if not (settings.region or settings.ignore):
        return None
    shown = (round(size[0] * pixel_aspect), size[1])
    area = np.full(size[::-1], 0 if settings.region else 255, np.uint8)
    for option, value in (("region", 255), ("ignore", 0)):
        for shape in getattr(settings, option):
            area[_draw(shape, f"{name}: {option}", size, shown)] = value
    if not area.any():
        raise SettingsError(f"{name}: region and ignore leave nothing of the picture to watch")
    return area


def zone_areas(
    settings: Settings, name: str, size: Size, pixel_aspect: float
) -> dict[str, np.ndarray]:
    """For each zone, 0 or 255 for each stored pixel."""
    shown = (round(size[0] * pixel_aspect), size[1])
    return {
        zone: _draw(shape, f"{name}: zone {zone!r}", size, shown) * np.uint8(255)
        for zone, shape in zones(settings).items()
    }


def _draw(shape: Shape, label: str, size: Size, shown: Size) -> np.ndarray:
    if isinstance(shape, str | os.PathLike):
        picture = read_rgb(Path(shape)).max(axis=2)
        if picture.shape[::-1] not in (size, shown):
            found = "{}x{}".format(*picture.shape[::-1])
            raise SettingsError(
                f"{label} {shape} is {found}, but the video is {shown[0]}x{shown[1]}"
            )
        return cv2.resize(picture, size, interpolation=cv2.INTER_NEAREST) > picture.max() // 2
    points = np.reshape(shape, (-1, 2)).astype(float)
    label += " " + ",".join(f"{at:g}" for at in points.ravel())
    if len(points) == 2:
        points[1] += points[0]
    if (points < 0).any() or (points > shown).any():
        raise SettingsError(f"{label} reaches outside the {shown[0]}x{shown[1]} picture")
    points[:, 0] *= size[0] / shown[0]
    drawn = np.zeros(size[::-1], np.uint8)
    if len(points) == 2:
        (left, top), (right, bottom) = np.rint(points).astype(int)
        drawn[top:bottom, left:right] = 1
    else:
        cv2.fillPoly(drawn, [np.int32(points * 2**SUBPIXEL_BITS)], 1, shift=SUBPIXEL_BITS)
    return drawn > 0
