"""What outputs are told of objects and events."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bgsub.tracking import bbox
from bgsub.tracking.observation import Looks

TRAIL_POINTS = 50  # recent centres, for drawing

Rectangle = tuple[int, int, int, int]  # x, y, width and height

COURSE_SECONDS = 1.0  # to either side: about two strides, or the time to pass behind a post
MOST_SHIFT = 0.5  # of its size, for each edge, since a thing that darts about has no such course

FIRST_STEP = 1.0  # seconds
MOST_STEPS = 200  # beyond which the step is doubled


def centre_of(rectangle: Rectangle) -> tuple[int, int]:
    x, y, width, height = rectangle
    return x + width // 2, y + height // 2


class Moment(NamedTuple):
    frame: int
    time: float


class Course:
    """One track's boxes in the frames that are still open, and in the second before those."""

    def __init__(self) -> None:
        self._boxes: deque[tuple[float, ...]] = deque()  # the time, and then the four edges

    def add(self, time: float, left: int, top: int, width: int, height: int) -> None:
        self._boxes.append((time, left, top, left + width, top + height))

    def settle(self, time: float) -> None:
        """Forget the boxes that nothing from this time on needs."""
        while self._boxes and self._boxes[0][0] <= time - COURSE_SECONDS:
            self._boxes.popleft()

    def box_at(self, time: float) -> tuple[int, int, int, int]:
        """x, y, width and height at the last settled time, by a line fitted to each edge."""
        near = np.array(list(takewhile(lambda one: one[0] < time + COURSE_SECONDS, self._boxes)))
        offsets = near[:, 0] - time
        boxes = near[:, 1:]
        weights = 1 - abs(offsets) / COURSE_SECONDS
        weights /= weights.sum()
        middle = weights @ offsets
        leverage = weights * (offsets - middle)
        speeds = leverage @ boxes / (leverage @ offsets + 1e-9)
        fitted = weights @ boxes - speeds * middle

        seen = boxes[abs(offsets).argmin()]
        slack = MOST_SHIFT * abs(bbox.sides(fitted))[[0, 1, 0, 1]]
        fitted = np.minimum(np.maximum(fitted, seen - slack), seen + slack)
        # No edge goes where it has not been, such as out of the picture.
        fitted = np.minimum(np.maximum(fitted, boxes.min(axis=0)), boxes.max(axis=0))
        left, top, right, bottom = map(round, fitted.tolist())
        return left, top, max(right - left, 1), max(bottom - top, 1)


@dataclass(eq=False)
class TrackRecord:
    """What becomes of one track."""

    # These are measured in the whole picture.
    born: float
    seconds: float = 0.0  # for which it was seen
    travel: float = 0.0  # the furthest that it has been from where it appeared
    peak_area: int = 0
    is_shown: bool = False  # whether it has been in the mask
    looks: Looks = field(default_factory=Looks)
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


class Profile:
    def __init__(self) -> None:
        self._step = FIRST_STEP
        self._areas: list[int] = []  # the largest in each step

    def add(self, seconds: float, area: int) -> None:
        """Note the area that moves at a time. `seconds` count from the event's start."""
        while seconds / self._step >= MOST_STEPS:
            self._areas = [max(self._areas[at : at + 2]) for at in range(0, len(self._areas), 2)]
            self._step *= 2
        step = int(seconds / self._step)
        self._areas += [0] * (step + 1 - len(self._areas))
        self._areas[step] = max(self._areas[step], area)

    def up_to(self, seconds: float) -> list[int]:
        steps = min(int(seconds / self._step) + 1, MOST_STEPS)
        return (self._areas + [0] * steps)[:steps]


@dataclass(eq=False)
class Event:
    """A span of time in which real things were seen.

    `start` and `end` are its first and last frames, padding included.
    """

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
class EventUpdate:
    """What one frame has settled. An event that ends comes before one that starts."""

    rows: list[tuple[Moment, Event, Box]] = field(default_factory=list)
    tracks: list[TrackRecord] = field(default_factory=list)  # that counted, and have ended
    rejected: list[TrackRecord] = field(default_factory=list)
    ended: list[Event] = field(default_factory=list)
    started: list[Event] = field(default_factory=list)
    silhouette: np.ndarray | None = None  # as in its `Observation`

    def settle(self, records: list[TrackRecord]) -> None:
        """Add tracks that counted, and have ended."""
        self.tracks += records
        for record in records:
            record.is_settled = True
