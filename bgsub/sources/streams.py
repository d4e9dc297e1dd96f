"""Inputs that can be read only once: standard input, cameras, and network streams."""

import re
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from contextlib import closing

import numpy as np

from bgsub.errors import InputError
from bgsub.ffmpeg.decoding import FRAME_OPTIONS, DecoderLog
from bgsub.ffmpeg.limits import DEFAULT_RATE, MAX_PIXELS
from bgsub.ffmpeg.process import Ffmpeg
from bgsub.options.addresses import URL, public_name, without_secrets
from bgsub.options.times import timecode
from bgsub.runtime.threads import read_ahead
from bgsub.sources.picture import Picture
from bgsub.sources.source import Source, Span, Timeline

SILENCE_SECONDS = 10.0  # longer than any camera's gap between key frames
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 8.0
BACKLOG_BYTES, BACKLOG_FRAMES = 200 << 20, 50
NETWORK_PROTOCOLS = "http,https,tcp,tls,udp,rtp,rtsp,rtsps,rtmp,rtmps,srt,crypto,httpproxy"


class Stream(Source):
    """Connects at once. A stream that drops is tried again for `reconnect` seconds."""

    def __init__(self, address: str, span: Span, threads: int, reconnect: float):
        super().__init__(public_name(address), span)
        self._address, self._threads, self._reconnect = address, threads, reconnect
        self._stopping = threading.Event()
        self._process: Ffmpeg | None = None
        self._timeline = Timeline(DEFAULT_RATE)
        self._failure: str | None = None
        self._finite = address == "-"
        self._count = 0
        self._began = 0.0  # on the monotonic clock
        self._pictures = self._receive()
        self._first = next(self._pictures, None)
        if self._first is None:
            raise InputError(f"{self.name}: no video arrived ({self._failure or 'it is empty'})")

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        depth = min(BACKLOG_FRAMES, 2 + BACKLOG_BYTES // (3 * self.size[0] * self.size[1]))
        return read_ahead(self._wanted(), depth, self.interrupt, self._drop_if_late)

    def interrupt(self) -> None:
        self._stopping.set()
        if self._process:
            self._process.kill()

    def close(self) -> None:
        self.interrupt()
        self._pictures.close()

    def _wanted(self) -> Generator[Picture, None, None]:
        picture, seen = self._first, 0
        with closing(self._pictures):
            while picture and not self.span.has_ended(picture.time):
                if self.span.has_begun(picture.time):
                    if seen % self.span.every == 0:
                        yield picture
                    seen += 1
                picture = next(self._pictures, None)

    def _drop_if_late(self, picture: Picture) -> bool:
        """A sender that runs ahead of the clock is a file, and can wait."""
        late = not self._finite and picture.time < time.monotonic() - self._began
        self.dropped += late
        return late

    def _receive(self) -> Generator[Picture, None, None]:
        yield from self._connection()
        while self._count and not self._finite and not self._stopping.is_set():
            before = self._count
            self.warn(f"the stream dropped at {timecode(self._timeline.last or 0)}; reconnecting")
            deadline, pause = time.monotonic() + self._reconnect, FIRST_RETRY_SECONDS
            while self._count == before:
                if time.monotonic() + pause > deadline:
                    self.report_damage(f"gave up reconnecting ({self._failure or 'it ended'})")
                    return
                if self._stopping.wait(pause):
                    return
                pause = min(2 * pause, LONGEST_RETRY_SECONDS)
                yield from self._connection()

    def _connection(self) -> Generator[Picture, None, None]:
        log, piped, fresh = DecoderLog("mpegts"), self._address == "-", True
        with Ffmpeg(
            self._command(),
            stdin=None if piped else subprocess.DEVNULL,
            level="info",
            listen=lambda line: self._listen(log, line),
            patience=float("inf") if piped else SILENCE_SECONDS,
        ) as process:
            self._process = process
            while not self._stopping.is_set() and process.read_line() == b"P6\n":
                width, height = map(int, process.read_line().split())
                process.read_line()
                image = np.empty((height, width, 3), np.uint8)
                if not process.read_into(image.data.cast("B")) or not (stamp := log.next()):
                    break
                if self._timeline.last is None:
                    self.size, self._began = (width, height), time.monotonic()
                    self._timeline = Timeline(self.rate)
                    self._timeline.resume(0, stamp.time)
                    self._finite |= log.has_duration
                elif fresh:  # the outage stays in the timeline
                    now = max(time.monotonic() - self._began, self._timeline.last + 1 / self.rate)
                    self._timeline.resume(now, stamp.time)
                fresh = False
                if stamp.damaged and self._finite:
                    self.report_damage(f"damaged near {timecode(round(self._timeline.last or 0))}")
                self._count += 1
                yield Picture(self._count - 1, self._timeline.place(stamp.time), image)
            if self._stopping.is_set():
                return
            failure = process.finish()
        self._failure = failure and without_secrets(failure, self._address)
        if self._finite and self._count and (failure or log.damaged):
            self.report_damage(f"cut short at {timecode(self._timeline.last or 0)}")

    def _listen(self, log: DecoderLog, line: str | None) -> None:
        if line and not self._count and (rate := re.search(r"Video: .* ([\d.]+) fps", line)):
            self.rate = float(rate[1]) or DEFAULT_RATE
        log.listen(line)

    def _command(self) -> list[str]:
        address = self._address
        if address == "-":
            options = ["-protocol_whitelist", "pipe,fd", "-i", "pipe:0"]
        elif URL.match(address):
            options = ["-protocol_whitelist", NETWORK_PROTOCOLS, "-analyzeduration", "1000000"]
            if address.lower().startswith("rtsp"):
                options += ["-rtsp_flags", "prefer_tcp"]
            options += ["-i", address]
        else:
            options = _camera_options(address.removeprefix("camera:"))
        # A camera may come back at another size.
        scale = ["-vf", "scale={}:{}".format(*self.size)] if self._count else []
        return [
            *("-max_error_rate", "1", "-max_pixels", str(MAX_PIXELS)),
            *("-threads", str(self._threads), *options),
            *("-map", "0:V:0", *scale, *FRAME_OPTIONS, "-threads", "1", "-pix_fmt", "rgb24"),
            *("-c:v", "ppm", "-flush_packets", "1", "-f", "image2pipe", "pipe:1"),
        ]


def _camera_options(device: str) -> list[str]:
    if sys.platform == "darwin":
        return ["-f", "avfoundation", "-framerate", "30", "-i", f"{device}:none"]
    if sys.platform == "win32":
        return ["-f", "dshow", "-i", f"video={device}"]
    return ["-f", "v4l2", "-i", f"/dev/video{device}" if device.isdigit() else device]
