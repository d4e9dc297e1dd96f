"""Read the files of a recording one after another."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from bgsub.errors import InputError
from bgsub.media.clock import GIVEN, camera_label
from bgsub.media.ffmpeg.contents import Contents
from bgsub.media.ffmpeg.decoding import KEYS_APART, Beat
from bgsub.media.ffmpeg.index import Index
from bgsub.media.ffmpeg.numbering import RisingTimes
from bgsub.media.parts import MeasuredParts, Part, Parts, in_order, index_of_whole
from bgsub.media.picture import Picture
from bgsub.media.source import Location, Recording, Sound, Span, every_nth
from bgsub.media.videofile import MANY_FRAMES, VideoFile, beat_of
from bgsub.scene.camera.views import View
from bgsub.scene.model import working_size

_TWO_CAMERAS = "if they are two cameras, run them without --join"

Reading = Callable[[VideoFile], Generator[Picture, None, None]]  # which frames of a part
# The same for a quick look that has taken so many frames, the last of them so many seconds ago.
Looking = Callable[[VideoFile, int, float], Generator[Picture, None, None]]
_UNCHECKED = partial(VideoFile.frames, quick_look=True)


class Joined(Recording):
    def __init__(self, paths: Sequence[Path], span: Span, threads: int, fps: float | None):
        entries = in_order(paths)
        self._entries = entries
        name = str(entries[0].path)
        if len(entries) > 1:
            name += f" to {entries[-1].path.name}"
        super().__init__(name, span)
        self._threads = threads
        self._fps = fps
        self._parts: Parts | MeasuredParts = Parts(entries, fps, self._read_file)
        self._open: set[VideoFile] = set()
        self._interrupted = False
        try:
            self._begin()
        except BaseException:
            self.close()
            raise

    def _begin(self) -> None:
        """Take the recording's size, rate and clock from its first part that can be read."""
        entries = self._entries
        first = next((part for part in self._parts if part.found), None)
        if first is None:
            others = "; no other part can be read either" if len(entries) > 1 else ""
            raise InputError(next(iter(self._parts)).problem + others)
        later = [
            (one.path, one.contents)
            for one in entries
            if isinstance(one.contents, Contents) and one.path != first.path
        ]
        like = VideoFile(
            first.path, Span(), self._threads, self._fps, found=first.found, later=later
        )
        self._like = like  # every part takes its size, colours and levels from this one
        self.size = like.size
        self.pixel_aspect = like.pixel_aspect
        self.rate = like.rate
        self.clock = first.clock
        self.levels = like.levels
        self.expected_frames = self._count_frames()
        self._check_names()

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        if stride > 1:
            yield from self.looks(beat_of(self, stride))
            return
        with closing(self._every_frame(quick_look)) as pictures:
            yield from every_nth(pictures, self.span.every, self._first_number)

    @cached_property
    def index(self) -> Index:
        """The index of all the parts as one file.

        Asking for it has all the parts measured, up to the span's end.
        """
        return index_of_whole(list(self._wanted_parts(since=0)), self._like.index)

    def _narrow_to(self, index: Index) -> None:
        self.index = index
        self._entries = self._entries[-1:]
        self._open = set()
        self._parts = MeasuredParts(self._wanted_parts(self.span.start))

    def key_frames(self, apart: float = KEYS_APART) -> Generator[Picture, None, None]:
        return self._looks(lambda video, taken, since: video.key_frames(apart, apart - since))

    def looks(self, beat: Beat) -> Generator[Picture, None, None]:
        def go_on(video: VideoFile, taken: int, since: float) -> Generator[Picture, None, None]:
            return video.looks(beat.after(taken, since * self.rate) if taken else beat)

        return self._looks(go_on)

    def warn_of_clock(self) -> None:
        for entry in self._entries:
            if entry.clock and entry.clock.doubt:
                self.warn(entry.clock.doubt, str(entry.path))

    def locate(self, time: float) -> Location:
        part = self._parts.at(time)
        within = max(time - part.start, 0.0) + part.repeat.seconds
        if self.clock and self.clock.origin == GIVEN:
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
            within = start - part.start + part.repeat.seconds + _lead(part)
            pieces.append(Sound(part.path if audible else None, max(within, 0), stop - start))
            start = stop
        return pieces

    def interrupt(self) -> None:
        self._interrupted = True
        for video in list(self._open):
            video.interrupt()

    def close(self) -> None:
        self._parts.close()

    def _count_frames(self) -> int:
        """The span's frames: exact as far as the count decides the quick look.

        The rest goes by the headers.
        """
        frames = 0
        end = 0.0
        for place, part in enumerate(self._parts):
            if part.found and part.frames:
                ends = np.array([self.span.start, self.span.end]) - part.start
                first, last = map(part.found.index.number_at, ends.clip(0) + part.repeat.seconds)
                frames += last - first
            end = part.start + part.length
            if frames > MANY_FRAMES * self.span.every or self.span.has_ended(end):
                rest = sum(one.duration for one in self._entries[place + 1 :])
                rest *= self._like.index.stamped_rate
                frames += round(max(min(rest, (self.span.end - end) * self.rate), 0))
                break
        return max(1, math.ceil(frames / self.span.every))

    def _wanted_parts(self, since: float) -> Iterator[Part]:
        for part in self._parts:
            if self.span.has_ended(part.start) or self._interrupted:
                return
            if part.start + part.length >= since:
                yield part

    def _every_frame(self, quick_look: bool) -> Generator[Picture, None, None]:
        timeline = RisingTimes(self.rate)
        read = partial(VideoFile.frames, quick_look=quick_look)
        last = None
        after_gap = False
        for part in self._wanted_parts(self.span.start):
            after_gap |= part.after_gap and self.span.has_begun(part.start)
            # A file that has grown since it was listed has more frames than it should.
            base = max(last.index + 1, part.first_frame) if last else part.first_frame
            with closing(self._read_part(part, read, quick_look)) as pictures:
                for count, picture in enumerate(pictures):
                    if last and count == 0 and not (quick_look or part.warning):
                        self._check_view(last, picture, part)
                    time = timeline.place(self._time_of(picture, part))
                    if self.span.has_ended(time):
                        return
                    after_gap |= picture.after_gap
                    number = base + picture.index
                    last = replace(picture, index=number, time=time, after_gap=after_gap)
                    yield last
                    after_gap = False

    def _looks(self, go_on: Looking) -> Generator[Picture, None, None]:
        """A quick look that goes on across the joins, as in one file.

        A look is `after_gap` wherever reading every frame would have something to tell of a join.
        """
        taken = 0
        last = None
        after_gap = False

        def read(video: VideoFile) -> Generator[Picture, None, None]:
            nonlocal after_gap
            yield from go_on(video, taken, math.inf if last is None else part.start - last)
            after_gap |= video.ends_in_damage

        for part in self._wanted_parts(self.span.start):
            after_gap |= bool(part.after_gap or part.warning) and self.span.has_begun(part.start)
            with closing(self._read_part(part, read, quick_look=True)) as pictures:
                for picture in pictures:
                    last = self._time_of(picture, part)
                    if self.span.has_ended(last):
                        return
                    taken += 1
                    number = part.first_frame + picture.index
                    yield replace(picture, index=number, time=last, after_gap=after_gap)
                    after_gap = False

    def _time_of(self, picture: Picture, part: Part) -> float:
        return float(self._like.index.steadied(part.start + picture.time))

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

    def _read_part(
        self, part: Part, read: Reading, quick_look: bool
    ) -> Generator[Picture, None, None]:
        """A part's frames, counted from the end of its repeat.

        Trouble with one part does not end the run.
        """
        if part.warning and not quick_look:
            self.warn(part.warning, str(part.path))
        problem = part.problem
        frames, seconds = part.repeat
        try:
            if part.found and (part.length or not frames):
                start = seconds + max(self.span.start - part.start, 0)
                with closing(self._read_file(part, start, read)) as pictures:
                    for one in pictures:
                        yield replace(one, index=one.index - frames, time=one.time - seconds)
        except InputError as error:
            problem = str(error)
        if problem and not (quick_look or self._interrupted):
            cause = problem.removeprefix(f"{part.path}: ")
            self.report_damage(f"{cause}; this part is skipped", str(part.path))

    def _read_file(
        self, part: Part, start: float, read: Reading = _UNCHECKED
    ) -> Generator[Picture, None, None]:
        """The frames of a part's file, with times from the file's first frame."""
        video = VideoFile(part.path, Span(start), self._threads, self._fps, self._like, part.found)
        video.is_followed = part.path != self._entries[-1].path
        video.warnings = self.warnings
        self._open.add(video)
        try:
            yield from read(video)
        finally:
            self._open.discard(video)
            self.complete &= video.complete


def _lead(part: Part) -> float:
    """The time of a part's first frame in its own file, where sound may begin earlier."""
    return part.found.index.origin - part.found.start if part.found else 0.0
