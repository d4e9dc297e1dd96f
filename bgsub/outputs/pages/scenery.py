"""The report's pictures of the scene, and the outlines that it draws on them."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media.images import read_rgb, write_image
from bgsub.outputs.drawing import under_heat
from bgsub.scene.blob import Blob, place_of
from bgsub.scene.sizes import Size, fitted, resample
from bgsub.store.report.data import HEAT, Outline
from bgsub.tracking.observation import SILHOUETTE_WIDTH

SCENE_WIDTH = 960
ACTIVITY_WIDTH = 640
QUALITY = 85
OUTLINE_ERROR = 1.5  # pixels, which spares the steps of a slanting side


class Heat:
    """How long each place was covered."""

    def __init__(self, size: Size):
        self._frame_width = size[0]
        self._totals = np.zeros(fitted(size, SILHOUETTE_WIDTH)[::-1], np.float64)

    def add(self, rectangles: list[tuple[int, int, int, int]], small: np.ndarray | None) -> None:
        """What a silhouette shows within one frame's boxes; with none, all of each."""
        for rectangle in rectangles:
            place = place_of(rectangle, self._totals.shape[1] / self._frame_width)
            self._totals[place] += 255 if small is None else small[place]

    def save(self, folder: Path) -> float:
        """Returns the peak, which `load` needs. A root keeps the faint places in 8 bits."""
        peak = max(float(self._totals.max()), 1.0)
        write_image(folder / HEAT, cv2.convertScaleAbs(np.sqrt(self._totals / peak), alpha=255))
        return peak

    def load(self, folder: Path, peak: float) -> None:
        with suppress(InputError):
            roots = read_rgb(folder / HEAT)[..., 0].astype(np.float32) / 255
            self._totals = peak * cv2.resize(roots, self._totals.shape[::-1]).astype(float) ** 2

    def draw(self, path: Path, plate: np.ndarray) -> None:
        smaller = resample(plate, fitted(plate.shape[1::-1], ACTIVITY_WIDTH))
        write_image(path, under_heat(smaller, self._totals.astype(np.float32)), QUALITY)


def draw_background(path: Path, plate: np.ndarray, pixel_aspect: float) -> np.ndarray:
    """Returns the picture that it wrote."""
    shown = resample(plate, fitted(plate.shape[1::-1], SCENE_WIDTH, pixel_aspect))
    write_image(path, shown, QUALITY)
    return shown


def outline(area: np.ndarray, corner: tuple[int, int] = (0, 0)) -> Outline:
    lines, _ = cv2.findContours(area, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=corner)
    return [cv2.approxPolyDP(line, OUTLINE_ERROR, closed=True).ravel().tolist() for line in lines]


def outlines(zones: Mapping[str, Blob]) -> dict[str, Outline]:
    return {name: outline(zone.pixels, (zone.left, zone.top)) for name, zone in zones.items()}
