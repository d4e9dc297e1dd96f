"""Read the parts of a recording one after another."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from bgsub.errors import InputError
from bgsub.ffmpeg.contents import Contents
from bgsub.scene.camera.views import View
from bgsub.scene.model import working_size
from bgsub.sources.clock import trust
from bgsub.sources.clock.names import camera_label
from bgsub.sources.joining.order import in_order
from bgsub.sources.joining.parts import Part, Parts
from bgsub.sources.picture import Picture
from bgsub.sources.source import Location, RisingTimes, Sound, Source, Span
from bgsub.sources.videofile import VideoFile

_TWO_CAMERAS = "if they are two cameras, run them without --join"


class Joined(Source):
    def __init__(self, paths: Sequence[Path], span: Span, threads: int, fps: float | None):
        entries = in_order(paths)
        self._entries = entries
        name = str(entries[0].path)
        if len(entries) > 1:
            name += f" to {entries[-1].path.name}"
        super().__init__(name, span)
        self._threads = threads
        self._fps = fps
        self._parts = Parts(entries, fps, self._read_file)
        self._open: set[VideoFile] = set()
        self._interrupted = False
        first = next((part for part in self._parts if part.found), None)
        if first is None:
            others = "; no other part can be read either" if len(paths) > 1 else ""
            raise InputError(next(iter(self._parts)).problem + others)
        later = [
            (one.path, one.contents)
            for one in entries
            if isinstance(one.contents, Contents) and one.path != first.path
        ]
        like = VideoFile(first.path, Span(), threads, fps, found=first.found, later=later)
        self._like = like  # every part takes its size, colours and levels from this one
        self.size = like.size
        self.pixel_aspect = like.pixel_aspect
        self.rate = like.rate
        self.clock = first.clock
        self.levels = like.levels
        seconds = min(first.length * len(paths), span.end) - span.start
        self.expected_frames = max(1, round(seconds / self.interval))
        self._check_names()

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        timeline = RisingTimes(self.rate)
        step = stride * self.span.every if quick_look else 1
        first_number = None
        last = None
        after_gap = False
        for part in self._parts:
            if self.span.has_ended(part.start) or self._interrupted:
                return
            if part.start + part.length < self.span.start:
                continue
            after_gap |= part.after_gap
            base = max(last.index + 1, part.first_frame) if last else part.first_frame
            with closing(self._read_part(part, step, quick_look)) as pictures:
                for count, picture in enumerate(pictures):
                    is_at_seam = count == 0 and not (quick_look or part.warning)
                    if last and is_at_seam:
                        self._check_view(last, picture, part)
                    number = base + picture.index
                    time = timeline.place(part.start + picture.time)
                    if self.span.has_ended(time):
                        return
                    after_gap |= picture.after_gap
                    last = replace(picture, index=number, time=time, after_gap=after_gap)
                    first_number = number if first_number is None else first_number
                    if quick_look or (number - first_number) % self.span.every == 0:
                        yield last
                        after_gap = False

    def warn_of_clock(self) -> None:
        for entry in self._entries:
            if entry.clock and entry.clock.doubt:
                self.warn(entry.clock.doubt, str(entry.path))

    def locate(self, time: float) -> Location:
        part = self._parts.at(time)
        within = max(time - part.start, 0.0) + part.repeat.seconds
        if self.clock and self.clock.origin == trust.GIVEN:
            return Location(str(part.path), within, self.clock.at(time + part.missed))
        return Location(str(part.path), within, part.clock and part.clock.at(within))

    def sounds(self, start: float, length: float) -> list[Sound]:
        pieces = []
        end = start + length
        while start < end - 1e-3:
            part = self._parts.at(start)
            part_end = part.start + part.length
            stop = min(end, part_end) if part_end > start + 1e-3 else end
            audible = part.found and part.found.has_sound and not self._fps
            within = start - part.start + part.repeat.seconds + self._lead(part)
            pieces.append(Sound(part.path if audible else None, within, stop - start))
            start = stop
        return pieces

    def interrupt(self) -> None:
        self._interrupted = True
        for video in list(self._open):
            video.interrupt()

    def _check_names(self) -> None:
        labelled = [(one.path, label) for one in self._entries if (label := camera_label(one.path))]
        for (before, known), (path, label) in pairwise(labelled):
            if label != known:
                self.warn(f"is named unlike {before.name}; {_TWO_CAMERAS}", str(path))
                return

    def _check_view(self, before: Picture, after: Picture, part: Part) -> None:
        size = working_size(self.size)
        if View(before.planes(size)).is_elsewhere(View(after.planes(size))):
            self.warn(f"shows another view than the previous part; {_TWO_CAMERAS}", str(part.path))

    def _lead(self, part: Part) -> float:
        """The time of a part's first frame in its own file, where sound may begin earlier."""
        return part.found.first_time if part.found and not self._fps else 0.0

    def _read_part(self, part: Part, step: int, quick_look: bool) -> Generator[Picture, None, None]:
        """Counted from the end of its repeat. Trouble with one part does not end the run."""
        if part.warning and not quick_look:
            self.warn(part.warning, str(part.path))
        problem = part.problem
        frames, seconds = part.repeat
        try:
            if part.found and (part.length or not frames):
                start = seconds + max(self.span.start - part.start, 0)
                with closing(self._read_file(part, start, step, quick_look)) as pictures:
                    for one in pictures:
                        yield replace(one, index=one.index - frames, time=one.time - seconds)
        except InputError as error:
            problem = str(error)
        if problem and not (quick_look or self._interrupted):
            cause = problem.removeprefix(f"{part.path}: ")
            self.report_damage(f"{cause}; this part is skipped", str(part.path))

    def _read_file(
        self, part: Part, start: float, step: int = 1, quick_look: bool = True
    ) -> Generator[Picture, None, None]:
        """With times from the file's first frame."""
        lead = self._lead(part)
        span = Span(start + lead if start else 0)
        video = VideoFile(part.path, span, self._threads, self._fps, self._like, part.found)
        video.warnings = self.warnings
        self._open.add(video)
        try:
            with closing(video.frames(step, quick_look)) as pictures:
                yield from (replace(one, time=one.time - lead) for one in pictures)
        finally:
            self._open.discard(video)
            self.complete &= video.complete
