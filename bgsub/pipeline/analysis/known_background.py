"""The picture of the empty scene that a user may give."""

from os import PathLike
from pathlib import Path

import numpy as np

from bgsub.errors import SettingsError
from bgsub.media.images import read_rgb
from bgsub.media.levels import Levels
from bgsub.media.picture import Picture
from bgsub.options.settings import Settings
from bgsub.scene.sizes import Size


class KnownBackground:
    """It serves the first model alone, since it says nothing about the view after a cut."""

    def __init__(self, settings: Settings, size: Size, levels: Levels | None):
        """Reads the picture, if the settings name one, and checks it against the video's size."""
        self._image = _read(settings.background, size, levels) if settings.background else None

    def take(self, like: Picture) -> Picture | None:
        """The picture, with the time and colours of a frame. Later calls give None."""
        image = self._image
        self.discard()
        return None if image is None else Picture(like.index, like.time, image, like.colours)

    def discard(self) -> None:
        self._image = None


def _read(path: str | PathLike[str], size: Size, levels: Levels | None) -> np.ndarray:
    image = read_rgb(Path(path), levels)
    height, width = image.shape[:2]
    if (width, height) != size:
        raise SettingsError(
            f"background {path} is {width}x{height}, but the video is {size[0]}x{size[1]}"
        )
    return image
