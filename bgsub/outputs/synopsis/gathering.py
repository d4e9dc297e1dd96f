"""Cut out every object as the frames pass, and let go of those that come to nothing."""

import math
from dataclasses import dataclass
from itertools import count

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.events.records import Box, Conduct
from bgsub.objects import linking
from bgsub.outputs.synopsis.cutouts import Cutout, Cutouts
from bgsub.outputs.synopsis.layout import Subject
from bgsub.outputs.synopsis.painting import feather_width
from bgsub.scene.blob import Place, place_of

LIMB_SHARE = 0.15  # of a box's size: in an outline that two share, it may miss an arm or a foot
PLATE_SECONDS = 10.0  # between looks at the background, besides one for each new object
PLATE_LEVELS = 1.5  # by which it must have changed on average, to be kept again


@dataclass
class _Open:
    number: int
    turn: int = -2  # of the last frame that showed it
    was_seen_on_the_move: bool = False  # by a camera that moved


class Gathering:
    """`subjects` are the tracks that can be shown. `moved` counts those that cannot."""

    def __init__(self, cutouts: Cutouts):
        self._cutouts = cutouts
        self._open: dict[Conduct, _Open] = {}
        self._numbers = count()
        self._turn = 0
        self._plate, self._plate_levels, self._looked_at = 0, np.empty(0), -math.inf
        self.subjects: list[Subject] = []
        self.moved = 0

    def add(self, result: Result, boxes: list[Box], tick: int) -> None:
        self._turn += 1
        for conduct in [one for one in self._open if one.objection]:
            self._cutouts.forget(self._open.pop(conduct).number, before=math.inf)
        new = [box.conduct for box in boxes if box.conduct not in self._open]
        self._open |= {conduct: _Open(next(self._numbers)) for conduct in new}
        if result.reading.is_moving:
            for box in boxes:
                self._open[box.conduct].was_seen_on_the_move = True
        elif boxes:
            if new or result.picture.time - self._looked_at >= PLATE_SECONDS:
                self._renew_plate(result)
            self._cut_out(result, boxes, tick)

    def end(self, conduct: Conduct) -> None:
        """Of a track that counted. It is kept from its first row in boxes.csv on."""
        own = self._open.pop(conduct)
        if own.was_seen_on_the_move or not (conduct.first and conduct.last):
            self._cutouts.forget(own.number, before=math.inf)
            self.moved += 1
            return
        start, end = conduct.first[0].time, conduct.last[0].time
        self._cutouts.forget(own.number, before=start)
        track, event = conduct.number or 0, conduct.event or 0
        self.subjects.append(Subject(own.number, track, event, start, end))

    def _renew_plate(self, result: Result) -> None:
        levels, self._looked_at = result.reading.background[0], result.picture.time
        if not self._plate or cv2.absdiff(levels, self._plate_levels).mean() > PLATE_LEVELS:
            self._plate, self._plate_levels = self._plate + 1, levels
            self._cutouts.add_plate(self._plate, result.background)

    def _cut_out(self, result: Result, boxes: list[Box], tick: int) -> None:
        numbers, rectangles = [], []
        for box in boxes:
            own, (place, mask) = self._open[box.conduct], _pixels_of(box, result.mask)
            x, y, follows = place[1].start, place[0].start, own.turn == self._turn - 1
            colour = result.image[place]
            cutout = Cutout(tick, result.picture.time, follows, self._plate, x, y, colour, mask)
            self._cutouts.add(own.number, cutout)
            own.turn = self._turn
            numbers.append(own.number)
            rectangles.append((x, y, mask.shape[1], mask.shape[0]))
        # Those whose cut-outs touch may show parts of each other, and must not be parted in time.
        corners = linking.corners(rectangles)
        pairs = zip(*linking.touching(corners, corners), strict=True)
        self._cutouts.note_meetings((numbers[a], numbers[b]) for a, b in pairs if a < b)


def _pixels_of(box: Box, mask: np.ndarray) -> tuple[Place, np.ndarray]:
    """Where an object lies, with room to feather it, and its mask there."""
    reach = round(LIMB_SHARE * math.sqrt(box.width * box.height))
    near = place_of(box.rectangle, margin=reach)
    pixels = mask[near]
    if not cv2.countNonZero(pixels):  # a faint thing, which is not yet in the mask
        near = place_of(box.rectangle)
        pixels = np.full_like(mask[near], 255)
    left, top, width, height = cv2.boundingRect(pixels)
    x, y = near[1].start + left, near[0].start + top
    place = place_of((x, y, width, height), margin=2 * feather_width(mask.shape[1]))
    own = np.zeros_like(mask[place])
    inner = place_of((x - place[1].start, y - place[0].start, width, height))
    own[inner] = pixels[top : top + height, left : left + width]
    return place, own
