"""Whether an object behaves like a thing, and so may make an event.

A thing lasts, moves smoothly, hides what is behind it, and is not one of a swarm. In doubt it is a
thing, since a missed person is worse than a false alarm.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import cv2
import numpy as np

from bgsub.objects import linking
from bgsub.objects.track import Moment, Track
from bgsub.options.settings import Settings, seconds
from bgsub.scene.blob import Place, place_of
from bgsub.scene.judge.decision import EVEN_ODDS
from bgsub.scene.judge.shadows import is_light
from bgsub.scene.model import Reading
from bgsub.scene.planes import SAME_LEVEL

SLACK = 1e-6  # seconds of rounding in timestamps
FAR_APART = 0.4  # seconds between frames, from which movement can hardly be followed
LARGE_SHARE = 0.02  # of the picture: more than a clock or a pilot lamp, so it need not move
SMALL_SHARE = 0.002  # of the picture: the most that a flake or a drop covers
LEAST_STEPS = 3  # a thing moves in at least this many steps, and a clock's digit in one
STIR_SECONDS, STIR_SHARE = 0.5, 0.3  # those steps' time, and their size against its contrast
REST_SECONDS, SOLID_SHARE = 2.0, 2 / 3  # longer than a lamp blinks; of its box, as an oval fills
LIGHT_SECONDS = 2.0  # the memory of the vote on whether it is light
SWELLING = 1.5  # times its largest area so far, in one frame
SWARM, SWARM_SECONDS = 6, 3.0  # this many small objects in this time, all falling, are weather
CLUTTER = 30  # as are this many that came and went


@dataclass(eq=False)
class Conduct:
    """What is known of one track. Times and moments count only within the watched area."""

    track: Track
    number: int | None = None  # given, from 1, once it has made or joined an event
    event: int | None = None
    first: Moment | None = None
    last: Moment | None = None
    seconds: float = 0.0
    peak_area: int = 0
    travel: float = 0.0  # the furthest that it has been from where it appeared
    zones: set[str] = field(default_factory=set)
    first_box: tuple[int, ...] = ()
    last_box: tuple[int, ...] = ()
    largest_box: tuple[int, ...] = ()
    objection: str | None = "brief"
    may_be_lit: bool = False  # it has looked like light, or has suddenly grown as if it met some
    lit_at: float = -math.inf  # the last frame in which it was only light
    # The evidence, gathered only until it counts.
    has_moved: bool = False
    is_glimpse: bool = False  # it was in too few frames, too far apart, to be seen moving
    solid_share: float = 1.0  # of its mask, which also covers the gaps between a digit's strokes
    largest_step: float = 0.0
    surprise: float = 0.0  # summed, in its own sizes
    light: float = 0.0  # votes for, less votes against
    stirs: deque[float] = field(default_factory=lambda: deque(maxlen=LEAST_STEPS))
    grown: tuple[float, int] = (0.0, 0)  # when its area last grew clearly, and to what


def place_in(reading: Reading, box: np.ndarray, width: int, margin: int = 0) -> Place:
    """Where a track's box lies at the working size. `width` is the full frame's."""
    left, top, right, bottom = box.tolist()
    scale = reading.mask.shape[1] / width
    return place_of((left, top, max(right - left, 1), max(bottom - top, 1)), scale, margin)


class Behaviour:
    """`snapshots` says that the frames are separate pictures, in which any clear object counts."""

    def __init__(self, size: tuple[int, int], settings: Settings, interval: float, snapshots: bool):
        self._size, self._settings, self._snapshots = size, settings, snapshots
        self._far_apart = snapshots or interval >= FAR_APART
        self._shortest = seconds(settings.min_event)
        if snapshots and settings.min_event == Settings.min_event:
            self._shortest = 0
        self._small: deque[tuple[float, np.ndarray, np.ndarray]] = deque()  # time, place, heading
        self._fizzled: deque[float] = deque(maxlen=CLUTTER)
        self._fall: np.ndarray | None = None  # the direction of rain or snow
        self._last: Reading | None = None
        self._opening: Moment | None = None

    def observe(
        self, conducts: list[Conduct], reading: Reading, now: Moment, interval: float
    ) -> None:
        """Gather evidence on the tracks that this frame shows, and renew each one's objection."""
        self._opening = self._opening or now
        for conduct in conducts:
            track = conduct.track
            conduct.may_be_lit |= bool(conduct.number and track.area > SWELLING * conduct.peak_area)
            conduct.peak_area = max(conduct.peak_area, track.area)
            conduct.travel = max(conduct.travel, math.hypot(*_way(track)))
            if track.sightings == LEAST_STEPS and self._is_small(conduct) and conduct.travel:
                self._small.append((now.time, track.centre, _way(track) / conduct.travel))
            if conduct.number is None:
                self._gather(conduct, reading, now, interval)
            elif conduct.may_be_lit:
                self._vote_on_light(conduct, reading, now, interval)
        self._watch_weather(now.time)
        for conduct in conducts:
            if conduct.number is None:
                conduct.objection = self._objection(conduct, now)
                conduct.may_be_lit |= conduct.objection == "light"
        self._last = reading

    def conclude(self, conduct: Conduct) -> None:
        """The last word on a track that has ended without counting."""
        track = conduct.track
        if self._is_small(conduct) and not track.is_established:
            self._fizzled.append(track.seen.time)
        if self._far_apart and track.sightings <= LEAST_STEPS and conduct.objection == "still":
            conduct.is_glimpse = True
        conduct.grown = -math.inf, 0
        conduct.objection = self._objection(conduct, track.seen)

    def _objection(self, conduct: Conduct, now: Moment) -> str | None:
        settings = self._settings
        if not conduct.first or conduct.seconds < self._shortest - SLACK:
            return "brief"
        if conduct.light > 0:
            return "light"
        if "weather" not in settings.keep and self._is_weather(conduct, now):
            return "weather"
        if "still" not in settings.keep and not self._is_lively(conduct):
            return "still"
        if conduct.travel < settings.min_travel:
            return "travel"
        # Something that is coming into view may yet prove too large.
        growing = now.time - conduct.grown[0] < STIR_SECONDS
        if settings.max_area and (growing or conduct.peak_area > settings.max_area):
            return "large"
        return None

    def _is_small(self, conduct: Conduct) -> bool:
        return conduct.peak_area < SMALL_SHARE * math.prod(self._size)

    def _is_lively(self, conduct: Conduct) -> bool:
        is_large = conduct.peak_area > LARGE_SHARE * math.prod(self._size)
        if self._snapshots or conduct.is_glimpse or is_large:
            return True
        if conduct.track.confidence > EVEN_ODDS:
            streaks = self._shortest == 0 and conduct.travel > conduct.track.size.max()
            return conduct.has_moved or streaks or self._rests_from_the_start(conduct)
        # Something faint may be a piece of what flutters, so it must get away from its place.
        return conduct.travel > max(
            LEAST_STEPS * conduct.largest_step, 1.5 * conduct.track.size.max()
        ) or (self._shortest == 0 and conduct.travel > 0)

    def _rests_from_the_start(self, conduct: Conduct) -> bool:
        """Its arrival was not seen, so a body that lies there, solid unlike a digit, must count."""
        track = conduct.track
        return (
            track.born is self._opening
            and conduct.seconds >= REST_SECONDS
            and not self._is_small(conduct)
            and conduct.solid_share * track.area > SOLID_SHARE * track.size.prod()
        )

    def _is_weather(self, conduct: Conduct, now: Moment) -> bool:
        """Insects dart about. Rain and snow are small, many, and fall the same way."""
        track = conduct.track
        if self._far_apart or conduct.peak_area > LARGE_SHARE * math.prod(self._size):
            return False
        if track.is_established and conduct.surprise > track.sightings - 2:
            return True
        cluttered = len(self._fizzled) == CLUTTER and self._fizzled[0] > now.time - SWARM_SECONDS
        if not self._is_small(conduct) or not (cluttered or self._fall is not None):
            return False
        falls = self._fall is not None and 2 * _way(track) @ self._fall > math.hypot(*_way(track))
        return falls or now.time - track.born.time < LIGHT_SECONDS

    def _watch_weather(self, time: float) -> None:
        while self._small and self._small[0][0] < time - SWARM_SECONDS:
            self._small.popleft()
        if len(self._small) < SWARM:
            # Flakes that were seen in the swarm may still be falling.
            self._fall = self._fall if self._small else None
        elif self._small[-1][0] == time:
            _, places, headings = map(np.array, zip(*self._small, strict=True))
            heading = headings.mean(axis=0)
            # Traffic shares a heading too, but keeps to its road.
            is_everywhere = 2 * np.ptp(places[:, 0]) > self._size[0]
            self._fall = (
                heading / math.hypot(*heading) if is_everywhere and 2 * heading[1] > 1 else None
            )

    def _gather(self, conduct: Conduct, reading: Reading, now: Moment, interval: float) -> None:
        track = conduct.track
        if track.area > 1.2 * conduct.grown[1]:
            conduct.grown = now.time, track.area
        if track.sightings > 2:  # the first step comes as a surprise to every track
            conduct.surprise += min(track.surprise / (math.sqrt(track.size.prod()) + 2), 2)
        conduct.largest_step = max(conduct.largest_step, track.step)
        progress = float(abs(track.box - track.origin).max())
        conduct.has_moved |= progress >= max(
            LEAST_STEPS * conduct.largest_step, track.size.min() / 4, 4
        )
        if not (place := self._vote_on_light(conduct, reading, now, interval)):
            return
        frame, background = reading.frame[:, *place], reading.background[:, *place]
        differs = abs(frame - background).sum(axis=0) > SAME_LEVEL * reading.lighting.tone.contrast
        conduct.solid_share = cv2.mean(differs.view(np.uint8), reading.mask[place])[0]
        if self._last and track.sightings > 1 and not (conduct.has_moved or self._far_apart):
            # A hand that waves covers one spot as it uncovers another. A lamp changes all one way.
            darker, lighter, *_ = cv2.minMaxLoc(frame[0] - self._last.frame[0][place])
            if min(lighter, -darker) > STIR_SHARE * abs(frame[0] - background[0]).max():
                conduct.stirs.append(now.time)
                in_a_row = now.time - conduct.stirs[0] <= STIR_SECONDS
                conduct.has_moved = len(conduct.stirs) == LEAST_STEPS and in_a_row

    def _vote_on_light(
        self, conduct: Conduct, reading: Reading, now: Moment, interval: float
    ) -> Place | None:
        """Returns where the track lies in the reading, unless it is too faint to be in its mask."""
        place = place_in(reading, conduct.track.box, self._size[0], margin=3)
        if not cv2.countNonZero(inside := reading.mask[place]):
            return None
        frame, background = reading.frame[:, *place], reading.background[:, *place]
        lit = "light" not in self._settings.keep and is_light(
            frame, background, inside, reading.lighting.tone
        )
        conduct.light = conduct.light * math.exp(-interval / LIGHT_SECONDS) + (1 if lit else -1)
        conduct.lit_at = now.time if lit else conduct.lit_at
        return place


def _way(track: Track) -> np.ndarray:
    """From where it appeared to where it is."""
    return linking.centres(track.box) - linking.centres(track.origin)
