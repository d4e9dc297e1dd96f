"""A video file as a stream of frames with their own numbers and times."""

import copy
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Self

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
from bgsub.ffmpeg.seeking import SAME_STAMP, Index, Landing, index_of
from bgsub.ffmpeg.thinning import EVERY_FRAME, Thinning, by_count, by_time, key_frames
from bgsub.options.times import timecode
from bgsub.runtime.notices import Notices
from bgsub.sources.clock import trust
from bgsub.sources.deep_video import Video, levels_of_videos, takes_levels
from bgsub.sources.picture import MATRICES, Picture, usual_matrix
from bgsub.sources.source import RisingTimes, Source, Span

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
MANY_FRAMES = 1000  # far more than are sampled, so a quick look need not see particular ones
MANY_PIXELS = 1e9  # in all frames; decoding them a second time would take seconds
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
        self._path = path
        self._threads = threads
        self._fps = fps
        found = found or probe(path)
        self._probe = found
        self._running: set[Ffmpeg] = set()
        self.size = like.size if like else found.size
        self.pixel_aspect = found.pixel_aspect
        self.rate = fps or found.track.rate
        self.sound = path if found.has_sound and not fps else None
        self.clock = trust.of_video(path, found)
        self.expected_frames = self._frames_in(span)
        self.levels = like.levels if like else levels_of_videos([(path, found), *later], self.size)
        self._own_levels = self.levels if takes_levels(found.track) else None
        is_even = not any(side % 2 for side in self.size)
        self._planar = found.track.is_yuv and is_even and not self._own_levels
        tagged = "bt709" if found.track.is_hdr else found.track.matrix
        assumed = like._stored_matrix if like else usual_matrix(found.size)
        self._stored_matrix: str = tagged or assumed
        own_matrix = self._stored_matrix if self._planar else "bt601"
        self._matrix: str = like._matrix if like else own_matrix  # of the frames that it gives
        index = self.index(until=span.start) if span.start else None
        self._landing = index.landing(span.start) if index else None
        self.key_spacing = math.inf  # the longest time between two key frames, where that is known
        self._first_number: int | None = None  # from which every n-th frame is counted, if known

    def index(self, until: float = math.inf) -> Index | None:
        """None if the file cannot be sought in."""
        return None if self._fps else index_of(self._path, self._probe, until)

    def excerpt(
        self, span: Span, landing: Landing | None, first_number: int, key_spacing: float = math.inf
    ) -> Self:
        """A reader of its own for some of the frames. It can be sent to another process.

        `first_number` is that of this reader's first frame.
        """
        excerpt = copy.copy(self)
        excerpt.span = span
        excerpt._landing = landing
        excerpt._first_number = first_number
        excerpt.key_spacing = key_spacing
        excerpt.expected_frames = self._frames_in(span)
        excerpt.warnings = Notices(is_logged=False)
        excerpt._running = set()
        return excerpt

    def key_frames(self) -> Generator[Picture, None, None]:
        """A quick look at the span's key frames, or at some where they come thick and fast."""
        with closing(self._decode(key_frames(self.rate), self._landing, check=False)) as pictures:
            for picture in takewhile(lambda one: not self.span.has_ended(one.time), pictures):
                if self.span.has_begun(picture.time):
                    yield picture

    def can_land(self, landing: Landing) -> bool:
        """Whether a seek comes down there. If not, a reader starts from the beginning instead."""
        probing = self.excerpt(Span(landing.time), landing, landing.number)
        with (
            suppress(_MissedLandingError),
            closing(probing._decode(EVERY_FRAME, landing, check=True)) as pictures,
        ):
            return next(pictures, None) is not None
        return False

    def use_threads(self, threads: int) -> None:
        self._threads = threads

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        try:
            yield from self._select(stride, quick_look, self._landing)
        except _MissedLandingError:
            self._landing = None
            yield from self._select(stride, quick_look, None)

    def spread_frames(self, count: int) -> Generator[Picture, None, None]:
        """In a long file, the key frame before each of `count` places."""
        if not self._probe.duration or (self.expected_frames or 0) < count * SEEK_FRAMES:
            yield from super().spread_frames(count)
            return
        for time in np.arange(count) * self._probe.duration / count:
            command = self._command(EVERY_FRAME, None, quick_look=True)
            seek = ["-noaccurate_seek", "-ss", f"{time:.3f}"]
            with Ffmpeg([*seek, *command[:-1], "-frames:v", "1", command[-1]]) as process:
                for data in self._read_data(process):
                    yield self._picture(round(time * self.rate), time, data)

    def interrupt(self) -> None:
        for process in list(self._running):
            process.kill()

    def _frames_in(self, span: Span) -> int | None:
        if not self._probe.duration:
            return None
        end = min(self._probe.duration * self._probe.track.rate / self.rate, span.end)
        return max(1, round((end - span.start) * self.rate / span.every))

    def _select(
        self, stride: int, quick_look: bool, landing: Landing | None
    ) -> Generator[Picture, None, None]:
        """Apply the span. Exact counting happens here; ffmpeg only thins a quick look."""
        first = self._first_number
        thinning = self._thinning(stride * self.span.every) if stride > 1 else EVERY_FRAME
        with closing(self._decode(thinning, landing, check=not quick_look)) as pictures:
            for picture in pictures:
                if self.span.has_ended(picture.time):
                    return
                if self.span.has_begun(picture.time):
                    first = picture.index if first is None else first
                    if stride > 1 or (picture.index - first) % self.span.every == 0:
                        yield picture

    def _thinning(self, step: int) -> Thinning:
        frames = self.expected_frames or 0
        is_much = frames > MANY_FRAMES or frames * math.prod(self.size) > MANY_PIXELS
        is_thin = step > 5 or (step > 2 and is_much)
        if is_thin and self._probe.container.startswith(WELL_STAMPED) and not self._fps:
            return by_time(step, self.rate)
        return by_count(step)

    def _decode(
        self, thinning: Thinning, landing: Landing | None, check: bool
    ) -> Generator[Picture, None, None]:
        log = DecoderLog(self._probe.container, after_seek=landing is not None)
        timeline = RisingTimes(self.rate)
        base: int | None = None if landing else 0
        number = -1
        damage_time = -math.inf
        suspect_until = -math.inf
        command = self._command(thinning, landing, quick_look=not check)
        step = thinning.step
        patience = ffmpeg.STALL_SECONDS * (1 + step / 100)
        with Ffmpeg(command, listen=log.listen, patience=patience) as process:
            self._running.add(process)
            for data, stamp in without_wild_times(self._read(process, log), 1 / self.rate):
                if base is None and landing:
                    lateness = stamp.time + landing.shift - landing.time
                    if lateness < -SAME_STAMP:  # it came down on an earlier key frame
                        continue
                    if lateness > SAME_STAMP and step == 1:  # thinning may have passed over it
                        raise _MissedLandingError
                    base = landing.number - stamp.number
                    timeline.resume(landing.shift, 0)
                before = number
                before_time = timeline.last
                is_next = step == 1 and before >= 0
                number = before + 1 if is_next else (base or 0) + stamp.number
                stamped = number / self._fps if self._fps else stamp.time
                time = timeline.place(stamped, number - before)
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
        return zip(self._read_data(process), iter(log.next, None), strict=False)

    def _read_data(self, process: Ffmpeg) -> Iterator[np.ndarray]:
        """YUV4MPEG has a line before the stream, and one before each frame."""
        if self._planar:
            process.read_line()
        while not self._planar or process.read_line():
            data = self._empty_frame()
            if not process.read_into(data.data.cast("B")):
                return
            yield data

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

    def _command(self, thinning: Thinning, landing: Landing | None, quick_look: bool) -> list[str]:
        threads = max(1, self._threads // 2)  # the main read shares the cores with the analysis
        # The analysis waits for a quick look, so that gets every core. One thread more fills the
        # time in which the others wait for each other.
        if quick_look and self._threads > 1:
            threads = self._threads + 1
        # A quick look pauses after each stretch. By default it would hold eight frames meanwhile.
        queue = ["-thread_queue_size", "1"] if quick_look else []
        track = self._probe.track
        filters = [DEINTERLACE] if track.interlaced else []
        steady = []
        may_turn_interlaced = track.codec in FIELD_CODECS and not track.is_turned
        if may_turn_interlaced and min(self.size) > 4:
            # At a change of size ffmpeg would rebuild its filters, and lose the frame they hold.
            filters = ["scale={}:{}:interl=-1".format(*self._probe.size), DEINTERLACE]
            steady = ["-reinit_filter", "0"]
        filters += thinning.filters
        if self._probe.track.is_hdr:
            filters.append(TONE_MAP)
        filters.append(self._scale())
        seek = []
        if landing:
            seek = ["-copyts", "-noaccurate_seek", "-seek_timestamp", "1"]
            seek += ["-ss", f"{landing.seek_to:.6f}"]
        rgb = "rgb48le" if self._own_levels else "rgb24"
        layout = "yuv420p" if self._planar else rgb
        # ffmpeg writes YUV4MPEG straight from the frame, but first copies raw video into a packet.
        form = "yuv4mpegpipe" if self._planar else "rawvideo"
        return [
            *("-max_error_rate", "1", "-filter_threads", "1", "-threads", str(threads)),
            *seek,
            *thinning.decoder_options,
            *steady,
            *input_options(self._path),
            *("-map", f"0:{self._probe.track.number}", "-vf", ",".join(filters), *FRAME_OPTIONS),
            *("-threads", "1", "-pix_fmt", layout, *queue, "-f", form, "pipe:1"),
        ]

    def _scale(self) -> str:
        scale = "scale={}:{}".format(*self.size)
        if not self._planar or self._matrix != self._stored_matrix:
            scale += f":in_color_matrix={self._stored_matrix}"
            if self._planar:
                scale += f":out_color_matrix={self._matrix}"
        return f"{scale}:out_range=tv" if self._planar else scale
