"""`bgsub.Subtractor`: the live model behind the interface of OpenCV's subtractors."""

import os
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from bgsub.analysis.live import Live
from bgsub.errors import InputError
from bgsub.ffmpeg.limits import check_size
from bgsub.options.checks import check_number
from bgsub.options.settings import Settings
from bgsub.sources.levels import Levels
from bgsub.sources.picture import BGR, Picture
from bgsub.store.model_file import read_model, write_model


class Subtractor:
    """Stands where `cv2.createBackgroundSubtractorMOG2()` stood, and uses only past frames.

    `fps` is the rate at which frames will come, which turns `absorb` and the model's memory
    into frames. The other options are those of `Settings`.

    Notes
    -----
    Masks hold 0 and 255 only: shadows are left out, not marked 127. Whoever is in the first
    frame is background until they move. One object serves one camera, from one thread at a time.
    """

    def __init__(
        self,
        *,
        sensitivity: float = 1.0,
        min_area: int = 0,
        absorb: float | str = Settings.absorb,
        fps: float = 25.0,
    ):
        self._settings = Settings(
            sensitivity=sensitivity, min_area=min_area, absorb=absorb, fps=fps
        )
        self._live: Live | None = None
        self._layout: tuple[tuple[int, ...], str] = ((), "")
        self._levels = Levels()
        self._frames = 0

    def apply(
        self, image: np.ndarray, fgmask: np.ndarray | None = None, learningRate: float = -1
    ) -> np.ndarray:
        """The mask of the next frame: uint8, 255 for foreground. The first is empty.

        `image` is grey or colour. `fgmask`, if it has the mask's shape and type, is filled and
        returned. `learningRate` is negative for automatic, 0 to freeze the model, 1 to restart
        it from this frame, and in between the share of this frame in the background.
        """
        check_number("learningRate", learningRate, below=1 + 1e-9)
        layout = _layout_of(image)
        if self._live is None or learningRate == 1:
            check_size("the frame", image.shape[1], image.shape[0])
            self._live = Live((image.shape[1], image.shape[0]), self._settings)
            self._layout, self._levels = layout, Levels.of([image])
        elif layout != self._layout:
            raise InputError(
                "the frame has shape {} and type {}, but the model was made for {} and {}; "
                "pass learningRate=1 to start afresh".format(*layout, *self._layout)
            )
        self._live.rate = None if learningRate < 0 or learningRate == 1 else learningRate
        time = self._frames / (self._settings.fps or 25.0)
        result = self._live.step(Picture(self._frames, time, self._levels.to_rgb(image), BGR))
        assert result  # a live analysis holds nothing back
        mask = result.mask
        self._frames += learningRate != 0  # no time passes for a frozen model
        if isinstance(fgmask, np.ndarray) and fgmask.shape == mask.shape and fgmask.dtype == "u1":
            fgmask[...] = mask
            return fgmask
        return mask.copy()

    def getBackgroundImage(self) -> np.ndarray | None:
        """The background, in the frames' own layout and type; None before the first frame."""
        if self._live is None:
            return None
        shape, dtype = self._layout
        image = self._live.background(BGR)
        channels = shape[2] if len(shape) == 3 else 1
        if channels != 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY if channels == 1 else cv2.COLOR_BGR2BGRA)
        if dtype != "uint8":
            image = ((image - self._levels.offset) / self._levels.gain).astype(dtype)
        return image.reshape(shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the model and its options, so that `load` goes on with no warm-up."""
        options = {
            name: getattr(self._settings, name)
            for name in ("sensitivity", "min_area", "absorb", "fps")
        }
        facts = {"layout": self._layout, "levels": self._levels, "frames": self._frames}
        write_model(
            Path(path), {"options": options, **facts}, self._live.state() if self._live else {}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A subtractor as it was saved."""
        facts, arrays = read_model(Path(path))
        try:
            loaded = cls(**facts["options"])
            shape, dtype = facts["layout"]
            loaded._layout, loaded._levels = (tuple(shape), dtype), Levels(*facts["levels"])
            loaded._frames = int(facts["frames"])
            if shape:
                loaded._live = Live((shape[1], shape[0]), loaded._settings)
                loaded._live.restore(arrays, BGR)
        except (KeyError, ValueError, TypeError, IndexError, cv2.error):
            raise InputError(f"{path}: the model is damaged") from None
        return loaded


def _layout_of(image: np.ndarray) -> tuple[tuple[int, ...], str]:
    if not isinstance(image, np.ndarray):
        raise InputError(f"the frame must be a NumPy array, not {type(image).__name__}")
    is_picture = image.ndim == 2 or (image.ndim == 3 and image.shape[2] in (1, 3, 4))
    if not (is_picture and image.size and image.dtype.kind in "uif"):
        raise InputError(
            f"the frame is no picture: it has shape {image.shape} and type {image.dtype}"
        )
    return image.shape, image.dtype.name
