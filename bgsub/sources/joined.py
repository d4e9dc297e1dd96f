"""Consecutive video files, read as one recording."""

import os
import threading
from bisect import bisect_right
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import InputError, SettingsError
from bgsub.ffmpeg.probe import Probe, probe
from bgsub.ffmpeg.seeking import measure
from bgsub.options.addresses import is_stream, is_url
from bgsub.sources import clock
from bgsub.sources.clock import Clock, seconds_between
from bgsub.sources.listing import list_videos, natural_key
from bgsub.sources.picture import Picture
from bgsub.sources.source import MAX_WARNINGS, Location, Sound, Source, Span, Timeline
from bgsub.sources.videofile import VideoFile

GAP_SECONDS = 2.0  # between two parts' clocks; file names give only whole seconds


def parts_of(clip: object) -> list[Path]:
    """The files of a folder, or of a list of files and folders, in natural order."""
    given = clip if isinstance(clip, list | tuple) else [clip]
    found: dict[str, Path] = {}
    for one in given:
        if not isinstance(one, str | os.PathLike) or is_stream(str(one)) or is_url(str(one)):
            raise SettingsError("join needs video files, or a folder of them")
        for path in list_videos(Path(one)) if os.path.isdir(one) else [Path(one)]:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise InputError(f"{', '.join(map(str, given)) or 'join'}: no videos found")
    return sorted(found.values(), key=natural_key)


class Part(NamedTuple):
    """`start` and `first_frame` count through the whole recording, with no gaps."""

    path: Path
    found: Probe | None  # None if it cannot be read
    problem: str
    start: float
    first_frame: int
    length: float = 0.0
    frames: int = 0
    clock: Clock | None = None  # of its first frame
    missed: float = 0.0  # seconds in all the gaps before it
    after_gap: bool = False


class Joined(Source):
    """Parts are measured and opened only as reading reaches them."""

    def __init__(self, paths: Sequence[Path], span: Span, threads: int, fps: float | None):
        super().__init__(
            str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1].name}", span
        )
        self._paths, self._threads, self._fps = paths, threads, fps
        self._parts: list[Part] = []
        self._lock = threading.Lock()  # the quick look reads from a thread of its own
        self._open: set[VideoFile] = set()
        self._interrupted = False
        first = next((part for part in map(self._part, range(len(paths))) if part.found), None)
        if first is None:
            raise InputError(
                self._parts[0].problem + "; no other part can be read either" * (len(paths) > 1)
            )
        self._like = like = VideoFile(first.path, Span(), threads, fps, found=first.found)
        self.size, self.pixel_aspect, self.rate, self.clock = (
            like.size,
            like.pixel_aspect,
            like.rate,
            like.clock,
        )
        seconds = min(first.length * len(paths), span.end) - span.start
        self.expected_frames = max(1, round(seconds / self.interval))

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        timeline, first = Timeline(self.rate), None
        number, after_gap = None, False
        for part in map(self._part, range(len(self._paths))):
            if self.span.has_ended(part.start) or self._interrupted:
                return
            if part.start + part.length < self.span.start:
                continue
            after_gap |= part.after_gap
            base = part.first_frame if number is None else max(number + 1, part.first_frame)
            step = stride * self.span.every if quick_look else 1
            with closing(self._read(part, step, quick_look)) as pictures:
                for picture in pictures:
                    number, time = base + picture.index, timeline.place(part.start + picture.time)
                    if self.span.has_ended(time):
                        return
                    first = number if first is None else first
                    if quick_look or (number - first) % self.span.every == 0:
                        yield replace(picture, index=number, time=time, after_gap=after_gap)
                        after_gap = False

    def locate(self, time: float) -> Location:
        part = self._part_at(time)
        within = max(time - part.start, 0.0)
        if self.clock and self.clock.origin == "--clock":
            return Location(str(part.path), within, self.clock.at(time + part.missed))
        return Location(str(part.path), within, part.clock and part.clock.at(within))

    def sounds(self, start: float, length: float) -> list[Sound]:
        pieces, end = [], start + length
        while start < end - 1e-3:
            part = self._part_at(start)
            stop = (
                min(end, part.start + part.length)
                if part.start + part.length > start + 1e-3
                else end
            )
            audible = part.found and part.found.has_sound and not self._fps
            pieces.append(
                Sound(
                    part.path if audible else None,
                    start - part.start + self._lead(part),
                    stop - start,
                )
            )
            start = stop
        return pieces

    def interrupt(self) -> None:
        self._interrupted = True
        for video in list(self._open):
            video.interrupt()

    def _lead(self, part: Part) -> float:
        """The time of a part's first frame in its own file, where sound may begin earlier."""
        return max(part.found.first_time, 0) if part.found and not self._fps else 0.0

    def _read(self, part: Part, step: int, quick_look: bool) -> Generator[Picture, None, None]:
        """With times from the part's first frame. Trouble with one part does not end the run."""
        lead, video, problem = self._lead(part), None, part.problem
        try:
            if part.found:
                span = Span(
                    self.span.start - part.start + lead if self.span.start > part.start else 0
                )
                video = VideoFile(part.path, span, self._threads, self._fps, self._like, part.found)
                self._open.add(video)
                with closing(video.frames(step, quick_look)) as pictures:
                    yield from (replace(one, time=one.time - lead) for one in pictures)
        except InputError as error:
            problem = str(error)
        finally:
            if video:
                self._open.discard(video)
                self.complete &= video.complete
                self.warnings += video.warnings[: max(MAX_WARNINGS - len(self.warnings), 0)]
        if problem and not (quick_look or self._interrupted):
            self.report_damage(
                f"{problem.removeprefix(f'{part.path}: ')}; this part is skipped", str(part.path)
            )

    def _part_at(self, time: float) -> Part:
        return self._parts[
            max(bisect_right(self._parts, time + 1e-4, key=lambda part: part.start) - 1, 0)
        ]

    def _part(self, index: int) -> Part:
        with self._lock:
            while len(self._parts) <= index:
                self._parts.append(self._measure_next())
            return self._parts[index]

    def _measure_next(self) -> Part:
        path, last = self._paths[len(self._parts)], self._parts[-1] if self._parts else None
        start, first_frame = (
            (last.start + last.length, last.first_frame + last.frames) if last else (0.0, 0)
        )
        try:
            found = probe(path)
        except InputError as error:
            return Part(path, None, str(error), start, first_frame)
        frames, length = measure(path, found)
        own, missed, after_gap = (
            clock.of_video(path, found.created),
            0.0,
            bool(last and not last.found),
        )
        if before := next((part for part in reversed(self._parts) if part.found), None):
            assert before.found
            missed = before.missed
            if before.clock and found.created and found.created == before.found.created:
                # The parts were cut from one file, and all bear its date.
                own = before.clock._replace(
                    start=before.clock.at(before.length) or before.clock.start
                )
            apart = seconds_between(before.clock.start, own.start) if before.clock and own else None
            if apart is not None and apart - before.length > GAP_SECONDS:
                missed, after_gap = missed + apart - before.length, True
        length = frames / self._fps if self._fps else length
        return Part(path, found, "", start, first_frame, length, frames, own, missed, after_gap)
