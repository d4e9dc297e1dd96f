"""synopsis.mp4, from objects cut out as the frames pass, and the files that lead back from it."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

import cv2
import numpy as np

from bgsub.media.ffmpeg.writer import FOOTAGE, VideoWriter
from bgsub.options.values import clock_text, timecode
from bgsub.outputs.base import FrameOutput, Job
from bgsub.outputs.drawing import label_size
from bgsub.outputs.result import Result
from bgsub.outputs.synopsis import painting
from bgsub.outputs.synopsis.cutouts import Cutout, Cutouts
from bgsub.outputs.synopsis.layout import Appearance, Subject, lay_out, ticks_in_a_step
from bgsub.outputs.synopsis.painting import feather_width
from bgsub.outputs.tables import Table
from bgsub.scene.blob import Place, place_of
from bgsub.tracking import bbox
from bgsub.tracking.records import Box, TrackRecord

FORMAT = 1  # of synopsis.json
VIDEO = "synopsis.mp4"
TABLE = "synopsis.csv"
OBJECTS = "synopsis.json"
COLUMNS = (
    *("track", "event", "synopsis_start_seconds", "synopsis_end_seconds"),
    *("start_seconds", "end_seconds", "start_clock", "end_clock"),
)
FASTEST_RATE = 120.0  # a file of uneven rate may claim its clock's

LIMB_SHARE = 0.15  # of a box's size: in an outline that two share, it may miss an arm or a foot
PLATE_SECONDS = 10.0  # between checks of the background; each new object prompts one too
PLATE_LEVELS = 1.5  # by which it must have changed on average, to be kept again


class Synopsis(FrameOutput):
    """All tracks in one short video.

    With no tracks there is no video. A moving camera gets none of the files.
    """

    names = (VIDEO, TABLE, OBJECTS)
    needs_background = True
    needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        source = job.source
        self._rate = min(source.playback_rate, FASTEST_RATE)
        self._writer = VideoWriter(self.path, FOOTAGE, self._rate, source.pixel_aspect, job.threads)
        self._cutouts = Cutouts(job.folder / ".synopsis")
        self._gathering = Gathering(self._cutouts)
        self._moves: list[float] = []  # when the camera set off
        self._was_moving = False
        self._frames = 0
        self._moving_frames = 0
        self._zero: float | None = None

    def add(self, result: Result) -> None:
        time = self.job.source.playback_time(result.picture)
        is_moving = result.reading.is_moving
        self._zero = time if self._zero is None else self._zero
        tick = round((time - self._zero) * self._rate)
        self._gathering.add(result, self.job.activity.boxes, tick)
        if is_moving and not self._was_moving:
            self._moves.append(result.picture.time)
        self._was_moving = is_moving
        self._frames += 1
        if is_moving or result.reading.is_lost:
            self._moving_frames += 1

    def close(self) -> None:
        source = self.job.source
        self._gathering.end_settled()
        subjects = self._gathering.subjects
        moved = self._gathering.moved
        mostly_moves = 2 * self._moving_frames > self._frames
        if moved > len(subjects) or (mostly_moves and not subjects):
            source.warn("the camera moves, so there is no synopsis; it needs a fixed view")
            return
        if moved:
            source.warn(f"the synopsis leaves out {moved} of the tracks, seen as the camera moved")
        label = self._labeller()
        restarts = (restart["time"] for restart in self.job.manifest().restarts)
        changes = sorted([*self._moves, *restarts])
        size = label_size(source.size[0], label(subjects[0].start)) if subjects else (0, 0)
        appearances = lay_out(subjects, self._cutouts, self._rate, size, changes)
        self._write_table(appearances)
        if appearances:
            self._write_video(appearances, label)
            self._write_objects(appearances)

    def abort(self) -> None:
        self._writer.abort()
        self._cutouts.close()

    def _labeller(self) -> Callable[[float], str]:
        """A function that gives the label for a time.

        Labels name the day only if the time of day does not tell it.
        """
        source = self.job.source
        subjects = self._gathering.subjects
        clocks = (source.locate(time).clock for one in subjects for time in (one.start, one.end))
        faces = [clock.replace(tzinfo=None) for clock in clocks if clock]
        spans_days = bool(faces) and (max(faces) - min(faces)).days > 0
        form = "%m-%d %H:%M:%S" if spans_days else "%H:%M:%S"

        def label(time: float) -> str:
            clock = source.locate(time).clock
            return clock.strftime(form) if clock else timecode(time)[:-4]

        return label

    def _write_video(self, appearances: list[Appearance], label: Callable[[float], str]) -> None:
        length = max(one.last for one in appearances) + 1
        frames = painting.frames(appearances, self._cutouts, self._rate, label)
        for tick, frame in enumerate(frames):
            self._writer.write(frame, tick / self._rate)
            self.job.progress("synopsis", tick + 1, length)
        self._writer.close()

    def _write_table(self, appearances: Sequence[Appearance]) -> None:
        table = Table(self.job.folder / TABLE, COLUMNS)
        locate = self.job.source.locate
        for subject, first, last, *_ in appearances:
            shown = first / self._rate, last / self._rate
            times = subject.start, subject.end
            clocks = (clock_text(locate(time).clock) for time in times)
            table.add(subject.track, subject.event, *shown, *times, *clocks)
        table.write()

    def _write_objects(self, appearances: Sequence[Appearance]) -> None:
        """Write the objects, one at a time, since all their boxes grow with the recording."""
        with (self.job.folder / OBJECTS).open("w", encoding="utf-8") as file:
            file.write(f'{{"format":{FORMAT},"objects":[')
            for at, appearance in enumerate(appearances):
                text = json.dumps(self._describe(appearance), separators=(",", ":"))
                file.write(f",\n{text}" if at else f"\n{text}")
            file.write("\n]}\n")

    def _describe(self, appearance: Appearance) -> dict[str, object]:
        subject = appearance.subject
        course = self._cutouts.boxes_of(subject.number)[:, :5]
        kept = np.vstack([course[: -1 : ticks_in_a_step(self._rate)], course[-1:]])
        boxes = [
            [round((tick + appearance.shift) / self._rate, 3), *box] for tick, *box in kept.tolist()
        ]
        start = round(subject.start, 3)
        return {"track": subject.track, "event": subject.event, "start": start, "boxes": boxes}


@dataclass
class _Open:
    number: int
    turn: int = -2  # the count of the last frame that showed it; at first, none before
    was_seen_on_the_move: bool = False  # by a camera that moved


class Gathering:
    """Cuts the objects out of each frame.

    `subjects` are the tracks that can be shown. `moved` counts those that cannot.
    """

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
        """End a track that counted. It is kept from its first row in boxes.csv on."""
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
