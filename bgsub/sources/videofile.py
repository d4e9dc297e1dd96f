"""A video file as a stream of frames with their own numbers and times."""

import math
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.ffmpeg import process as ffmpeg
from bgsub.ffmpeg.decoding import FRAME_OPTIONS, DecoderLog
from bgsub.ffmpeg.probe import input_options, probe
from bgsub.ffmpeg.process import Ffmpeg
from bgsub.ffmpeg.seeking import Landing, find_landing
from bgsub.options.times import timecode
from bgsub.sources.levels import deep_gain
from bgsub.sources.picture import BT601, BT709, Picture
from bgsub.sources.source import Source, Span, Timeline

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
LEVEL_FRAMES = 250  # key frames looked at to find how much of its range deep footage uses
WELL_STAMPED = ("mov", "matroska")

_DEEP = re.compile(r"(9|1[0-6]|32|48|64)[lb]e$")


class _MissedLandingError(Exception):
    """A seek did not come down where the packet list said it would."""


class VideoFile(Source):
    """Frames come upright, deinterlaced, and at the first frame's size."""

    def __init__(self, path: Path, span: Span, threads: int, fps: float | None = None):
        super().__init__(str(path), span)
        self._path, self._threads, self._fps = path, threads, fps
        self._probe = found = probe(path)
        self._running: set[Ffmpeg] = set()
        self.size, self.pixel_aspect = found.size, found.pixel_aspect
        self.rate = fps or found.rate
        self.sound = path if found.has_sound and not fps else None
        if found.duration:
            seconds = min(found.duration * found.rate / self.rate, span.end) - span.start
            self.expected_frames = max(1, round(seconds * self.rate / span.every))
        self._gain = self._find_gain() if _DEEP.search(found.pixel_format) else None
        is_yuv = found.pixel_format.startswith(("yuv", "nv", "uyvy", "yuyv"))
        self._planar = is_yuv and not self._gain and not any(side % 2 for side in self.size)
        self._landing = find_landing(path, found, span.start) if span.start and not fps else None

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        try:
            yield from self._select(stride, quick_look, self._landing)
        except _MissedLandingError:
            self._landing = None
            yield from self._select(stride, quick_look, None)

    def interrupt(self) -> None:
        for process in list(self._running):
            process.kill()

    def _select(
        self, stride: int, quick_look: bool, landing: Landing | None
    ) -> Generator[Picture, None, None]:
        """Apply the span. Exact counting happens here; ffmpeg only thins a quick look."""
        first = None
        step = stride * self.span.every if stride > 1 else 1
        with closing(self._decode(step, landing, check=not quick_look)) as pictures:
            for picture in pictures:
                if self.span.has_ended(picture.time):
                    return
                if self.span.has_begun(picture.time):
                    first = picture.index if first is None else first
                    if stride > 1 or (picture.index - first) % self.span.every == 0:
                        yield picture

    def _decode(
        self, step: int, landing: Landing | None, check: bool
    ) -> Generator[Picture, None, None]:
        width, height = self.size
        shape = (height * 3 // 2, width) if self._planar else (height, width, 3)
        colours = BT709 if self._planar and self._probe.bt709 else BT601
        log = DecoderLog(self._probe.container, after_seek=landing is not None)
        timeline = Timeline(self.rate)
        base: int | None = None if landing else 0
        number, damage_time, suspect_until = -1, -math.inf, -math.inf
        command = self._command(step, landing, quick_look=not check)
        patience = ffmpeg.STALL_SECONDS * (1 + step / 100)
        with Ffmpeg(command, listen=log.listen, patience=patience) as process:
            self._running.add(process)
            while True:
                data = np.empty(shape, np.uint16 if self._gain else np.uint8)
                if not process.read_into(data.data.cast("B")) or not (stamp := log.next()):
                    break
                if base is None and landing:
                    base = landing.number_of(stamp.time)
                    if base is None or stamp.time + landing.shift > self.span.start + 1e-4:
                        raise _MissedLandingError
                    base -= stamp.number
                    timeline.resume(landing.shift, 0)
                before, before_time = number, timeline.last
                number = (base or 0) + stamp.number if step > 1 or before < 0 else before + 1
                time = timeline.place(
                    number / self._fps if self._fps else stamp.time, number - before
                )
                if stamp.suspect:
                    suspect_until = time + DAMAGE_APART_SECONDS
                gap = before_time is not None and time - before_time > 2.5 / self.rate
                lost = stamp.damaged or (gap and time <= suspect_until)
                if check and lost and self.span.has_begun(time):
                    if time > damage_time + DAMAGE_APART_SECONDS:
                        self.report_damage(f"damaged near {timecode(before_time or time)}")
                    damage_time = time
                if self._gain:
                    data = cv2.convertScaleAbs(data, alpha=self._gain)
                yield Picture(number, time, data, colours)
            failure = process.finish()
            self._running.discard(process)
            if not self._path.exists():
                raise InputError(f"{self.name}: the file vanished while it was being read")
            if process.crashed:
                raise InputError(f"{self.name}: {failure}")
        if base is None:
            raise _MissedLandingError
        if check and (failure or log.damaged):
            self.report_damage(f"cut short or damaged at {timecode(timeline.last or 0)}")

    def _command(self, step: int, landing: Landing | None, quick_look: bool) -> list[str]:
        # Everything waits for a quick look. The main read shares the cores with the analysis.
        threads = self._threads if quick_look else max(1, self._threads // 2)
        # A quick look then idles for a stretch, and would do so with eight frames queued.
        queue = ["-thread_queue_size", "1"] if quick_look else []
        filters = ["yadif=deint=interlaced"] if self._probe.interlaced else []
        due, skip = f"isnan(prev_selected_n)+gte(n-prev_selected_n,{step}-mod(selected_n,2))", []
        if step > 5 and self._probe.container.startswith(WELL_STAMPED) and not self._fps:
            # Frames that no other refers to need not be decoded; times then stand in for counts.
            skip = ["-skip_frame", "noref"]
            due += f"+gte(t-prev_selected_t,{(step - 0.5) / self.rate})"
        if step > 1:
            filters.append(f"select='{due}'")
        filters.append("scale={}:{}".format(*self.size) + ":out_range=tv" * self._planar)
        seek = []
        if landing:
            seek = ["-copyts", "-noaccurate_seek", "-seek_timestamp", "1"]
            seek += ["-ss", f"{landing.key_time:.6f}"]
        layout = "yuv420p" if self._planar else "rgb48le" if self._gain else "rgb24"
        return [
            *("-max_error_rate", "1", "-filter_threads", "1", "-threads", str(threads)),
            *seek,
            *skip,
            *input_options(self._path),
            *("-map", f"0:{self._probe.stream}", "-vf", ",".join(filters), *FRAME_OPTIONS),
            *("-threads", "1", "-pix_fmt", layout, *queue, "-f", "rawvideo", "pipe:1"),
        ]

    def _find_gain(self) -> float | None:
        """For deep footage that uses little of its range, the factor from 16 bits to 8."""
        arguments = ["-skip_frame", "nokey", *input_options(self._path)]
        arguments += ["-map", f"0:{self._probe.stream}", "-vf", "scale=128:128:flags=neighbor"]
        arguments += ["-fps_mode", "passthrough", "-frames:v", str(LEVEL_FRAMES)]
        sample, peak = np.empty((128, 128, 3), "<u2"), 0
        with Ffmpeg([*arguments, "-pix_fmt", "rgb48le", "-f", "rawvideo", "pipe:1"]) as process:
            while process.read_into(sample.data.cast("B")):
                peak = max(peak, int(sample.max()))
        return deep_gain(peak) if 0 < peak < 1 << 14 else None
