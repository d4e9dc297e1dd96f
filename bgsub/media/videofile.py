"""A video file as frames with their own numbers and times, and word of its damage and pauses."""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from bgsub.errors import InputError
from bgsub.media.clock import of_video
from bgsub.media.ffmpeg.contents import Contents, VideoTrack
from bgsub.media.ffmpeg.decoding import (
    DEINTERLACE,
    EVERY_FRAME,
    FRAME_OPTIONS,
    KEYS_APART,
    Beat,
    DecoderLog,
    Thinning,
    by_beat,
    key_frames,
    without_wild_times,
)
from bgsub.media.ffmpeg.index import (
    STREAM_CONTAINERS,
    Index,
    Landing,
    Probe,
    input_options,
    is_pause,
    probe,
)
from bgsub.media.ffmpeg.numbering import (
    MissedLandingError,
    Numbered,
    every_frame,
    some_frames,
    timed,
)
from bgsub.media.ffmpeg.process import Ffmpeg
from bgsub.media.levels import NOISE_LEVELS, SAMPLED_SIDE, Extent, Levels
from bgsub.media.picture import MATRICES, Picture, usual_matrix
from bgsub.media.source import SEEK_FRAMES, Recording, Source, Span, every_nth
from bgsub.options.values import timecode
from bgsub.runtime import children
from bgsub.scene.geometry import Size

MANY_FRAMES = 1000  # far more than are sampled, so a quick look need not see particular ones
MANY_PIXELS = 1e9  # in all frames; decoding them a second time would take seconds
# These can turn interlaced at any frame, as a television recording does.
FIELD_CODECS = {"h264", "hevc", "mpeg2video", "mpeg4", "vc1", "dvvideo", "prores", "dnxhd", "ffv1"}
# To ordinary range. 203 nits is the reference white of HDR (ITU-R BT.2408).
TONE_MAP = (
    "format=yuv444p12le,zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,"
    "tonemap=mobius:desat=0,zscale=t=bt709:m=bt709:r=tv,format=yuv444p"
)

DAMAGE_APART_SECONDS = 2.0  # closer errors are one piece of damage
LOG_LEAD = 32  # frames that may be on their way between the demuxer and the pipe
GAP_INTERVALS = 1.5  # a longer step than this lacks a frame

BRIGHT = 1 << 14  # of 16 bits: footage that reaches this needs no gain for being dim
LOOKS_A_SECOND = 5

Video = tuple[Path, Contents]


def beat_of(source: Source, stride: int) -> Beat:
    """The beat for a quick look at every `stride`-th of the frames that are wanted."""
    step = stride * source.span.every
    frames = source.expected_frames or 0
    is_much = frames > MANY_FRAMES or frames * math.prod(source.size) > MANY_PIXELS
    return Beat(step, skips=step > 5 or (step > 2 and is_much))


