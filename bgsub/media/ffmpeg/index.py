"""A video file's index: the number and time of each frame, and where decoding can begin.

A frame's number is its place in the index, however the frame is reached.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import InputError
from bgsub.media.ffmpeg.contents import Contents, Inspector, Listing, listed, looks_like_a_pattern
from bgsub.media.ffmpeg.inspector import BY_INDEX, OPENING_FRAMES
from bgsub.media.ffmpeg.process import LOCAL_ONLY, MAX_PIXELS, Ffmpeg, check_size, file_url
from bgsub.scene.geometry import Size

# These can be cut or joined anywhere, so they may start without a key frame and skip a counter.
STREAM_CONTAINERS = {"mpegts", "mpeg", "h264", "hevc", "mpegvideo", "m4v"}
PAUSE_SECONDS = 10.0  # a longer step in time is a pause, if the next frame bears it out
SAME_STAMP = 1e-4  # seconds
SAME_RATE = 0.01  # a stated rate that is this near the measured one is the more exact
PAUSE_FRAMES = 10  # a step that is this many times the usual is a pause
USUAL_QUANTILE = 0.9  # of the steps; the median would be too short where frames come in bursts
REORDERED_FRAMES = 4  # a stamp that goes back further is not out of order, but a new start
LONG_STEP = 1.5  # times the usual; a shorter one is that, with jitter or rounding

COARSEST_TICK = 1.05e-3  # seconds; Matroska and FLV round their stamps to the millisecond
FINEST_TICKS = 90_000  # a second, as in MPEG
STEADY_STEPS = 10  # that are all equal show the true rate; fewer may be equal by rounding
# Frames often lie exactly as far apart as the analysis waits, so the last bit of a time decides.
# Multiples of this many seconds subtract without error, wherever the clock began.
GRAIN = 2.0**-30

UNLIMITED = "1e9"  # seconds


class Landing(NamedTuple):
    """A key frame to start decoding at."""

    time: float
    number: int
    seek_to: float  # a stamp


@dataclass(frozen=True, eq=False)
class Index:
    """The stamps of a file's frames, and its key frames.

    Stamps are in seconds, as the file has them. Times count from `origin`, or go by `fps`.
    """

    stamps: np.ndarray  # of the frames from number `first` on
    keys: np.ndarray  # a row for each key frame: its number, and the stamp to seek to
    origin: float
    opening: float  # the stamp of the file's first frame; sound may begin earlier
    stamped_rate: float  # the usual frames a second
    is_steady: bool  # whether its first frames come at the `rate`, but for any that are missing
    last_lasts: float  # seconds, as the last packet claims
    is_stamped: bool  # whether the decoder gives these stamps, so that they tell frames apart
    can_seek: bool
    unshown: int  # frames at the head that refer to what is not in the file
    fps: float | None
    first: int = 0

    @property
    def rate(self) -> float:
        return self.fps or self.stamped_rate

    @property
    def frames(self) -> int:
        """The number after the last."""
        return self.first + len(self.stamps)

    @cached_property
    def times(self) -> np.ndarray:
        """Each frame's time. Where the stamps start again, frames follow on."""
        if self.fps:
            return self.steadied(np.arange(self.first, self.frames) / self.fps)
        interval = 1 / self.rate
        steps = np.diff(self.stamps, prepend=self.stamps[0])
        shifts = np.where(steps <= -REORDERED_FRAMES * interval, interval - steps, 0).cumsum()
        elapsed = self.steadied(self.stamps - self.opening + shifts)
        return np.maximum.accumulate(_in_grains(self.opening - self.origin) + elapsed)

    @property
    def end(self) -> float:
        """The time at which the last frame is over."""
        is_long = not self.fps and self.last_lasts > LONG_STEP / self.rate
        return float(self.times[-1]) + (self.last_lasts if is_long else 1 / self.rate)

    def steadied(self, elapsed: np.ndarray | float) -> np.ndarray:
        """Seconds since the first frame, in multiples of `GRAIN`.

        In a steady file, they are first moved to a whole number of frame intervals, if only
        rounding keeps them from one.
        """
        is_near = _are_whole_intervals(elapsed, self.rate) & self.is_steady
        return _in_grains(np.where(is_near, np.round(elapsed * self.rate) / self.rate, elapsed))

    def time_of(self, number: int) -> float:
        return float(self.times[number - self.first])

    def stamp_of(self, number: int) -> float:
        return float(self.stamps[number - self.first])

    def number_at(self, time: float) -> int:
        """The number of the first frame from this time on."""
        return self.first + int(np.searchsorted(self.times, time - 1e-6))

    def number_of(self, stamp: float, near: int) -> int | None:
        """The number of the frame with this stamp.

        If there are several, the one that is nearest.
        """
        if not self.is_stamped:
            return None
        place = near - self.first
        if 0 <= place < len(self.stamps) and abs(self.stamps[place] - stamp) < SAME_STAMP:
            return near
        if self.can_seek:  # so they rise
            place = int(np.searchsorted(self.stamps, stamp - SAME_STAMP))
            if place == len(self.stamps):
                return max(near, self.frames)
            return self.first + place if self.stamps[place] - stamp < SAME_STAMP else None
        same = np.flatnonzero(np.abs(self.stamps - stamp) < SAME_STAMP)
        return self.first + int(same[np.abs(same - place).argmin()]) if same.size else None

    def landing(self, time: float) -> Landing | None:
        """The last key frame up to this time, unless that is the first of the file."""
        place = bisect_left(self.keys[:, 0], self.number_at(time + 2e-6)) - 1
        if not self.can_seek or place < 0 or self.keys[place, 0] <= self.unshown:
            return None
        number = int(self.keys[place, 0])
        return Landing(self.time_of(number), number, float(self.keys[place, 1]))

    def key_spacing(self, start: float, end: float) -> float:
        """The most seconds between key frames, but for gaps that hold few of a span's frames."""
        keys = self.times[self.keys[:, 0].astype(int) - self.first]
        first, last = np.searchsorted(keys, [start, end])
        marks = [start, *keys[first:last], min(end, self.end)]
        gaps = np.diff(marks)
        order = gaps.argsort()
        frames = np.diff(np.searchsorted(self.times, marks))[order].cumsum()
        return float(gaps[order][np.argmax(frames >= USUAL_QUANTILE * frames[-1])])

    def between(self, start: float, end: float) -> "Index":
        """The part of this index that is needed to read these times.

        A day's index takes tens of megabytes.
        """
        landing = self.landing(start)
        first = landing.number if landing else self.first
        last = self.number_at(end) + 1
        numbers = self.keys[:, 0]
        keys = self.keys[(first <= numbers) & (numbers < last)]
        stamps = self.stamps[first - self.first : last - self.first]
        return replace(self, stamps=stamps, keys=keys, first=first)

    def from_first_picture(self) -> "Index":
        """This index without the frames that are `unshown`."""
        keys = self.keys - (self.unshown, 0)
        stamps = self.stamps[self.unshown :]
        opening = float(stamps[0])
        origin = min(self.origin, opening)
        keys = keys[keys[:, 0] >= 0]
        return replace(self, stamps=stamps, keys=keys, origin=origin, opening=opening, unshown=0)

    def from_zero(self) -> "Index":
        """This index with times from the first frame, and not from the start of the sound."""
        return replace(self, origin=self.opening)


