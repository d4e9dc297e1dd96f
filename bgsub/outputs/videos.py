"""Outputs with one video frame for each frame of the input."""

from abc import abstractmethod
from typing import ClassVar

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.ffmpeg.writer import BILEVEL, BROWSER, TRANSPARENT, Encoding
from bgsub.outputs.base import Job, Output
from bgsub.outputs.drawing import fitted, marked
from bgsub.scene.resample import resample

PANEL_WIDTH = 1280  # three of them make the widest video that common decoders play


class VideoOutput(Output):
    encoding: ClassVar[Encoding] = BROWSER

    def __init__(self, job: Job):
        super().__init__(job)
        self._writer = job.video(self.names[0], self.encoding)

    @abstractmethod
    def draw(self, result: Result) -> np.ndarray: ...

    def add(self, result: Result) -> None:
        self._writer.write(self.draw(result), result.picture.time)

    def close(self) -> None:
        self._writer.close()

    def abort(self) -> None:
        self._writer.abort()


class Mask(VideoOutput):
    names = ("mask.mkv",)
    encoding = BILEVEL

    def draw(self, result: Result) -> np.ndarray:
        return result.mask


class Background(VideoOutput):
    names = ("background.mp4",)
    needs_background = True

    def draw(self, result: Result) -> np.ndarray:
        return result.background


class Foreground(VideoOutput):
    names = ("foreground.mp4",)

    def draw(self, result: Result) -> np.ndarray:
        return cv2.copyTo(result.image, result.mask)


class Cutout(VideoOutput):
    names = ("cutout.webm",)
    encoding = TRANSPARENT

    def draw(self, result: Result) -> np.ndarray:
        return cv2.merge([cv2.copyTo(result.image, result.mask), result.mask])


class Preview(VideoOutput):
    names = ("preview.mp4",)
    needs_background = True

    def draw(self, result: Result) -> np.ndarray:
        size = fitted(result.picture.size, PANEL_WIDTH)
        outlined = marked(result.image, size, self.job.watched, result.mask)
        return cv2.hconcat(
            [resample(result.image, size), resample(result.background, size), outlined]
        )
