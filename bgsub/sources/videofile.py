"""A video file as a stream of frames with their own numbers and times."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgsub.errors import InputError
from bgsub.ffmpeg import process as ffmpeg
from bgsub.ffmpeg.decoding import (
    DEINTERLACE,
    FRAME_OPTIONS,
    PAUSE_SECONDS,
    STREAM_CONTAINERS,
    DecoderLog,
    Stamp,
    without_wild_times,
)
from bgsub.ffmpeg.probe import Probe, input_options, probe
from bgsub.ffmpeg.process import Ffmpeg
from bgsub.ffmpeg.seeking import Landing, find_landing
from bgsub.options.times import timecode
from bgsub.sources.clock import trust
from bgsub.sources.deep_video import Video, levels_of_videos, takes_levels
from bgsub.sources.picture import MATRICES, Picture, usual_matrix
from bgsub.sources.source import Source, Span, Timeline

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
MANY_FRAMES = 1000  # so many more than are sampled, that it does not matter which are seen
SEEK_FRAMES = 25  # a seek takes about as long as decoding this many
PAUSE_FRAMES = 10  # a pause also lasts longer than so many, which spares a time lapse
# These can turn interlaced at any frame, as a television recording does.
FIELD_CODECS = {"h264", "hevc", "mpeg2video", "mpeg4", "vc1", "dvvideo", "prores", "dnxhd", "ffv1"}
# To ordinary range. 203 nits is the reference white of HDR (ITU-R BT.2408).
TONE_MAP = (
    "format=yuv444p12le,zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,"
    "tonemap=mobius:desat=0,zscale=t=bt709:m=bt709:r=tv,format=yuv444p"
)
WELL_STAMPED = ("mov", "matroska")


class _MissedLandingError(Exception):
    """A seek did not come down where the packet list said it would."""


class VideoFile(Source):
    """Frames come upright, deinterlaced, and at the first frame's size.

    A part of a recording takes its size, colours and levels from a file that it is to be `like`.
    That file's levels hold its `later` parts too.
    """

    def __init__(
        self,
        path: Path,
        span: Span,
        threads: int,
        fps: float | None = None,
        like: "VideoFile | None" = None,
        found: Probe | None = None,
        later: Sequence[Video] = (),
    ):
        super().__init__(str(path), span)
        self._path, self._threads, self._fps = path, threads, fps
        self._probe = found = found or probe(path)
        self._running: set[Ffmpeg] = set()
        self.size, self.pixel_aspect = like.size if like else found.size, found.pixel_aspect
        self.rate = fps or found.track.rate
        self.sound = path if found.has_sound and not fps else None
        self.clock = trust.of_video(path, found)
        if found.duration:
            seconds = min(found.duration * found.track.rate / self.rate, span.end) - span.start
            self.expected_frames = max(1, round(seconds * self.rate / span.every))
        self.levels = like.levels if like else levels_of_videos([(path, found), *later], self.size)
        self._own_levels = self.levels if takes_levels(found.track) else None
        is_even = not any(side % 2 for side in self.size)
        self._planar = found.track.is_yuv and is_even and not self._own_levels
        tagged = "bt709" if found.track.is_hdr else found.track.matrix
        self._stored_matrix: str = tagged or (
            like._stored_matrix if like else usual_matrix(found.size)
        )
        self._matrix: str = (
            like._matrix if like else self._stored_matrix if self._planar else "bt601"
        )
        self._landing = find_landing(path, found, span.start) if span.start and not fps else None

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        try:
            yield from self._select(stride, quick_look, self._landing)
        except _MissedLandingError:
            self._landing = None
            yield from self._select(stride, quick_look, None)

    def glimpses(self, count: int) -> Generator[Picture, None, None]:
        """In a long file, the key frame before each of `count` places."""
        if not self._probe.duration or (self.expected_frames or 0) < count * SEEK_FRAMES:
            yield from super().glimpses(count)
            return
        for time in np.arange(count) * self._probe.duration / count:
            data, command = self._empty_frame(), self._command(1, None, quick_look=True)
            seek = ["-noaccurate_seek", "-ss", f"{time:.3f}"]
            with Ffmpeg([*seek, *command[:-1], "-frames:v", "1", command[-1]]) as process:
                if process.read_into(data.data.cast("B")):
                    yield self._picture(round(time * self.rate), time, data)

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
        log = DecoderLog(self._probe.container, after_seek=landing is not None)
        timeline = Timeline(self.rate)
        base: int | None = None if landing else 0
        number, damage_time, suspect_until = -1, -math.inf, -math.inf
        command = self._command(step, landing, quick_look=not check)
        patience = ffmpeg.STALL_SECONDS * (1 + step / 100)
        with Ffmpeg(command, listen=log.listen, patience=patience) as process:
            self._running.add(process)
            for data, stamp in without_wild_times(self._read(process, log), 1 / self.rate):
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
                is_paused = check and self._check_pause(before_time, time)
                yield replace(self._picture(number, time, data), after_gap=is_paused)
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

    def _read(self, process: Ffmpeg, log: DecoderLog) -> Iterator[tuple[np.ndarray, Stamp]]:
        while True:
            data = self._empty_frame()
            if not process.read_into(data.data.cast("B")) or not (stamp := log.next()):
                return
            yield data, stamp

    def _check_pause(self, before: float | None, time: float) -> bool:
        """In these containers, timestamps also leap where two recordings were put together."""
        if before is None or self._probe.container not in STREAM_CONTAINERS:
            return False
        is_paused = time - before > max(PAUSE_SECONDS, PAUSE_FRAMES / self.rate)
        if is_paused and self.span.has_begun(time):
            self.warn(
                f"pauses for {timecode(time - before)} at {timecode(before)}; "
                "later times include the pause"
            )
        return is_paused

    def _empty_frame(self) -> np.ndarray:
        width, height = self.size
        shape = (height * 3 // 2, width) if self._planar else (height, width, 3)
        return np.empty(shape, np.uint16 if self._own_levels else np.uint8)

    def _picture(self, number: int, time: float, data: np.ndarray) -> Picture:
        data = self._own_levels.to_rgb(data) if self._own_levels else data
        return Picture(number, time, data, MATRICES[self._matrix])

    def _command(self, step: int, landing: Landing | None, quick_look: bool) -> list[str]:
        # Everything waits for a quick look. The main read shares the cores with the analysis.
        threads = self._threads if quick_look else max(1, self._threads // 2)
        # A quick look then idles for a stretch, and would do so with eight frames queued.
        queue = ["-thread_queue_size", "1"] if quick_look else []
        filters, steady = [DEINTERLACE] * self._probe.track.interlaced, []
        if (
            self._probe.track.codec in FIELD_CODECS
            and min(self.size) > 4
            and not self._probe.track.is_turned
        ):
            # At a change of size ffmpeg would rebuild its filters, and lose the frame they hold.
            filters = ["scale={}:{}:interl=-1".format(*self._probe.size), DEINTERLACE]
            steady = ["-reinit_filter", "0"]
        due, skip = f"isnan(prev_selected_n)+gte(n-prev_selected_n,{step}-mod(selected_n,2))", []
        is_thin = step > 5 or (step > 2 and (self.expected_frames or 0) > MANY_FRAMES)
        if is_thin and self._probe.container.startswith(WELL_STAMPED) and not self._fps:
            # Frames that no other refers to need not be decoded; times then stand in for counts.
            skip = ["-skip_frame", "noref"]
            due += f"+gte(t-prev_selected_t,{(step - 0.5) / self.rate})"
        if step > 1:
            filters.append(f"select='{due}'")
        filters += [TONE_MAP] * self._probe.track.is_hdr + [self._scale()]
        seek = []
        if landing:
            seek = ["-copyts", "-noaccurate_seek", "-seek_timestamp", "1"]
            seek += ["-ss", f"{landing.key_time:.6f}"]
        layout = "yuv420p" if self._planar else "rgb48le" if self._own_levels else "rgb24"
        return [
            *("-max_error_rate", "1", "-filter_threads", "1", "-threads", str(threads)),
            *seek,
            *skip,
            *steady,
            *input_options(self._path),
            *("-map", f"0:{self._probe.track.number}", "-vf", ",".join(filters), *FRAME_OPTIONS),
            *("-threads", "1", "-pix_fmt", layout, *queue, "-f", "rawvideo", "pipe:1"),
        ]

    def _scale(self) -> str:
        scale = "scale={}:{}".format(*self.size)
        if not self._planar or self._matrix != self._stored_matrix:
            scale += f":in_color_matrix={self._stored_matrix}"
            scale += f":out_color_matrix={self._matrix}" * self._planar
        return scale + ":out_range=tv" * self._planar
