"""The quick look: the frames from which models are learnt, and which a scan judges later."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from bgsub.media.ffmpeg.decoding import KEYS_APART
from bgsub.media.picture import Picture, Reduced
from bgsub.media.source import Recording, Source
from bgsub.media.videofile import MANY_PIXELS, beat_of
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.stretches import FEWEST_SAMPLES, SAMPLES, STRETCH_SECONDS, Timed
from bgsub.scene.camera.views import LOOK_SECONDS, RECOGNISABLE, STEADY, View
from bgsub.scene.judge import byte_planes, closeup
from bgsub.scene.light import is_switch
from bgsub.scene.model import working_size
from bgsub.scene.planes import brightness, quantile, tone
from bgsub.tracking.verdict import TIME_SLACK

ALIKE_FRAMES = 4  # samples closer than this add little but time
LONGEST_STRIDE = 10  # in case the header's rate is far too high
# Key frames decode without the frames between them. They serve if they are no further apart than
# this, which still gives a stretch some forty samples.
KEY_SECONDS = 4.2
FEWEST_KEYS = 25  # in a whole clip, such as a recorder's file of a minute
CALM_SECONDS = 6.0  # after a change, until they serve again; by then a camera is known to rest
SKIPPED_FRAMES = 3  # in a row are not decoded at most, where no other frame refers to them
LOOKS_AHEAD = 2  # that are decoded while the planner works

# A stretch's looks at the working size take up to 120 MB. What does not fit counts as busy.
BACKLOG_BYTES = 160 << 20
SAME_DISTANCES = 2  # of the median; a small thing must differ by 5 times its own, and more


class Glimpse(NamedTuple):
    """What a scan needs of a look."""

    picture: Picture  # it may have no pixels
    frame: Reduced
    half: np.ndarray | None  # only of a large frame


class Look(NamedTuple):
    """A frame, with its copy at the working size."""

    picture: Picture
    frame: Reduced

    @property
    def time(self) -> float:
        return self.picture.time

    def glimpse(self) -> Glimpse:
        size = self.picture.size
        is_large = closeup.is_worthwhile(size, working_size(size))
        return Glimpse(self.picture, self.frame, self.picture.half if is_large else None)


def with_copies(pictures: Generator[Picture, None, None]) -> Generator[Look, None, None]:
    with closing(pictures):
        for picture in pictures:
            yield Look(picture, picture.reduced(working_size(picture.size)))


class QuickLook:
    """Reads the frames from which a recording's stretches are planned and learnt.

    They are key frames if those serve, as `keys_serve` says, and as a rule at most `spacing`
    seconds apart. A scan may give it a `backlog` to fill.
    """

    def __init__(self, source: Source, keys_serve: bool):
        self.source = source
        self.backlog: Backlog | None = None
        self._reader = source
        self._stride = _stride_for(source)
        self._keys_serve = keys_serve
        if keys_serve:
            self._looks = self._mostly_keys(cast(Recording, source))
            self.spacing = spacing_of_keys(cast(Recording, source))
        else:
            self._looks = with_copies(source.frames(self._stride, quick_look=True))
            beat = beat_of(source, self._stride)
            skipped = SKIPPED_FRAMES if beat.skips and self._stride > 1 else 0
            self.spacing = (beat.step + skipped) / source.rate

    def looks(self) -> Generator[Look, None, None]:
        with closing(read_ahead(self._with_glimpses(), LOOKS_AHEAD, self._interrupt)) as looks:
            for look, glimpse in looks:
                if self.backlog and glimpse:
                    self.backlog.add(glimpse)
                yield look

    def evened(self, samples: list[Timed[np.ndarray]]) -> list[Timed[np.ndarray]]:
        """A fixed view's samples, without the closer looks that would outvote the key frames."""
        if not self._keys_serve:
            return samples
        kept = samples[:1]
        for sample in samples:
            if sample.time - kept[-1].time >= KEYS_APART - TIME_SLACK:
                kept.append(sample)
        return kept if len(kept) >= FEWEST_KEYS else samples

    def _with_glimpses(self) -> Generator[tuple[Look, Glimpse | None], None, None]:
        with closing(self._looks) as looks:
            for look in looks:
                glimpse = look.glimpse() if self.backlog else None
                # Before the next frame is read, or it leaves a hole between frames that are kept.
                look.picture.forget_half()
                yield look, glimpse

    def _interrupt(self) -> None:
        self._reader.interrupt()

    def _mostly_keys(self, video: Recording) -> Generator[Look, None, None]:
        """Key frames while nothing much changes, and closer looks at a lamp or a moving camera."""
        last = yield from self._while_calm(video, None)
        while last:
            last = yield from self._until_calm(self._rest_of(video, last), last)
            if last:
                last = yield from self._while_calm(self._rest_of(video, last), last)

    def _rest_of(self, video: Recording, last: View) -> Recording:
        self._reader = video.excerpt(replace(video.span, start=last.time))
        return self._reader

    def _while_calm(
        self, video: Recording, last: View | None
    ) -> Generator[Look, None, View | None]:
        """The key frames after the `last` view. Returns the one before a change, if one comes."""
        with closing(with_copies(video.key_frames())) as keys:
            for look in keys:
                view = View(look.frame.planes, look.time)
                if last and not _is_calm(last, view, RECOGNISABLE):
                    return last
                if not last or view.time > last.time:
                    last = view
                    yield look
        return None

    def _until_calm(self, video: Recording, last: View) -> Generator[Look, None, View | None]:
        """Closer looks after the `last` view. Returns the one by which it has long held still."""
        since = last
        with closing(with_copies(video.frames(self._stride, quick_look=True))) as looks:
            for look in (one for one in looks if one.time > last.time):
                yield look
                view = View(look.frame.planes, look.time)
                if not _is_calm(since, view, STEADY):
                    since = view
                elif view.time - since.time > CALM_SECONDS:
                    return view
        return None


