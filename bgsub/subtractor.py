"""`bgsub.Subtractor`: the live model behind the interface of OpenCV's subtractors."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media.ffmpeg.process import check_size
from bgsub.media.levels import Levels
from bgsub.media.picture import BGR, Picture
from bgsub.options.mixture import STORED_NAMES, MixtureSettings
from bgsub.options.settings import Settings
from bgsub.options.values import check_number
from bgsub.pipeline.analysis.live import LiveAnalyser
from bgsub.scene.adapt.online import MEMORY_SECONDS
from bgsub.scene.judge.ghosts import cast_shadows
from bgsub.store.model_file import read_model, write_model

# OpenCV's defaults, which stand for bgsub's own.
MOG2_HISTORY = 500
MOG2_THRESHOLD = 16.0

DEFAULT_FPS = 25.0
MOST_SENSITIVITY = 999  # just within what `Settings` allows


class _Layout(NamedTuple):
    """The shape and type of a camera's frames."""

    shape: tuple[int, ...]
    dtype: str


_NO_LAYOUT = _Layout((), "")


class Subtractor(MixtureSettings):
    """Stands where `cv2.createBackgroundSubtractorMOG2()` stood, and uses only past frames.

    Parameters
    ----------
    history
        Scales the memory of the background and its noise: 500 is 10 s.
    varThreshold
        Scales the sensitivity by sqrt(16 / varThreshold), since it is a squared distance.
    detectShadows
        Mark shadows 127. Unlike OpenCV's, it is off by default, and masks hold 0 and 255 only.
    fps
        The rate at which frames will come, which turns seconds into frames.
    sensitivity, min_area, absorb, camera
        As in `Settings`.

    Notes
    -----
    Whoever is in the first frame is background until they move. One object serves one camera,
    from one thread at a time.
    """

    def __init__(
        self,
        history: int = MOG2_HISTORY,
        varThreshold: float = MOG2_THRESHOLD,
        detectShadows: bool = False,
        *,
        sensitivity: float = 1.0,
        min_area: int = 0,
        absorb: float | str = Settings.absorb,
        fps: float = DEFAULT_FPS,
        camera: str = Settings.camera,
    ):
        super().__init__()
        self._settings = Settings(
            sensitivity=sensitivity, min_area=min_area, absorb=absorb, fps=fps, camera=camera
        )
        self._live: LiveAnalyser | None = None
        self._layout = _NO_LAYOUT
        self._levels = Levels()
        self._frames = 0
        self._history = MOG2_HISTORY
        self._threshold = MOG2_THRESHOLD
        self.setHistory(history)
        self.setVarThreshold(varThreshold)
        self.setDetectShadows(detectShadows)

    def apply(
        self,
        image: Any,
        fgmask: Any = None,
        learningRate: Any = -1,
        *,
        knownForegroundMask: Any = None,
    ) -> Any:
        """The mask of the next frame: uint8, 255 for foreground. The first is empty.

        `image` is grey or colour; a `cv2.UMat` gives a `cv2.UMat`. `fgmask`, if it has the mask's
        shape and type, is filled and returned. `learningRate` is negative or None for automatic,
        0 to freeze the model, 1 to restart it from this frame, and in between the share of this
        frame in the background. Where `knownForegroundMask` is not 0, the mask is 255.
        """
        if isinstance(image, cv2.UMat):
            mask = self.apply(
                image.get(), None, learningRate, knownForegroundMask=knownForegroundMask
            )
            return _into(fgmask, cv2.UMat(mask))
        check_number("learningRate", learningRate, below=1 + 1e-9)
        learningRate = -1.0 if learningRate is None else float(learningRate)
        layout = _layout_of(image)
        known = _known_of(knownForegroundMask, image)
        live = self._analyser_for(image, layout, restarts=learningRate == 1)
        live.rate = learningRate if 0 <= learningRate < 1 else None
        time = self._frames / (self._settings.fps or DEFAULT_FPS)
        result = live.step(Picture(self._frames, time, self._levels.to_rgb(image), BGR))
        if learningRate != 0:  # no time passes for a frozen model
            self._frames += 1
        mask = result.mask.copy()
        if self._marks_shadows:
            shadows = cv2.resize(cast_shadows(result.reading), mask.shape[::-1])
            mask |= shadows * np.uint8(self.getShadowValue())
        if known is not None:
            mask[known] = 255
        return _into(fgmask, mask)

    def getBackgroundImage(self, backgroundImage: Any = None) -> Any:
        """The background, in the frames' own layout and type; None before the first frame.

        `backgroundImage`, if it has that shape and type, is filled and returned.
        """
        image = self._live.background(BGR) if self._live else None
        if image is None:
            return None
        shape, dtype = self._layout
        channels = shape[2] if len(shape) == 3 else 1
        if channels != 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY if channels == 1 else cv2.COLOR_BGR2BGRA)
        if dtype != "uint8":
            image = ((image - self._levels.offset) / self._levels.gain).astype(dtype)
        return _into(backgroundImage, image.reshape(shape))

    def clear(self) -> None:
        """Forget the model. The next frame may have any size."""
        self._live = None
        self._layout = _NO_LAYOUT
        self._frames = 0

    def empty(self) -> bool:
        """Always false, as OpenCV's."""
        return False

    def getDefaultName(self) -> str:
        return "bgsub.Subtractor"

    def write(self, fs: Any, name: str = "") -> None:
        """Put the settings, and not the model, into a `cv2.FileStorage` under MOG2's names."""
        if name:
            fs.startWriteStruct(name, cv2.FileNode_MAP)
        fs.write("name", self.getDefaultName())
        for key, setting in STORED_NAMES.items():
            value = getattr(self, f"get{setting}")()
            fs.write(key, int(value) if isinstance(value, bool) else value)
        if name:
            fs.endWriteStruct()

    def read(self, fn: Any) -> None:
        """Take the settings from a `cv2.FileNode` that this class or MOG2 wrote."""
        for key, setting in STORED_NAMES.items():
            node = fn.getNode(key)
            if not node.empty():
                value = int(node.real()) if node.isInt() else node.real()
                getattr(self, f"set{setting}")(value)

    def getHistory(self) -> int:
        return self._history

    def setHistory(self, history: int) -> None:
        """Set the length of the memory. As in OpenCV, 0 or less means the default."""
        check_number("history", history)
        self._history = math.ceil(history) if history and history > 0 else MOG2_HISTORY
        self._tune()

    def getVarThreshold(self) -> float:
        return self._threshold

    def setVarThreshold(self, varThreshold: float) -> None:
        """Set the threshold. As in OpenCV, 0 or less means the default."""
        check_number("varThreshold", varThreshold)
        is_given = varThreshold and varThreshold > 0
        self._threshold = float(varThreshold) if is_given else MOG2_THRESHOLD
        self._tune()

    def getDetectShadows(self) -> bool:
        return self._marks_shadows

    def setDetectShadows(self, detectShadows: bool) -> None:
        self._marks_shadows = bool(detectShadows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the model and its options, so that `load` goes on with no warm-up."""
        options = {
            name: getattr(self._settings, name)
            for name in ("sensitivity", "min_area", "absorb", "fps", "camera")
        }
        options |= {
            "history": self._history,
            "varThreshold": self._threshold,
            "detectShadows": self._marks_shadows,
        }
        facts = {
            "options": options,
            "layout": self._layout,
            "levels": self._levels,
            "frames": self._frames,
            "mixture": self._mixture,
        }
        arrays = self._live.state() if self._live else {}
        write_model(Path(path), facts, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A subtractor as it was saved."""
        facts, arrays = read_model(Path(path))
        try:
            loaded = cls(**facts["options"])
            loaded._mixture |= facts.get("mixture", {})
            shape, dtype = facts["layout"]
            loaded._frames = int(facts["frames"])
            if shape:
                live = loaded._start(_Layout(tuple(shape), dtype), Levels(*facts["levels"]))
                live.restore(arrays, BGR)
        except (KeyError, ValueError, TypeError, IndexError, cv2.error):
            raise InputError(f"{path}: the model is damaged") from None
        return loaded

    def _analyser_for(self, image: np.ndarray, layout: _Layout, restarts: bool) -> LiveAnalyser:
        if self._live is None or restarts:
            check_size("the frame", image.shape[1], image.shape[0])
            return self._start(layout, Levels.of([image]))
        if layout != self._layout:
            raise InputError(
                f"the frame has shape {layout.shape} and type {layout.dtype}, but the model was "
                f"made for {self._layout.shape} and {self._layout.dtype}; "
                "pass learningRate=1 to start afresh"
            )
        if image.dtype != np.uint8:  # to the model, wider levels are a change of exposure
            self._levels = self._levels.widened(image)
        return self._live

    def _start(self, layout: _Layout, levels: Levels) -> LiveAnalyser:
        self._layout = layout
        self._levels = levels
        height, width = layout.shape[:2]
        self._live = LiveAnalyser((width, height), self._settings)
        self._tune()
        return self._live

    def _tune(self) -> None:
        if self._live:
            sensitivity = self._settings.sensitivity * math.sqrt(MOG2_THRESHOLD / self._threshold)
            settings = replace(self._settings, sensitivity=min(sensitivity, MOST_SENSITIVITY))
            self._live.tune(settings, MEMORY_SECONDS * self._history / MOG2_HISTORY)


def _into(given: Any, result: Any) -> Any:
    """Fill an output argument as OpenCV does, if it fits."""
    if isinstance(given, cv2.UMat):
        return cv2.copyTo(result, None, given)
    are_arrays = isinstance(given, np.ndarray) and isinstance(result, np.ndarray)
    if are_arrays and (given.shape, given.dtype) == (result.shape, result.dtype):
        given[...] = result
        return given
    return result


def _known_of(given: Any, image: np.ndarray) -> np.ndarray | None:
    known = given.get() if isinstance(given, cv2.UMat) else given
    if known is None or not np.size(known):
        return None
    if np.shape(known) != image.shape[:2]:
        raise InputError(f"knownForegroundMask has shape {np.shape(known)}, not {image.shape[:2]}")
    return np.asarray(known) != 0


def _layout_of(image: np.ndarray) -> _Layout:
    if not isinstance(image, np.ndarray):
        raise InputError(f"the frame must be a NumPy array, not {type(image).__name__}")
    is_picture = image.ndim == 2 or (image.ndim == 3 and image.shape[2] in (1, 3, 4))
    if not (is_picture and image.size and image.dtype.kind in "uif"):
        raise InputError(
            f"the frame is no picture: it has shape {image.shape} and type {image.dtype}"
        )
    return _Layout(image.shape, image.dtype.name)
