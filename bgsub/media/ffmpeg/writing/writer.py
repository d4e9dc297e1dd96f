"""Write a video with exactly the frames and timestamps it is given."""

import subprocess
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from bgsub.errors import OutputError
from bgsub.media.ffmpeg.limits import LONGEST_FRAME
from bgsub.media.ffmpeg.process import Ffmpeg, file_url
from bgsub.media.ffmpeg.writing import matroska, packets
from bgsub.scene.sizes import Size

SLOWEST_COPY = 10e6  # bytes a second, when an MP4 is rewritten to put its index first


class Encoding(NamedTuple):
    packing: packets.Packing
    tags: str | None  # None if the packets are stored as they are
    options: str

    @property
    def is_mp4(self) -> bool:
        return self.options.endswith("mp4")

    def for_planar(self, matrix: str) -> "Encoding":
        """The same for frames that come as 4:2:0 in this colour matrix, and need no conversion."""
        return self._replace(packing=packets.PLANAR, tags=_COLOUR_TAGS[matrix])


_COLOUR_TAGS = {
    "bt601": "range=tv:colorspace=smpte170m",
    "bt709": "range=tv:colorspace=bt709",
    "bt2020": "range=tv:colorspace=bt2020nc",
}
# x264's quickest preset, with the three tools that save the most space for their time.
_QUICK_H264 = "-c:v libx264 -preset ultrafast -coder 1 -deblock 0:0 -8x8dct 1 -pix_fmt yuv420p"

# PNG at one bit a pixel is several times quicker than FFV1 or lossless H.264, and small.
BILEVEL = Encoding(packets.PNG, None, "-c:v copy -color_range pc -f matroska")
# Threads share the slices of one frame. A frame for each would cost 70 MB a thread at 4K.
BROWSER = Encoding(
    packets.YUV,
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
MOSTLY_STILL = BROWSER._replace(
    packing=packets.REPEATING_YUV,
    options=f"{_QUICK_H264} -qp 24 -threads 1 -g 1500 -movflags +faststart -f mp4",
)
TRANSPARENT = Encoding(
    packets.RGBA,
    "range=pc",
    "-c:v libvpx-vp9 -crf 24 -b:v 0 -deadline realtime -cpu-used 8 -lag-in-frames 0 "
    "-pix_fmt yuva420p -f webm",
)


class VideoWriter:
    """ffmpeg starts with the first frame. End with `close`, or `abort` to give the file up."""

    def __init__(
        self, path: Path, encoding: Encoding, rate: float, pixel_aspect: float = 1, threads: int = 1
    ):
        self._path = path
        self._encoding = encoding
        self._rate = rate
        self._pixel_aspect = pixel_aspect
        self._threads = threads
        self._process: Ffmpeg | None = None
        self._last: tuple[int | None, packets.Packet] | None = None  # with its revision
        self._last_time: float | None = None
        self.cut = 0.0  # seconds taken out of pauses

    def write(self, image: np.ndarray, time: float, revision: int | None = None) -> None:
        """Add a frame. One with the `revision` of the last is the same, and is not packed again."""
        packing = self._encoding.packing
        if self._process and self._last and revision is not None and revision == self._last[0]:
            packet = packing.again or self._last[1]
        else:
            packet = packing.pack(image)
            self._last = revision, packet
        self._process = self._process or self._start(self._size_of(image))
        header = matroska.frame_header(self._shortened(time), sum(map(len, packet)))
        if not self._process.write(header, *packet):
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
        if self._last_time is not None and self._encoding.is_mp4:
            self.cut += max(time - self._last_time - LONGEST_FRAME, 0)
        self._last_time = time
        return time - self.cut

    def _size_of(self, image: np.ndarray) -> Size:
        height, width = image.shape[:2]
        if self._encoding.packing is packets.PLANAR:
            return width, height * 2 // 3
        if self._encoding.packing.has_even_sides:
            return width + width % 2, height + height % 2
        return width, height

    def _start(self, size: Size) -> Ffmpeg:
        packing, tags, options = self._encoding
        shaping = []
        if tags:
            shaping += ["-vf", f"setparams={tags}"]
            shaping += ["-fps_mode", "passthrough", "-enc_time_base", "1/90000"]
        arguments = [
            *("-copyts", "-probesize", "32", "-analyzeduration", "0", "-filter_threads", "1"),
            *("-threads", "1", "-f", "matroska", "-c:v", packing.codec, "-i", "pipe:0", *shaping),
            *("-threads", str(self._threads), *options.split()),
            *("-y", file_url(self._path)),
        ]
        process = Ffmpeg(arguments, stdin=subprocess.PIPE)
        process.write(matroska.header(size, packing.fourcc, self._rate, self._pixel_aspect))
        return process

    def _fail(self, cause: str) -> NoReturn:
        self.abort()
        raise OutputError(f"cannot write {self._path.name}: {cause}")
