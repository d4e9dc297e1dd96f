"""One connection to a stream: its ffmpeg command, and the frames that come of it."""

import math
import re
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from bgsub.ffmpeg.decoding import DEINTERLACE, FRAME_OPTIONS, DecoderLog, Stamp
from bgsub.ffmpeg.header import Header
from bgsub.ffmpeg.limits import MAX_PIXELS, check_size
from bgsub.ffmpeg.process import Ffmpeg
from bgsub.geometry.sizes import Size
from bgsub.options.addresses import URL, public_name, without_secrets
from bgsub.sources.feeds.piped import Pipe
from bgsub.sources.feeds.playlist import Lag, lag_of
from bgsub.sources.picture import MATRICES, Colours, Picture, usual_matrix

NETWORK_PROTOCOLS = "http,https,tcp,tls,udp,rtp,rtsp,rtsps,rtmp,rtmps,srt,crypto,httpproxy"
SEGMENTED = ("hls", "dash")
SEGMENT_SECONDS = 120.0  # these are silent for a whole segment at a time
TIMED_BY_ARRIVAL = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc", "m4v", "mpegvideo")
HEADER_LINES = 2000
OVERRUN_SECONDS = 1.0  # past its claimed duration, after which a stream is no file
BRIEF_ANALYSIS = ["-analyzeduration", "1000000"]  # one second, for which the first frames wait
NO_RATE_GUESS = ["-fpsprobesize", "0"]  # MJPEG's frames must not wait while their rate is guessed


class Request(NamedTuple):
    address: str
    threads: int
    silence: float  # seconds without a frame, after which the stream counts as lost
    insecure: bool
    camera_rate: float = 30.0  # macOS cameras refuse ffmpeg's default, 29.97
    size: Size | None = None  # a camera may come back at another size
    relay: str | None = None  # where to connect instead
    pipe: Pipe | None = None  # through which standard input comes

    @property
    def is_paced_pipe(self) -> bool:
        return self.pipe is not None and self.pipe.is_paced


class Connection:
    """Most facts are known only after the first frame, and `failure` after the last."""

    def __init__(self, request: Request):
        self._request = request
        self._lines = list[str]()
        self.log = DecoderLog("mpegts")
        self.header = Header("")
        self.pixel_aspect = 1.0
        self.failure: str | None = None
        self.first_arrival = 0.0
        self.first_stamp = 0.0
        self._played = 0.0
        self._claimed_end = -math.inf
        self._has_process = threading.Event()
        piped = request.address == "-"
        inherited = None if piped else subprocess.DEVNULL
        self.process = Ffmpeg(
            _command(request),
            stdin=subprocess.PIPE if request.pipe else inherited,
            level="info",
            listen=self._listen,
            # ffmpeg's own timeout comes first where there is one, and gives up the last frames.
            patience=float("inf") if piped else request.silence + 2,
        )
        self._has_process.set()
        if request.pipe:
            request.pipe.feed(self.process)

    def frames(self) -> Generator[tuple[Picture, Stamp], None, None]:
        """They come as YUV4MPEG, whose first line gives their size."""
        name = public_name(self._request.address)
        process = self.process
        fields = {word[0]: word[1:] for word in process.read_line().decode().split()[1:]}
        if "H" in fields:
            width = int(fields["W"])
            height = int(fields["H"])
            check_size(name, width, height)
            wide, high = map(int, fields.get("A", "0:0").split(":"))
            self.pixel_aspect = wide / high if wide and high else 1.0
            chroma_pixels = math.ceil(width / 2) * math.ceil(height / 2)
            colours = None
            while process.read_line().startswith(b"FRAME"):
                data = np.empty(width * height + 2 * chroma_pixels, np.uint8)
                if not process.read_into(data.data) or not (stamp := self.log.next()):
                    break
                if colours is None:
                    self._read_header(stamp)
                    colours = MATRICES[self.header.matrix or usual_matrix((width, height))]
                self._played = stamp.time - self.first_stamp
                yield _picture(data, (width, height), colours), stamp
        failure = process.finish()
        Header("\n".join(self._lines)).check_size(name)
        self.failure = failure and without_secrets(failure, self._request.address)
        if failure and self._refused_certificate and not self._request.insecure:
            self.failure = "its certificate cannot be verified; --insecure accepts it unverified"

    @property
    def is_finite(self) -> bool:
        """Whether it is a file, which ends for good and can wait for its reader."""
        if self._request.address == "-":
            return not (self.lacks_stamps and self._request.is_paced_pipe)
        return self._played <= self._claimed_end

    @property
    def is_segmented(self) -> bool:
        return self.header.container in SEGMENTED

    @property
    def lacks_stamps(self) -> bool:
        """ffmpeg then makes them up, from a rate that the camera may not keep to."""
        return self.header.container in TIMED_BY_ARRIVAL

    @property
    def needs_relay(self) -> bool:
        return self._request.insecure and self._refused_certificate

    def lag(self) -> Lag | None:
        """Of the first frame. None if it should be known, but is not."""
        if self.header.container != "hls" or self.is_finite:
            return Lag()
        opened = re.findall(r"Opening '(.*)' for reading", "\n".join(self._lines))
        return lag_of(self._request.address, self._request.insecure, opened)

    def offered_rate(self) -> float | None:
        """The frame rate of the first mode that a macOS camera listed as it refused another."""
        mode = re.search(r"\d+x\d+@\[[\d.]+ ([\d.]+)\]fps", "\n".join(self._lines))
        return float(mode[1]) if mode else None

    @property
    def _refused_certificate(self) -> bool:
        return any("certificate" in line.lower() for line in self._lines if "[error]" in line)

    def _read_header(self, first: Stamp) -> None:
        header = Header("\n".join(self._lines))
        self.header = header
        self.first_arrival = time.monotonic()
        self.first_stamp = first.time
        if header.duration and header.has_length:
            self._claimed_end = math.inf
        elif header.duration and not header.is_fragmented:
            self._claimed_end = header.duration + OVERRUN_SECONDS

    def _listen(self, line: str | None) -> None:
        if line and len(self._lines) < HEADER_LINES:
            self._lines.append(line)
            if line.startswith(tuple(f"[info] Input #0, {kind}," for kind in SEGMENTED)):
                # This runs in the log's thread, which can get here before `__init__` is done.
                self._has_process.wait()
                self.process.patience = max(self.process.patience, SEGMENT_SECONDS)
        self.log.listen(line)


