"""The paper's method on a video, with nothing added: frames to columns, and L and S back."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.matrix import to_matrix
from bgsub.media.ffmpeg.writer import BILEVEL, BROWSER
from bgsub.media.opening import open_clip
from bgsub.media.source import Source, Span
from bgsub.options.values import timecode
from bgsub.outputs.base import Destination
from bgsub.outputs.drawing import around_grey
from bgsub.rpca.decomposition import Decomposition
from bgsub.runtime.machine import available_bytes
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import usable_cores
from bgsub.scene.geometry import Size, fitted, resample
from bgsub.scene.planes import as_mask, disc, tone

# At the peak, for each entry of M. The paper's algorithms also hold a multiplier, and end with
# components that are as large as M.
AUTOMATIC_BYTES = 18
PAPER_BYTES = 52
FEWEST_FRAMES = 3  # with two, nothing says which of them shows the background
FAINTEST = 0.25  # of the picture's contrast: less in S is shade, or a codec's ringing
TIDYING = 0.02  # of the picture's width: the gaps in a mask that are closed


@dataclass(frozen=True)
class VideoMatrix:
    """A video as M.

    `matrix` has a row for each colour of each pixel, and a column for each frame.
    """

    matrix: np.ndarray
    unit: int  # the levels that an entry of 1 stands for
    size: Size
    times: list[float]
    source: Source
    progress: Progress

    @property
    def names(self) -> list[str]:
        """The names of the files that `write_result` writes."""
        return ["L.mp4", "S.mp4", "mask.mkv"]

    @property
    def notes(self) -> list[str]:
        """Notes on what could not be read."""
        return [one.removeprefix(f"{self.source.name}: ") for one in self.source.warnings]

    def write_result(self, folder: Path, result: Decomposition) -> None:
        destination = Destination(folder, self.source, usable_cores(None))
        shape = self.size[1], self.size[0], 3
        with ExitStack() as stack:
            writers = list(map(destination.video, self.names, (BROWSER, BROWSER, BILEVEL)))
            for writer in writers:
                stack.callback(writer.abort)
            for column, time in enumerate(self.times):
                low_rank = self.unit * result.low_rank[:, column].reshape(shape)
                sparse = self.unit * result.sparse[:, column].reshape(shape)
                background = np.clip(low_rank + 0.5, 0, 255).astype(np.uint8)
                pictures = background, around_grey(sparse), mask_of(sparse, background)
                for writer, picture in zip(writers, pictures, strict=True):
                    writer.write(picture, time)
                self.progress("writing", column + 1, len(self.times))
            for writer in writers:
                writer.close()


def mask_of(sparse: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Where one frame's S is plain to see, without specks and with its small gaps closed."""
    contrast = tone(cv2.cvtColor(background, cv2.COLOR_RGB2GRAY)).contrast
    mask = as_mask(np.abs(sparse).max(axis=2) > FAINTEST * contrast)
    side = 1 + 2 * max(round(TIDYING * mask.shape[1] / 2), 1)
    return cv2.morphologyEx(cv2.medianBlur(mask, 3), cv2.MORPH_CLOSE, disc(side))


def read_video(
    path: Path, span: Span, width: int | None, is_automatic: bool, progress: Progress
) -> VideoMatrix:
    """Read a span of a video into a matrix. The frames are made no wider than `width`."""
    entries = available_bytes() / (AUTOMATIC_BYTES if is_automatic else PAPER_BYTES)
    with closing(open_clip(path, span, usable_cores(None))) as source:
        size = fitted(source.size, width or source.size[0])
        expected = source.expected_frames or 0
        _check_room(source, size, expected, entries)
        frames = []
        times = []
        with closing(source.frames()) as pictures:
            for picture in pictures:
                frames.append(resample(picture.rgb(), size))
                times.append(source.playback_time(picture))
                _check_room(source, size, len(frames), entries)  # headers lie
                progress("reading", len(frames), expected)
    if len(frames) < FEWEST_FRAMES:
        raise InputError(
            f"{path}: gives {len(frames)} of the {FEWEST_FRAMES} frames that a split needs at least"
        )
    # The paper's a and its limit on mu suit entries up to 1. On larger ones, it may never converge.
    unit = 1 if is_automatic else 255
    matrix = to_matrix(frames)
    matrix /= unit
    return VideoMatrix(matrix, unit, size, times, source, progress)


def _check_room(source: Source, size: Size, frames: int, entries: float) -> None:
    """Refuse more frames than fit in so many `entries`, and say what would."""
    excess = 3 * math.prod(size) * frames / entries
    if excess <= 1:
        return
    excess *= 1.1  # so that the advice still holds when a little less is free
    span = source.span
    remedies = [
        f"--width {max(int(size[0] / math.sqrt(excess)), 1)}",
        f"--every {math.ceil(span.every * excess)}",
        f"--end {timecode(span.start + frames * source.interval / excess)}",
    ]
    raise InputError(
        f"{source.name}: {frames:,} frames of {size[0]}x{size[1]} are too large a matrix for the "
        f"free memory; give {', '.join(remedies[:-1])} or {remedies[-1]}"
    )
