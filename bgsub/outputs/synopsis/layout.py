"""When each track appears in the synopsis. Those that met are moved together."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgsub.outputs.synopsis.cutouts import Cutouts
from bgsub.outputs.synopsis.placement import Footprint, Placement
from bgsub.scene.sizes import Size
from bgsub.tracking import bbox

STEP_SECONDS = 0.2  # between the boxes that are compared; a walker goes less than a body's width


class Subject(NamedTuple):
    """A track that counted."""

    number: int  # among the `Cutouts`
    track: int
    event: int
    start: float  # seconds in the recording
    end: float


class Appearance(NamedTuple):
    """Its times are ticks: frames of the synopsis."""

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
    """In order. Objects from either side of one of the `changes` of view are not shown together."""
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
    """Of those that met, or met the same one; each in order, and all by their first."""
    from scipy.cluster.hierarchy import DisjointSet

    sets = DisjointSet(one.number for one in subjects)
    for first, second in cutouts.meetings():
        if first in sets and second in sets:
            sets.merge(first, second)
    groups = defaultdict(list)
    for subject in sorted(subjects, key=lambda one: one.start):
        groups[sets[subject.number]].append(subject)
    return list(groups.values())


def _footprint(course: np.ndarray, zero: int, step: int) -> Footprint:
    """From the first of the `Cutouts.boxes_of` at or after each step."""
    ticks = course[:, 0] - zero
    steps = np.arange(ticks[0] // step, ticks[-1] // step + 1)
    rows = course[np.searchsorted(ticks, steps * step)]
    return Footprint.of_object(steps, bbox.corners(rows[:, 1:5]), areas=rows[:, 5])


def _of_label(footprint: Footprint, size: Size) -> Footprint:
    """It stands over the middle of its object."""
    left, top, right, _ = footprint.boxes.T
    start = (left + right - size[0]) / 2
    boxes = np.column_stack([start, top - size[1], start + size[0], top])
    return Footprint.of_object(footprint.steps, boxes, bbox.areas(boxes))
