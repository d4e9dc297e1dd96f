"""Outputs with one video frame for each frame of the input."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import cv2
import numpy as np

from bgsub.media.ffmpeg.editing import Piece, PieceWriter, join
from bgsub.media.ffmpeg.writer import BILEVEL, BROWSER, MOSTLY_STILL, TRANSPARENT, Encoding
from bgsub.outputs.base import Destination, FrameOutput, Job, PiecewiseOutput
from bgsub.outputs.drawing import around_grey, draw_boxes, draw_trails, marked
from bgsub.outputs.result import Result
from bgsub.scene.geometry import fitted, resample

PANEL_WIDTH = 1280  # three of them make the widest video that common decoders play


class VideoOutput(FrameOutput):
    encoding: ClassVar[Encoding] = BROWSER

    def __init__(self, job: Job):
        super().__init__(job)
        self._writer = job.video(self.names[0], self.encoding)
        self._first_frame: int | None = None  # of the file that is being written
        self._in_segments = job.is_continued
        self._zero = 0.0  # segments count time from their own start, as players expect

    @abstractmethod
    def draw(self, result: Result) -> np.ndarray: ...

    @staticmethod
    def revision(result: Result) -> int | None:
        """A number that frames share if they are drawn alike, which spares converting them."""
        return None

    def add(self, result: Result) -> None:
        time = self.job.source.playback_time(result.picture)
        if self._first_frame is None:
            self._first_frame = result.picture.index
            self._zero = time if self._in_segments else 0.0
        self._writer.write(self.draw(result), time - self._zero, self.revision(result))

    def end_segment(self) -> None:
        self._in_segments = True
        self.close()

    def close(self) -> None:
        self._writer.close()
        if self._in_segments and self._first_frame is not None:
            name = self.job.segment_name(self.names[0], self._first_frame)
            self.path.replace(self.job.folder / name)
            self.finished.append(name)
        self._first_frame = None

    def abort(self) -> None:
        self._writer.abort()


class PlainVideo(VideoOutput, PiecewiseOutput):
    @staticmethod
    @abstractmethod
    def draw(result: Result) -> np.ndarray: ...

    @classmethod
    def share(cls, destination: Destination) -> "_VideoShare":
        return _VideoShare(cls, destination)

    def join(self, pieces: Sequence[Piece], frames: int) -> None:
        join(pieces, self.encoding, frames, self.path)


class _VideoShare(PieceWriter):
    def __init__(self, kind: type[PlainVideo], destination: Destination):
        name = kind.names[0]
        writer = destination.video(name, kind.encoding)
        super().__init__(destination.folder / name, kind.encoding, writer)
        self._kind = kind
        self._source = destination.source

    def add(self, result: Result) -> None:
        time = self._source.playback_time(result.picture)
        self.write(self._kind.draw(result), time, self._kind.revision(result))


class Mask(PlainVideo):
    names = ("mask.mkv",)
    encoding = BILEVEL

    @staticmethod
    def draw(result: Result) -> np.ndarray:
        return result.mask

    @staticmethod
    def revision(result: Result) -> int | None:
        return result.mask_revision


class PlayableMask(Mask):
    names = ("mask.mp4",)
    encoding = BROWSER


class Background(PlainVideo):
    names = ("background.mp4",)
    encoding = MOSTLY_STILL
    needs_background = True

    @staticmethod
    def draw(result: Result) -> np.ndarray:
        return result.background

    @staticmethod
    def revision(result: Result) -> int:
        return result.backdrop.revision


class Foreground(PlainVideo):
    names = ("foreground.mp4",)

    @staticmethod
    def draw(result: Result) -> np.ndarray:
        return cv2.copyTo(result.image, result.mask)


class Sparse(PlainVideo):
    names = ("sparse.mp4",)
    needs_background = True

    @staticmethod
    def draw(result: Result) -> np.ndarray:
        return around_grey(result.sparse)


class CutoutVideo(PlainVideo):
    names = ("cutout.webm",)
    encoding = TRANSPARENT

    @staticmethod
    def draw(result: Result) -> np.ndarray:
        return cv2.merge([cv2.copyTo(result.image, result.mask), result.mask])


class Preview(VideoOutput):
    names = ("preview.mp4",)
    needs_background = True
    needs_events = True

    def draw(self, result: Result) -> np.ndarray:
        size = fitted(result.picture.size, PANEL_WIDTH)
        outlined = marked(result.image, size, self.job.watched, result.mask)
        counted = [box for box in self.job.activity.boxes if box.counts]
        for draw in (draw_trails, draw_boxes):
            draw(outlined, counted, size[0] / result.picture.size[0])
        return cv2.hconcat(
            [resample(result.image, size), resample(result.background, size), outlined]
        )
