"""When each track appears in the synopsis: in order, as early as there is room."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from bgsub.outputs.synopsis.cutouts import Cutouts
from bgsub.scene.geometry import Size
from bgsub.tracking import bbox

STEP_SECONDS = 0.2  # between the boxes that are compared; a walker goes less than a body's width

MOST_HIDDEN = 0.06  # of an object's pixels, over its whole passage, by what is placed beside it
MOST_LABEL_HIDDEN = 0.3  # a label need not be legible all the time
OVERTAKEN = 8  # a group may begin before so many of those that came before it
# So many starts are tried against so many boxes at a time, which bounds the memory.
TRIED_AT_ONCE = 128
BOXES_AT_ONCE = 200


class Subject(NamedTuple):
    """A track that counted."""

    number: int  # among the `Cutouts`
    track: int
    event: int
    start: float  # seconds in the recording
    end: float


class Appearance(NamedTuple):
    """An object's place in the synopsis. Its times are ticks: frames of the synopsis."""

    subject: Subject
    first: int
    last: int
    shift: int  # from the ticks of its cut-outs to these
    chapter: int


def ticks_in_a_step(rate: float) -> int:
    return max(1, round(STEP_SECONDS * rate))


def lay_out(
    subjects: Sequence[Subject],
    cutouts: Cutouts,
    rate: float,
    label_size: Size,
    changes: Sequence[float],
) -> list[Appearance]:
    """When each object appears in the synopsis, in order.

    Objects from either side of one of the `changes` of view are not shown together.
    """
    placement = Placement()
    step = ticks_in_a_step(rate)
    appearances: list[Appearance] = []
    for group in _groups(subjects, cutouts):
        chapter = bisect_right(changes, group[0].start)
        if appearances and chapter != appearances[-1].chapter:
            placement.begin_chapter()
        courses = [cutouts.boxes_of(one.number) for one in group]
        zero = min(int(course[0, 0]) for course in courses)
        objects = [_footprint(course, zero, step) for course in courses]
        labels = [_of_label(one, label_size) for one in objects]
        shift = step * placement.place(Footprint.of_all(objects), Footprint.of_all(labels)) - zero
        for subject, course in zip(group, courses, strict=True):
            first, last = (course[[0, -1], 0] + shift).tolist()
            appearances.append(Appearance(subject, first, last, shift, chapter))
    return sorted(appearances, key=lambda one: (one.first, one.subject.track))


def _groups(subjects: Sequence[Subject], cutouts: Cutouts) -> list[list[Subject]]:
    """Groups of those that met, or met the same one; each in order, and all by their first."""
    from scipy.cluster.hierarchy import DisjointSet

    sets = DisjointSet(one.number for one in subjects)
    for first, second in cutouts.meetings():
        if first in sets and second in sets:
            sets.merge(first, second)
    groups = defaultdict(list)
    for subject in sorted(subjects, key=lambda one: one.start):
        groups[sets[subject.number]].append(subject)
    return list(groups.values())


class Footprint(NamedTuple):
    """Boxes as left, top, right and bottom, each at one step of time. It is sorted by step."""

    steps: np.ndarray
    boxes: np.ndarray
    fills: np.ndarray  # the share of each box that its object covers
    totals: np.ndarray  # the pixels of that object, in all its steps

    @classmethod
    def of_object(cls, steps: np.ndarray, boxes: np.ndarray, areas: np.ndarray) -> "Footprint":
        return cls(steps, boxes, areas / bbox.areas(boxes), np.full(len(steps), areas.sum()))

    @classmethod
    def of_all(cls, parts: Sequence["Footprint"]) -> "Footprint":
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return whole.part(np.argsort(whole.steps, kind="stable"))

    def part(self, which: slice | np.ndarray) -> "Footprint":
        return Footprint(*(column[which] for column in self))

    def between(self, first: int, end: float) -> "Footprint":
        return self.part(slice(*np.searchsorted(self.steps, [first, end])))


def _footprint(course: np.ndarray, zero: int, step: int) -> Footprint:
    """From the first of the `Cutouts.boxes_of` at or after each step."""
    ticks = course[:, 0] - zero
    steps = np.arange(ticks[0] // step, ticks[-1] // step + 1)
    rows = course[np.searchsorted(ticks, steps * step)]
    return Footprint.of_object(steps, bbox.corners(rows[:, 1:5]), areas=rows[:, 5])


def _of_label(footprint: Footprint, size: Size) -> Footprint:
    """The footprint of a label. It stands over the middle of its object."""
    left, top, right, _ = footprint.boxes.T
    start = (left + right - size[0]) / 2
    boxes = np.column_stack([start, top - size[1], start + size[0], top])
    return Footprint.of_object(footprint.steps, boxes, bbox.areas(boxes))


class _Layer:
    """What has been placed of the objects, or of their labels."""

    def __init__(self, most_hidden: float):
        self._most_hidden = most_hidden
        self._placed = Footprint(np.empty(0, int), np.empty((0, 4)), np.empty(0), np.empty(0))

    def has_room(self, new: Footprint, first: int) -> np.ndarray:
        """Whether a new object fits, for each of the starts from `first` on.

        An overlap counts against the smaller object.
        """
        hidden = np.zeros(TRIED_AT_ONCE)
        for at in range(0, len(new.steps), BOXES_AT_ONCE):
            ours = new.part(slice(at, at + BOXES_AT_ONCE))
            steps = ours.steps + first
            theirs = self._placed.between(steps[0], steps[-1] + TRIED_AT_ONCE)
            delays = theirs.steps - steps[:, None]
            rows, columns = np.nonzero((delays >= 0) & (delays < TRIED_AT_ONCE))
            common = bbox.common_areas(ours.boxes[rows], theirs.boxes[columns])
            pixels = common * ours.fills[rows] * theirs.fills[columns]
            shares = pixels / np.minimum(ours.totals[rows], theirs.totals[columns])
            hidden += np.bincount(delays[rows, columns], shares, TRIED_AT_ONCE)
        return hidden <= self._most_hidden

    def take(self, new: Footprint, start: int, earliest: int) -> None:
        """Mark a new object's room as taken.

        Nothing more will be placed before the step `earliest`.
        """
        kept = self._placed.between(earliest, np.inf)
        self._placed = Footprint.of_all([kept, new._replace(steps=new.steps + start)])


class Placement:
    """Fed groups in the order of the recording. Each footprint begins at step 0."""

    def __init__(self) -> None:
        self._layers = _Layer(MOST_HIDDEN), _Layer(MOST_LABEL_HIDDEN)
        self._recent: deque[int] = deque()  # the starts that may still be overtaken
        self._earliest = 0
        self._end = 0

    def begin_chapter(self) -> None:
        """What follows is not shown together with anything so far."""
        self._earliest = self._end

    def place(self, objects: Footprint, labels: Footprint) -> int:
        """Find room for a group of objects. Returns the step at which they begin."""
        pairs = list(zip(self._layers, (objects, labels), strict=True))
        for first in count(self._earliest, TRIED_AT_ONCE):
            has_room = np.logical_and(*(layer.has_room(new, first) for layer, new in pairs))
            if has_room.any():
                break
        start = first + int(has_room.argmax())
        self._end = max(self._end, start + int(objects.steps[-1]) + 1)
        self._recent.append(start)
        if len(self._recent) > OVERTAKEN:
            self._earliest = max(self._earliest, self._recent.popleft())
        for layer, new in pairs:
            layer.take(new, start, self._earliest)
        return start
