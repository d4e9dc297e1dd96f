"""What outputs are told of objects and events."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bgsub.tracking.course import Course
from bgsub.tracking.observation import PixelTests
from bgsub.tracking.profile import Profile

TRAIL_POINTS = 50  # recent centres, for drawing

Rectangle = tuple[int, int, int, int]  # x, y, width and height


def centre_of(rectangle: Rectangle) -> tuple[int, int]:
    x, y, width, height = rectangle
    return x + width // 2, y + height // 2


class Moment(NamedTuple):
    frame: int
    time: float


@dataclass(eq=False)
class TrackRecord:
    """What becomes of one track."""

    # These are measured in the whole picture.
    born: float
    seconds: float = 0.0  # for which it was seen
    travel: float = 0.0  # the furthest that it has been from where it appeared
    peak_area: int = 0
    is_shown: bool = False  # whether it has been in the mask
    pixel_tests: list[PixelTests] = field(default_factory=list)  # those that wait to be made
    tests: int = 0
    light_tests: int = 0  # those in which it looked like light
    ghost_tests: int = 0  # and like a ghost
    weightier: Counter["TrackRecord"] = field(default_factory=Counter)  # its sightings beside each
    # The verdict.
    number: int | None = None  # given, from 1, once it counts
    objection: str | None = None  # why it never did, once it has ended
    score: float = 0.0
    trail: deque[Sequence[float]] = field(default_factory=lambda: deque(maxlen=TRAIL_POINTS))
    # These are measured within the watched area.
    watched_at: float | None = None  # when it was last there
    largest_box: Rectangle = (0, 0, 0, 0)
    course: Course = field(default_factory=Course)
    # These come from those of its frames that lie within events.
    event: int | None = None
    shown: tuple[tuple[Moment, Rectangle], ...] = ()  # its first and latest box, once it has any
    zones: set[str] = field(default_factory=set)
    is_settled: bool = False  # whether it has counted, and all its boxes have been told

    @property
    def is_pending(self) -> bool:
        return not (self.number or self.objection)


class Box(NamedTuple):
    """An object in one frame, cut to the watched area."""

    record: TrackRecord
    x: int
    y: int
    width: int
    height: int
    area: int
    zones: tuple[str, ...]
    is_rough: bool = False  # whether it is to be `mended` once the frames after it are known

    @property
    def counts(self) -> bool:
        return bool(self.record.number)

    @property
    def rectangle(self) -> Rectangle:
        return self.x, self.y, self.width, self.height

    def mended(self, time: float) -> "Box":
        if not self.is_rough:
            return self
        x, y, width, height = self.record.course.box_at(time)
        return Box(self.record, x, y, width, height, min(self.area, width * height), self.zones)


@dataclass(eq=False)
class Event:
    """`start` and `end` are its first and last frames, padding included."""

    number: int
    start: Moment
    end: Moment
    last_seen: float
    score: float = 0.0  # of its surest track
    peak_area: int = 0
    peak_box: Rectangle = (0, 0, 0, 0)  # of the largest object at that peak
    clearest_box: Rectangle | None = None  # of the object in its snapshot
    moving: float = 0.0  # seconds in which something was seen
    objects: int = 0
    zones: set[str] = field(default_factory=set)
    paths: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # by track
    profile: Profile = field(default_factory=Profile)

    @property
    def duration(self) -> float:
        return self.end.time - self.start.time


@dataclass
class News:
    """What one frame has settled. An event that ends comes before one that starts."""

    rows: list[tuple[Moment, Event, Box]] = field(default_factory=list)
    tracks: list[TrackRecord] = field(default_factory=list)  # that counted, and have ended
    rejected: list[TrackRecord] = field(default_factory=list)
    ended: list[Event] = field(default_factory=list)
    started: list[Event] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)  # of this frame, whether they count yet or not
    silhouette: np.ndarray | None = None  # as in its `Observation`

    def settle(self, records: list[TrackRecord]) -> None:
        """Add tracks that counted, and have ended."""
        self.tracks += records
        for record in records:
            record.is_settled = True