def index_of(contents: Contents, listing: Listing, first_stamp: float, fps: float | None) -> Index:
    """A file's index, from the list of its packets.

    `first_stamp` is that of the first frame that the decoder gives.
    """
    stamps = _without_wild(np.array(listing.stamps or [first_stamp]))
    keys = np.array(listing.keys).reshape(-1, 2)
    steps = np.diff(stamps, prepend=-np.inf)
    firsts = np.flatnonzero(np.abs(stamps - first_stamp) < SAME_STAMP)
    is_stamped = contents.track.keeps_stamps and listing.is_stamped and firsts.size > 0
    begins_anywhere = contents.container in STREAM_CONTAINERS and keys.size > 0
    first_key = keys[0, 0] if begins_anywhere else 0
    unshown = int(firsts[0] if is_stamped else first_key)
    # A frame with no stamp of its own is given that of the packet which brings it out.
    delay = 0.0 if is_stamped else first_stamp - float(stamps[unshown])
    rate = usual_rate(steps[1:], contents.track.stated_rate)
    is_steady = bool(fps or _are_whole_intervals(stamps[:OPENING_FRAMES] - stamps[0], rate).all())
    return Index(
        stamps + delay,
        keys[steps[keys[:, 0].astype(int)] > SAME_STAMP],  # a repeated stamp marks no place
        contents.start + delay,
        float(stamps[0]) + delay,
        rate,
        is_steady,
        listing.lasts,
        is_stamped,
        is_stamped and contents.is_seekable and bool(steps.min() >= 0),
        unshown,
        fps,
    )


