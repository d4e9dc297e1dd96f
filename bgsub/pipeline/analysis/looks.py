"""The quick look: the frames from which models are learnt, and which a scan judges later."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgsub.media.ffmpeg.decoding import KEYS_APART
from bgsub.media.picture import Picture, Reduced
from bgsub.media.source import Recording, Source
from bgsub.media.videofile import MANY_PIXELS, beat_of
from bgsub.scene.adapt.stretches import FEWEST_SAMPLES, SAMPLES, STRETCH_SECONDS
from bgsub.scene.camera.views import LOOK_SECONDS, RECOGNISABLE, View
from bgsub.scene.judge import byte_planes, closeup
from bgsub.scene.light import is_switch
from bgsub.scene.model import working_size
from bgsub.scene.planes import brightness, quantile, tone

ALIKE_FRAMES = 4  # samples closer than this add little but time
LONGEST_STRIDE = 10  # in case the header's rate is far too high
# Key frames decode without the frames between them. They serve if they are no further apart than
# this, which still gives a stretch some forty samples.
KEY_SECONDS = 4.2
FEWEST_KEYS = 25  # in a whole clip, such as a recorder's file of a minute
SKIPPED_FRAMES = 3  # in a row are not decoded at most, where no other frame refers to them

# A stretch's looks at the working size take up to 120 MB. What does not fit counts as busy.
BACKLOG_BYTES = 160 << 20
SAME_DISTANCES = 2  # of the median; a small thing must differ by 5 times its own, and more


class Look(NamedTuple):
    """A frame, with its copy at the working size."""

    picture: Picture
    frame: Reduced

    @property
    def time(self) -> float:
        return self.picture.time


def with_copies(pictures: Generator[Picture, None, None]) -> Generator[Look, None, None]:
    with closing(pictures):
        for picture in pictures:
            yield Look(picture, picture.reduced(working_size(picture.size)))


class QuickLook:
    """Reads the frames from which a recording's stretches are planned and learnt.

    They are at most `spacing` seconds apart, as a rule.
    """

    def __init__(self, source: Source):
        self._source = source
        self._stride = _stride_for(source)
        if isinstance(source, Recording) and key_frames_serve(source):
            self._looks = self._key_frames(source)
            self.spacing = math.ceil(KEYS_APART / source.key_spacing - 1e-3) * source.key_spacing
        else:
            self._looks = with_copies(source.frames(self._stride, quick_look=True))
            beat = beat_of(source, self._stride)
            self.spacing = (
                beat.step + (self._stride > 1) * beat.skips * SKIPPED_FRAMES
            ) / source.rate

    def looks(self) -> Generator[Look, None, None]:
        with closing(self._looks) as looks:
            for look in looks:
                look.picture.forget_half()
                yield look

    def interrupt(self) -> None:
        self._source.interrupt()

    def _key_frames(self, video: Recording) -> Generator[Look, None, None]:
        """Key frames, while nothing much changes. A moving camera or a lamp needs closer looks."""
        last = None
        with closing(with_copies(video.key_frames())) as keys:
            for look in keys:
                view = View(look.frame.planes, look.time)
                if last and not _is_calm(last, view):
                    break
                last = view
                yield look
            else:
                return
        self._source = video.excerpt(replace(video.span, start=last.time))
        with closing(with_copies(self._source.frames(self._stride, quick_look=True))) as closer:
            yield from (look for look in closer if look.time > last.time)


def key_frames_serve(video: Recording) -> bool:
    """Whether key frames are samples enough, and other samples would take long to decode."""
    frames = (video.expected_frames or 0) * video.span.every
    length = frames / video.rate
    if length < STRETCH_SECONDS and frames * math.prod(video.size) < MANY_PIXELS:
        return False
    spacing = video.key_spacing
    return spacing <= KEY_SECONDS and length / max(spacing, KEYS_APART) >= FEWEST_KEYS


def _stride_for(source: Source) -> int:
    """The frames from one look to the next."""
    per_look = math.ceil(LOOK_SECONDS * source.rate / source.span.every)
    frames = source.expected_frames or 0
    # Frames that are much alike are taken only where the clip is too short to give others.
    closest = min(frames // FEWEST_SAMPLES, ALIKE_FRAMES)
    spread = max(frames // SAMPLES, closest)
    return max(1, min(spread, per_look, LONGEST_STRIDE))


def _is_calm(before: View, after: View) -> bool:
    has_switched = is_switch(brightness(before.small), brightness(after.small))
    return before.likeness(after) > RECOGNISABLE and not has_switched


class Glimpse(NamedTuple):
    """What a scan needs of a look."""

    picture: Picture  # it may have no pixels
    frame: Reduced
    half: np.ndarray | None  # only of a large frame


class _Held(NamedTuple):
    picture: Picture
    frame: Reduced
    places: np.ndarray  # the flat indices at which it differs from the one before, at half size
    values: np.ndarray  # (3, places)

    @property
    def size(self) -> int:
        return self.frame.nbytes + self.places.nbytes + self.values.nbytes


class Backlog:
    """Keeps enough of the quick look to be `pace` seconds apart, until their model is learnt.

    Of a large frame's half size it keeps only the pixels that have changed by more than noise.
    """

    def __init__(self, video: Recording, pace: float, sensitivity: float):
        self._start = video.span.start
        self._pace = pace
        self._sensitivity = sensitivity
        self._has_halves = closeup.is_worthwhile(video.size, working_size(video.size))
        self._held: deque[_Held] = deque()
        self._size = 0  # in bytes
        self._spare: Look | None = None  # the latest, which is needed only if the next is late
        self._held_at = video.span.start
        self._newest: np.ndarray | None = None  # at half size, with all that is held
        self._oldest: np.ndarray | None = None  # and with none of it

    def add(self, look: Look) -> None:
        if look.time < self._start:
            return
        is_flawed = look.picture.after_gap or look.picture.after_damage
        if self._spare and (is_flawed or look.time - self._held_at > self._pace):
            self._hold(self._spare)
        self._spare = look
        if is_flawed:
            self._hold(look)

    def since(self, time: float) -> Iterator[Glimpse]:
        """Take out the looks from this time on. Each one's `half` is valid until the next."""
        if self._spare:
            self._hold(self._spare)
        self.drop_before(time)
        while self._held:
            yield self._take()

    def drop_before(self, time: float) -> None:
        while self._held and self._held[0].picture.time < time:
            self._take()

    def _take(self) -> Glimpse:
        held = self._held.popleft()
        self._size -= held.size
        if self._oldest is not None:
            self._oldest.reshape(3, -1)[:, held.places] = held.values
        return Glimpse(held.picture, held.frame, self._oldest)

    def _hold(self, look: Look) -> None:
        self._spare = None
        self._held_at = look.time
        if self._size > BACKLOG_BYTES:
            return
        places = np.empty(0, np.int32)
        values = np.empty((3, 0), np.uint8)
        if self._has_halves:
            places, values = self._changes(look)
            look.picture.forget_half()
        self._held.append(
            _Held(look.picture.without_pixels(), look.frame.compact(), places, values)
        )
        self._size += self._held[-1].size

    def _changes(self, look: Look) -> tuple[np.ndarray, np.ndarray]:
        half = look.picture.half
        if self._newest is None:
            self._newest = half.copy()
            self._oldest = half.copy()
        distances = byte_planes.distance(half, self._newest)
        noise = SAME_DISTANCES * quantile(distances[::8, ::8], 1 / 2)
        floor = closeup.least_distance(tone(look.frame.planes[0]), self._sensitivity)
        places = np.flatnonzero(distances > floor + noise).astype(np.int32)
        values = half.reshape(3, -1)[:, places]
        self._newest.reshape(3, -1)[:, places] = values
        return places, values
