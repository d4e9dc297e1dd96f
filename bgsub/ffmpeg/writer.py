"""Write a video with exactly the frames and timestamps it is given."""

import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, NoReturn

import cv2
import numpy as np

from bgsub.errors import OutputError
from bgsub.ffmpeg import matroska
from bgsub.ffmpeg.limits import LONGEST_FRAME
from bgsub.ffmpeg.process import Ffmpeg, file_url
from bgsub.scene.resample import Size

SLOWEST_COPY = 10e6  # bytes a second, when an MP4 is rewritten to put its index first


def _to_yuv(rgb: np.ndarray) -> np.ndarray:
    height, width = rgb.shape[:2]
    if height % 2 or width % 2:  # 4:2:0 needs even sides
        rgb = cv2.copyMakeBorder(rgb, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    if rgb.ndim == 2:
        rgb = cv2.cvtColor(rgb, cv2.COLOR_GRAY2RGB)
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420)


class Encoding(NamedTuple):
    fourcc: bytes
    prepare: Callable[[np.ndarray], np.ndarray]
    tags: str
    options: str

    def for_planar(self, matrix: str) -> "Encoding":
        """The same for frames that come as 4:2:0 in this colour matrix, and need no conversion."""
        return self._replace(prepare=np.ascontiguousarray, tags=_COLOUR_TAGS[matrix])


_COLOUR_TAGS = {
    "bt601": "range=tv:colorspace=smpte170m",
    "bt709": "range=tv:colorspace=bt709",
    "bt2020": "range=tv:colorspace=bt2020nc",
}
# x264's quickest preset, with the three tools that save the most space for their time.
_QUICK_H264 = "-c:v libx264 -preset ultrafast -coder 1 -deblock 0:0 -8x8dct 1 -pix_fmt yuv420p"

# PNG at one bit a pixel is several times quicker than FFV1 or lossless H.264, and small.
BILEVEL = Encoding(
    b"B0W1",
    lambda mask: np.packbits(mask, axis=1),
    "range=pc",
    "-threads 1 -c:v png -compression_level 2 -pred none -pix_fmt monob -f matroska",
)
# Threads share the slices of one frame. A frame for each would cost 70 MB a thread at 4K.
BROWSER = Encoding(
    b"I420",
    _to_yuv,
    _COLOUR_TAGS["bt601"],
    "-c:v libx264 -crf 20 -preset superfast -bf 0 -thread_type slice "
    "-pix_fmt yuv420p -movflags +faststart -f mp4",
)
# For the camera's own pictures. Rate control would spend most of its bits and time on copying
# the noise of the still background; a fixed quantiser is three times as quick.
FOOTAGE = BROWSER._replace(
    options=f"{_QUICK_H264} -qp 23 -thread_type slice -movflags +faststart -f mp4"
)
# Whatever has been written can be read after a crash. It is put into the usual form when it ends.
FRAGMENTED = FOOTAGE._replace(
    options=FOOTAGE.options.replace("+faststart", "empty_moov -frag_duration 1M -flush_packets 1")
)
# A background hardly changes. At a fixed quantiser, a frame that repeats the last costs almost
# nothing, where rate control would go on refining it.
STEADY = BROWSER._replace(
    options=f"{_QUICK_H264} -qp 24 -threads 1 -g 1500 -movflags +faststart -f mp4"
)
TRANSPARENT = Encoding(
    b"RGBA",
    np.ascontiguousarray,
    "range=pc",
    "-c:v libvpx-vp9 -crf 24 -b:v 0 -deadline realtime -cpu-used 8 -lag-in-frames 0 "
    "-pix_fmt yuva420p -f webm",
)


class VideoWriter:
    """ffmpeg starts with the first frame. End with `close`, or `abort` to give the file up."""

    def __init__(
        self, path: Path, encoding: Encoding, rate: float, pixel_aspect: float = 1, threads: int = 1
    ):
        self._path, self._encoding = path, encoding
        self._rate, self._pixel_aspect, self._threads = rate, pixel_aspect, threads
        self._process: Ffmpeg | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._last_time: float | None = None
        self._cut = 0.0  # seconds taken out of pauses

    def write(self, image: np.ndarray, time: float) -> None:
        """`image` must not be changed afterwards: the same array again is not converted again."""
        if self._last is None or self._last[0] is not image:
            self._last = image, self._encoding.prepare(image)
        data, time = self._last[1], self._shortened(time)
        if self._process is None:
            if self._encoding.fourcc == b"I420":  # which may have been padded to even sides
                self._process = self._start((data.shape[1], data.shape[0] * 2 // 3))
            else:
                self._process = self._start((image.shape[1], image.shape[0]))
        if not self._process.write(matroska.frame_header(time, data.nbytes), data.data.cast("B")):
            self._fail(self._process.finish() or "ffmpeg stopped early")

    def close(self) -> None:
        if self._process:
            written = self._path.stat().st_size if self._path.exists() else 0
            if failure := self._process.finish(written / SLOWEST_COPY):
                self._fail(failure)
            self.abort()

    def abort(self) -> None:
        if self._process:
            self._process.close()
            self._process = None

    def _shortened(self, time: float) -> float:
        """An MP4 cannot hold a longer pause than `LONGEST_FRAME`."""
        if self._last_time is not None and self._encoding.options.endswith("mp4"):
            self._cut += max(time - self._last_time - LONGEST_FRAME, 0)
        self._last_time = time
        return time - self._cut

    def _start(self, size: Size) -> Ffmpeg:
        filters = f"setparams={self._encoding.tags},setsar={self._pixel_aspect}:max=10000"
        arguments = [
            *("-copyts", "-probesize", "32", "-analyzeduration", "0", "-filter_threads", "1"),
            *("-threads", "1", "-f", "matroska", "-i", "pipe:0", "-vf", filters),
            *("-fps_mode", "passthrough", "-enc_time_base", "1/90000"),
            *("-threads", str(self._threads), *self._encoding.options.split()),
            *("-y", file_url(self._path)),
        ]
        process = Ffmpeg(arguments, stdin=subprocess.PIPE)
        process.write(matroska.header(size, self._encoding.fourcc, self._rate))
        return process

    def _fail(self, cause: str) -> NoReturn:
        self.abort()
        raise OutputError(f"cannot write {self._path.name}: {cause}")