def _picture(data: np.ndarray, size: Size, colours: Colours) -> Picture:
    width, height = size
    if not (width % 2 or height % 2):
        return Picture(0, 0, data.reshape(-1, width), colours)
    # Planar frames must have even sides, so this one is padded, turned into RGB, and cut back.
    luma = data[: width * height].reshape(height, width)
    luma = np.pad(luma, ((0, height % 2), (0, width % 2)), "edge")
    even = np.append(luma, data[width * height :]).reshape(-1, luma.shape[1])
    rgb = Picture(0, 0, even, colours).rgb()
    return Picture(0, 0, np.ascontiguousarray(rgb[:height, :width]))


def _command(request: Request) -> list[str]:
    address = request.relay or request.address
    if address == "-":
        options = ["-protocol_whitelist", "pipe,fd"]
        if request.is_paced_pipe:
            options += [*BRIEF_ANALYSIS, *NO_RATE_GUESS]
        if request.pipe and request.pipe.is_jpeg:  # or ffmpeg waits for a megabyte, to be sure
            options += ["-f", "mjpeg"]
        options += ["-i", "pipe:0"]
    elif url := URL.match(address):
        scheme = url[1].lower()
        timeout = str(round(request.silence * 1e6))
        options = ["-protocol_whitelist", NETWORK_PROTOCOLS, *BRIEF_ANALYSIS]
        if scheme.startswith("rtsp"):
            options += ["-rtsp_flags", "prefer_tcp", "-timeout", timeout]
        else:
            options += ["-rw_timeout", timeout]
        if scheme.startswith("http"):
            options += NO_RATE_GUESS
        if scheme in ("https", "rtsps", "rtmps"):
            options += ["-tls_verify", "0" if request.insecure else "1"]
        if request.relay:
            options += ["-http_proxy", ""]
        options += ["-i", address]
    else:
        options = _camera_options(address.removeprefix("camera:"), request.camera_rate)
    scale = "scale={}:{}:out_range=tv".format(*request.size or ("iw", "ih"))
    return [
        *("-max_error_rate", "1", "-max_pixels", str(MAX_PIXELS), "-filter_threads", "1"),
        *("-threads", str(request.threads), *options),
        *("-map", "0:V:0", "-vf", f"{DEINTERLACE},{scale}", *FRAME_OPTIONS),
        *("-threads", "1", "-pix_fmt", "yuv420p", "-flush_packets", "1"),
        *("-f", "yuv4mpegpipe", "pipe:1"),
    ]


def _camera_options(device: str, rate: float) -> list[str]:
    if sys.platform == "darwin":
        return ["-f", "avfoundation", "-framerate", f"{rate:g}", "-i", f"{device}:none"]
    if sys.platform == "win32":
        return ["-f", "dshow", "-i", f"video={device}"]
    return ["-f", "v4l2", "-i", f"/dev/video{device}" if device.isdigit() else device]