def spacing_of_keys(video: Recording) -> float:
    """The usual seconds between those key frames that a quick look takes."""
    spacing = video.key_spacing
    return math.ceil(KEYS_APART / spacing - TIME_SLACK) * spacing


def key_frames_serve(video: Source) -> bool:
    """Whether key frames are samples enough, and other samples would take long to decode."""
    if not isinstance(video, Recording):
        return False
    frames = ((video.expected_frames or 1) - 1) * video.span.every + 1
    length = frames / video.rate
    if length < STRETCH_SECONDS and frames * math.prod(video.size) < MANY_PIXELS:
        return False
    spacing = video.key_spacing
    return (
        video.index.can_seek
        and spacing <= KEY_SECONDS
        and length / max(spacing, KEYS_APART) >= FEWEST_KEYS
    )


def _stride_for(source: Source) -> int:
    """The frames from one look to the next."""
    per_look = math.ceil(LOOK_SECONDS * source.rate / source.span.every)
    frames = source.expected_frames or 0
    # Frames that are much alike are taken only where the clip is too short to give others.
    closest = min(frames // FEWEST_SAMPLES, ALIKE_FRAMES)
    spread = max(frames // SAMPLES, closest)
    return max(1, min(spread, per_look, LONGEST_STRIDE))


def _is_calm(before: View, after: View, likeness: float) -> bool:
    has_switched = is_switch(brightness(before.small), brightness(after.small))
    return before.likeness(after) > likeness and not has_switched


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

    def __init__(self, start: float, pace: float, sensitivity: float):
        self._start = start
        self._pace = pace
        self._sensitivity = sensitivity
        self._held: deque[_Held] = deque()
        self._size = 0  # in bytes
        self._spare: Glimpse | None = None  # the latest, which is needed only if the next is late
        self._held_at = start
        self._newest: np.ndarray | None = None  # at half size, with all that is held
        self._oldest: np.ndarray | None = None  # and with none of it

    def add(self, look: Glimpse) -> None:
        picture = look.picture
        if picture.time < self._start:
            return
        is_flawed = picture.after_gap or picture.after_damage
        if self._spare and (is_flawed or picture.time - self._held_at > self._pace):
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

    def _hold(self, look: Glimpse) -> None:
        picture, frame, half = look
        self._spare = None
        self._held_at = picture.time
        if self._size > BACKLOG_BYTES:
            return
        places = np.empty(0, np.int32)
        values = np.empty((3, 0), np.uint8)
        if half is not None:
            places, values = self._changes(frame, half)
        self._held.append(_Held(picture.without_pixels(), frame.compact(), places, values))
        self._size += self._held[-1].size

    def _changes(self, frame: Reduced, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._newest is None:
            self._newest = half.copy()
            self._oldest = half.copy()
        distances = byte_planes.distance(half, self._newest)
        noise = SAME_DISTANCES * quantile(distances[::8, ::8], 1 / 2)
        floor = closeup.least_distance(tone(frame.planes[0]), self._sensitivity)
        places = np.flatnonzero(distances > floor + noise).astype(np.int32)
        values = half.reshape(3, -1)[:, places]
        self._newest.reshape(3, -1)[:, places] = values
        return places, values
