"""Cut out every object as the frames pass, and let go of those that come to nothing."""

import math
from dataclasses import dataclass
from itertools import count

import cv2
import numpy as np

from bgsub.outputs.synopsis.cutouts import Cutout, Cutouts
from bgsub.outputs.synopsis.layout import Subject
from bgsub.outputs.synopsis.painting import feather_width
from bgsub.pipeline.analysis.result import Result
from bgsub.scene.blob import Place, place_of
from bgsub.tracking import bbox
from bgsub.tracking.records import Box, TrackRecord

LIMB_SHARE = 0.15  # of a box's size: in an outline that two share, it may miss an arm or a foot
PLATE_SECONDS = 10.0  # between checks of the background; each new object prompts one too
PLATE_LEVELS = 1.5  # by which it must have changed on average, to be kept again


@dataclass
class _Open:
    number: int
    turn: int = -2  # the count of the last frame that showed it; at first, none before
    was_seen_on_the_move: bool = False  # by a camera that moved


class Gathering:
    """`subjects` are the tracks that can be shown. `moved` counts those that cannot."""

    def __init__(self, cutouts: Cutouts):
        self._cutouts = cutouts
        self._open: dict[TrackRecord, _Open] = {}
        self._numbers = count()
        self._turn = 0
        self._plate = 0
        self._plate_levels = np.empty(0)
        self._looked_at = -math.inf
        self.subjects: list[Subject] = []
        self.moved = 0

    def add(self, result: Result, boxes: list[Box], tick: int) -> None:
        self._turn += 1
        self.end_settled()
        new = [box.record for box in boxes if box.record not in self._open]
        self._open |= {record: _Open(next(self._numbers)) for record in new}
        if result.reading.is_moving:
            for box in boxes:
                self._open[box.record].was_seen_on_the_move = True
        elif boxes:
            if new or result.picture.time - self._looked_at >= PLATE_SECONDS:
                self._renew_plate(result)
            self._cut_out(result, boxes, tick)

    def end_settled(self) -> None:
        """Keep or forget the tracks whose end and verdict are known by now."""
        for record in list(self._open):
            if record.is_settled:
                self._end(record)
            elif record.objection:
                self._cutouts.forget(self._open.pop(record).number, before=math.inf)

    def _end(self, record: TrackRecord) -> None:
        """Of a track that counted. It is kept from its first row in boxes.csv on."""
        own = self._open.pop(record)
        if own.was_seen_on_the_move or not record.shown:
            self._cutouts.forget(own.number, before=math.inf)
            self.moved += 1
            return
        start, end = (moment.time for moment, box in record.shown)
        self._cutouts.forget(own.number, before=start)
        track = record.number or 0
        event = record.event or 0
        self.subjects.append(Subject(own.number, track, event, start, end))

    def _renew_plate(self, result: Result) -> None:
        levels = result.reading.background[0]
        self._looked_at = result.picture.time
        if not self._plate or cv2.absdiff(levels, self._plate_levels).mean() > PLATE_LEVELS:
            self._plate += 1
            self._plate_levels = levels
            self._cutouts.add_plate(self._plate, result.background)

    def _cut_out(self, result: Result, boxes: list[Box], tick: int) -> None:
        numbers = []
        rectangles = []
        for box in boxes:
            own = self._open[box.record]
            place, mask = _pixels_of(box, result.mask)
            x = place[1].start
            y = place[0].start
            follows = own.turn == self._turn - 1
            colour = result.image[place]
            cutout = Cutout(tick, result.picture.time, follows, self._plate, x, y, colour, mask)
            self._cutouts.add(own.number, cutout)
            own.turn = self._turn
            numbers.append(own.number)
            rectangles.append((x, y, mask.shape[1], mask.shape[0]))
        # Those whose cut-outs touch may show parts of each other, and must not be parted in time.
        corners = bbox.corners(rectangles)
        pairs = zip(*bbox.touching(corners, corners), strict=True)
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
    x = near[1].start + left
    y = near[0].start + top
    place = place_of((x, y, width, height), margin=2 * feather_width(mask.shape[1]))
    own = np.zeros_like(mask[place])
    inner = place_of((x - place[1].start, y - place[0].start, width, height))
    own[inner] = pixels[top : top + height, left : left + width]
    return place, own