def _are_whole_intervals(elapsed: np.ndarray | float, rate: float) -> np.ndarray:
    return np.abs(np.round(elapsed * rate) / rate - elapsed) < min(COARSEST_TICK, 0.25 / rate)


def _in_grains(seconds: np.ndarray | float) -> np.ndarray:
    return np.ceil(seconds / GRAIN) * GRAIN


def is_pause(step: float, rate: float) -> bool:
    """Whether the recording was off between two frames that lie so many seconds apart."""
    return step > max(PAUSE_SECONDS, PAUSE_FRAMES / rate)


def _without_wild(stamps: np.ndarray) -> np.ndarray:
    """The stamps, with any single wild one put right.

    One damaged stamp must not pass for a pause, or for a new start.
    """
    before, own, after = stamps[:-2], stamps[1:-1], stamps[2:]
    is_wild = (before < after) & ((own < before) | (own > after))
    own[is_wild] = (before + after)[is_wild] / 2
    return stamps


def usual_rate(steps: np.ndarray, stated: float, slack: float = SAME_RATE) -> float:
    """The frames a second that these steps between stamps show.

    A header gives the mean, pauses included, or only the ticks of its clock.
    """
    steps = steps[steps >= 0]
    if not steps.any():
        return stated
    usual = np.quantile(steps[steps > 0], USUAL_QUANTILE, method="lower")
    steps = steps[steps <= LONG_STEP * usual]
    step = float(steps.mean())
    exact = Fraction(step).limit_denominator(FINEST_TICKS)
    if len(steps) >= STEADY_STEPS and np.allclose(steps, float(exact), rtol=1e-6, atol=0):
        return float(1 / exact)  # one missing frame would put the header's mean off
    measured = 1 / step
    return stated if abs(measured / stated - 1) < slack else measured


@dataclass(frozen=True)
class Probe(Contents):
    """What is known of a video file before it is read.

    `size` is that of the picture once it is upright and cropped.
    """

    size: Size
    pixel_aspect: float
    index: Index


def input_options(path: Path, contents: Contents) -> list[str]:
    """How to name a local file to ffmpeg, whatever it is called."""
    options = [*LOCAL_ONLY, "-max_pixels", str(MAX_PIXELS)]
    # By default ffmpeg closes a pause of over 10 s in MPEG-TS, or of 30 hours elsewhere.
    options += ["-dts_delta_threshold", UNLIMITED, "-dts_error_threshold", UNLIMITED]
    options += ["-copyts"]  # so that frames have the stamps that the index has
    if contents.has_holes:
        options += ["-fflags", BY_INDEX]
    if looks_like_a_pattern(path):
        options += ["-f", "image2", "-pattern_type", "none"]
    return [*options, "-i", file_url(path)]


def probe(
    path: Path,
    until: float = math.inf,
    fps: float | None = None,
    inspector: Inspector | None = None,
) -> Probe:
    """Inspect and index a video file.

    Raises InputError unless the file has a video track with a frame that can be decoded. The index
    reaches at least `until` that time. With `fps`, frames are timed by their numbers.
    """
    found, listing = listed(path, math.inf if fps else until, inspector)
    arguments = ["-threads", "1", *input_options(path, found), "-map", f"0:{found.track.number}"]
    arguments += ["-frames:v", "1", "-fps_mode", "passthrough", "-enc_time_base", "filter"]
    with Ffmpeg([*arguments, "-c:v", "wrapped_avframe", "-f", "framecrc", "pipe:1"]) as ffmpeg:
        lines = ffmpeg.read_some().decode().splitlines()
        failure = ffmpeg.finish()
        if ffmpeg.crashed:
            raise InputError(f"{path}: {failure}")
    # The format has lines such as `#dimensions 0: 640x480`, and then one for each frame.
    facts = dict(line[1:].split(" 0: ") for line in lines if " 0: " in line)
    frames = [line.split(",") for line in lines if not line.startswith("#")]
    if not frames:
        raise InputError(f"{path}: no frame can be decoded ({failure or 'the track is empty'})")
    width, height = map(int, facts["dimensions"].split("x"))
    check_size(str(path), width, height)
    first_stamp = float(int(frames[0][2]) * Fraction(facts["tb"]))
    return Probe(
        **vars(found),
        size=(width, height),
        pixel_aspect=float(Fraction(facts["sar"])) or 1.0,
        index=index_of(found, listing, first_stamp, fps),
    )