class VideoFile(Recording):
    """Reads a video file. Frames come upright, deinterlaced, and at the first frame's size.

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
        if not found:
            found = probe(path, span.end, fps)
            found = replace(found, index=found.index.from_first_picture())
        self._probe = found
        self._running: set[Ffmpeg] = set()
        self.size = like.size if like else found.size
        self.pixel_aspect = found.pixel_aspect
        self.rate = found.index.rate
        self.sound = path if found.has_sound and not fps else None
        self.clock = of_video(path, found)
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
        self._landing = self.index.landing(span.start)
        self.is_followed = False  # by another part, whose numbers go on from the index's last
        self.ends_in_damage = False  # as the last reader to reach the end has found

    @property
    def index(self) -> Index:
        return self._probe.index

    def _narrow_to(self, index: Index) -> None:
        self._landing = self.index.landing(self.span.start)
        self._probe = replace(self._probe, index=index)
        self._running = set()

    def key_frames(
        self, apart: float = KEYS_APART, wait: float = 0.0
    ) -> Generator[Picture, None, None]:
        return self._read(key_frames(self.index, apart, wait))

    def can_land(self, landing: Landing) -> bool:
        with (
            suppress(MissedLandingError),
            closing(self._decode(EVERY_FRAME, landing, check=False)) as pictures,
        ):
            return next(pictures, None) is not None
        return False

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        if stride > 1:
            yield from self.looks(beat_of(self, stride))
            return
        with closing(self._read(EVERY_FRAME, check=not quick_look)) as pictures:
            yield from every_nth(pictures, self.span.every, self._first_number)

    def looks(self, beat: Beat) -> Generator[Picture, None, None]:
        first = min(self.index.number_at(self.span.start), self.index.frames - 1)
        return self._read(by_beat(beat, self.index, first))

    def spread_frames(self, count: int) -> Generator[Picture, None, None]:
        """In a long file, the key frame before each of `count` places."""
        index = self.index
        if not self._probe.is_seekable or index.frames < count * SEEK_FRAMES:
            yield from super().spread_frames(count)
            return
        for number in (place * index.frames // count for place in range(count)):
            command = self._command(EVERY_FRAME, index.stamp_of(number), quick_look=True)
            with Ffmpeg([*command[:-1], "-frames:v", "1", command[-1]]) as process:
                for data in self._read_data(process):
                    yield self._picture(number, index.time_of(number), data)

    def interrupt(self) -> None:
        for process in list(self._running):
            process.kill()

    def _read(self, thinning: Thinning, check: bool = False) -> Generator[Picture, None, None]:
        try:
            yield from self._within_span(self._decode(thinning, self._landing, check))
        except MissedLandingError:
            self._landing = None
            yield from self._within_span(self._decode(thinning, None, check))

    def _within_span(
        self, pictures: Generator[Picture, None, None]
    ) -> Generator[Picture, None, None]:
        with closing(pictures):
            for picture in takewhile(lambda one: not self.span.has_ended(one.time), pictures):
                if self.span.has_begun(picture.time):
                    yield picture

    def _decode(
        self, thinning: Thinning, landing: Landing | None, check: bool
    ) -> Generator[Picture, None, None]:
        """The frames from a landing on. With `check`, it tells of damage and pauses."""
        log = DecoderLog(self._probe.container, after_seek=landing is not None)
        flaws = Flaws(self, self._probe)
        command = self._command(thinning, landing and landing.seek_to, quick_look=not check)
        patience = children.STALL_SECONDS * (1 + thinning.step / 100)
        with Ffmpeg(command, listen=log.listen, patience=patience) as process, closing(flaws):
            self._running.add(process)
            stamped = zip(self._read_data(process), iter(log.next, None), strict=False)
            decoded = without_wild_times(stamped, 1 / self.index.stamped_rate)
            if thinning is EVERY_FRAME:
                frames = every_frame(decoded, self.index, landing, self.is_followed)
            else:
                frames = some_frames(decoded, self.index)
            before = None
            for frame, time in timed(frames, self.index):
                if check:
                    flaws.add(frame, time)
                yield replace(
                    self._picture(frame.number, time, frame.data),
                    after_gap=check and before is not None and is_pause(time - before, self.rate),
                    after_damage=not check and (frame.stamp is None or frame.stamp.is_doubtful),
                )
                before = time
            failure = process.finish()
            self._running.discard(process)
            if not self._path.exists():
                raise InputError(f"{self.name}: the file vanished while it was being read")
            if process.crashed:
                raise InputError(f"{self.name}: {failure}")
            if landing and before is None:
                raise MissedLandingError
            self.ends_in_damage = bool(failure or log.damaged)
            if check and self.ends_in_damage:
                flaws.note_cut()

    def _read_data(self, process: Ffmpeg) -> Iterator[np.ndarray]:
        """Each frame's pixels. YUV4MPEG has a line before the stream, and one before each frame."""
        if self._planar:
            process.read_line()
        while not self._planar or process.read_line():
            data = self._empty_frame()
            if not process.read_into(data.data.cast("B")):
                return
            yield data

    def _empty_frame(self) -> np.ndarray:
        width, height = self.size
        shape = (height * 3 // 2, width) if self._planar else (height, width, 3)
        return np.empty(shape, np.uint16 if self._own_levels else np.uint8)

    def _picture(self, number: int, time: float, data: np.ndarray) -> Picture:
        data = self._own_levels.to_rgb(data) if self._own_levels else data
        return Picture(number, time, data, MATRICES[self._matrix])

    def _command(self, thinning: Thinning, seek_to: float | None, quick_look: bool) -> list[str]:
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
        if seek_to is not None:
            seek = ["-noaccurate_seek", "-seek_timestamp", "1", "-ss", f"{seek_to:.6f}"]
            if track.x264_build:  # the decoder must know of an old one's faults, or gives noise
                seek += ["-x264_build", str(track.x264_build)]
        rgb = "rgb48le" if self._own_levels else "rgb24"
        layout = "yuv420p" if self._planar else rgb
        # ffmpeg writes YUV4MPEG straight from the frame, but first copies raw video into a packet.
        form = "yuv4mpegpipe" if self._planar else "rawvideo"
        return [
            *("-max_error_rate", "1", "-filter_threads", "1", "-threads", str(threads)),
            *seek,
            *thinning.decoder_options,
            *steady,
            *input_options(self._path, self._probe),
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


class Flaws:
    """Is shown each frame, and warns the source of what lies in its span.

    The decoder's log runs ahead of the frames. So a complaint is dated by the frames that then
    prove missing, and only if none do by when it came.
    """

    def __init__(self, source: Source, file: Probe):
        self._source = source
        self._file = file
        self._last: float | None = None
        self._complained_at: float | None = None
        self._alert_frames = 0  # in which a gap is taken for what the log has told of
        self._damaged_at = -math.inf

    def add(self, frame: Numbered, time: float) -> None:
        index = self._file.index
        last = time if self._last is None else self._last
        if frame.number < index.unshown:
            if frame.number == 0:
                self._source.warn(
                    "its first frames cannot be decoded alone; the next one stands in"
                )
        elif frame.stamp or index.is_stamped:  # without stamps, the count is only an estimate
            self._check_damage(frame, last, time)
        if time in self._source.span:
            self._check_pause(last, time)
        self._last = time

    def note_cut(self) -> None:
        """Tell that the file ends in damage, which accounts for any complaint that is untold."""
        self._complained_at = None
        self._source.report_damage(f"cut short or damaged at {timecode(self._last or 0)}")

    def close(self) -> None:
        """Tell what is still untold, after the last frame that is read."""
        if self._complained_at is not None:
            self._note_damage(self._complained_at)

    def _check_damage(self, frame: Numbered, last: float, time: float) -> None:
        stamp = frame.stamp
        interval = 1 / self._source.rate
        if stamp and (stamp.damaged or stamp.suspect):
            self._alert_frames = LOG_LEAD
        if stamp and stamp.damaged and self._complained_at is None:
            self._complained_at = time
        if not stamp:
            self._note_damage(time)
        elif self._alert_frames and time - last > GAP_INTERVALS * interval:
            self._note_damage(last + interval)
        elif not self._alert_frames and self._complained_at is not None:
            self._note_damage(self._complained_at)
        self._alert_frames = max(self._alert_frames - 1, 0)

    def _note_damage(self, time: float) -> None:
        self._complained_at = None
        if time in self._source.span:
            if time > self._damaged_at + DAMAGE_APART_SECONDS:
                self._source.report_damage(f"damaged near {timecode(time)}")
            self._damaged_at = max(self._damaged_at, time)

    def _check_pause(self, last: float, time: float) -> None:
        """Tell of a pause.

        In these containers, timestamps also leap where two recordings were put together.
        """
        if is_pause(time - last, self._source.rate) and self._file.container in STREAM_CONTAINERS:
            self._source.warn(
                f"pauses for {timecode(time - last)} at {timecode(last)}; "
                "later times include the pause"
            )


def takes_levels(track: VideoTrack) -> bool:
    return track.bits > 8 and not track.is_hdr


def levels_of_videos(parts: Iterable[Video], size: Size) -> Levels | None:
    """One map for a recording's frames, decoded to 16 bits. None if ffmpeg's own will do.

    It reads on until that is sure, since a recording may be dark for any length of time.
    """
    extent = None
    with closing(_extents(parts, size)) as extents:
        for seen in extents:
            extent = extent.joined(seen) if extent else seen
            if extent.most >= BRIGHT and Levels.holding(extent) == Levels.usual(extent):
                return None
    return extent and Levels.holding(extent)


def _extents(parts: Iterable[Video], size: Size) -> Generator[Extent, None, None]:
    width, height = (min(side, SAMPLED_SIDE) for side in size)
    look = np.empty((height, width, 3), "<u2")
    for path, contents in parts:
        if not takes_levels(contents.track):
            continue
        step = 2.0 ** (16 - contents.track.bits)  # which must not grow beyond one grey level
        with Ffmpeg(_command(path, contents, width, height)) as process:
            while process.read_into(look.data.cast("B")):
                seen = Extent.of(look)
                yield seen._replace(noise=max(seen.noise, NOISE_LEVELS * step))


def _command(path: Path, contents: Contents, width: int, height: int) -> list[str]:
    track = contents.track
    stride = max(1, round(track.stated_rate / LOOKS_A_SECOND))
    filters = f"select='not(mod(n,{stride}))',scale={width}:{height}:flags=neighbor"
    return [
        *input_options(path, contents),
        *("-map", f"0:{track.number}", "-vf", filters, "-fps_mode", "passthrough"),
        *("-pix_fmt", "rgb48le", "-f", "rawvideo", "pipe:1"),
    ]
