"""synopsis.mp4, and the files that lead from its objects back to the recording."""

import json
from collections.abc import Callable, Sequence

import numpy as np

from bgsub.media.ffmpeg.writing.writer import FOOTAGE, VideoWriter
from bgsub.options.times import clock_text, timecode
from bgsub.outputs.base import FrameOutput, Job
from bgsub.outputs.drawing import label_size
from bgsub.outputs.synopsis import painting
from bgsub.outputs.synopsis.cutouts import Cutouts
from bgsub.outputs.synopsis.gathering import Gathering
from bgsub.outputs.synopsis.layout import Appearance, lay_out, ticks_in_a_step
from bgsub.outputs.tables import Table
from bgsub.pipeline.analysis.result import Result

FORMAT = 1  # of synopsis.json
VIDEO = "synopsis.mp4"
TABLE = "synopsis.csv"
OBJECTS = "synopsis.json"
COLUMNS = (
    *("track", "event", "synopsis_start_seconds", "synopsis_end_seconds"),
    *("start_seconds", "end_seconds", "start_clock", "end_clock"),
)
FASTEST_RATE = 120.0  # a file of uneven rate may claim its clock's


class Synopsis(FrameOutput):
    """With no tracks there is no video. A moving camera gets none of the files."""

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
        """Labels name the day only if the time of day does not tell it."""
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
        """One at a time, since all their boxes together grow with the recording."""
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
