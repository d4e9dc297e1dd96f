"""Lay sound and chapters under a video, without encoding its pictures again."""

import os
from collections.abc import Sequence
from pathlib import Path

from bgsub.media.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url
from bgsub.media.ffmpeg.writing.writer import SLOWEST_COPY
from bgsub.runtime.deletion import delete

SAMPLE_RATE = 48_000
SAMPLE_BYTES = 4  # two channels of 16 bits
_RAW = ["-f", "s16le", "-ar", str(SAMPLE_RATE), "-ac", "2"]

Chapter = tuple[float, float, str]  # start, end and a title of plain words


class Soundtrack:
    """Pieces of sound in one raw file, each at its exact place, so that they never drift."""

    def __init__(self, path: Path):
        self.path = path
        self.is_silent = True
        self._seconds = 0.0

    def add(self, file: Path | None, start: float, length: float) -> bool:
        """False if the sound cannot be read. Silence then stands in, as it does for None."""
        place = _offset(self._seconds)
        self._seconds += length
        if file is None:
            return True
        arguments = [*LOCAL_ONLY, "-ss", f"{start:.6f}", "-i", file_url(file), "-map", "0:a:0"]
        arguments += ["-af", "aresample=async=1:first_pts=0"]
        arguments += ["-t", f"{length:.6f}", *_RAW, "pipe:1"]
        with self.path.open("ab") as track, Ffmpeg(arguments) as ffmpeg:
            track.truncate(place)
            while data := ffmpeg.read_some():
                track.write(data)
                self.is_silent = False
            track.truncate(_offset(self._seconds))
            return ffmpeg.finish() is None


def _offset(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE) * SAMPLE_BYTES


def assemble(
    video: Path,
    sound: Soundtrack,
    chapters: Sequence[Chapter],
    target: Path,
    is_fragmented: bool = False,
) -> str | None:
    """Make `target` of the parts, and use them up. Returns why it failed, or None."""
    failure = None
    notes = video.with_suffix(".txt")
    if sound.is_silent and not (chapters or is_fragmented):
        os.replace(video, target)
    else:
        inputs = ["-f", "mp4", "-i", file_url(video)]
        maps = ["-map", "0:v", "-c:v", "copy"]
        if not sound.is_silent:
            inputs += [*_RAW, "-i", file_url(sound.path)]
            maps += ["-map", "1:a", "-c:a", "aac"]
        if chapters:
            notes.write_text(_chapter_list(chapters), encoding="utf-8")
            maps += ["-map_chapters", str(inputs.count("-i"))]
            inputs += ["-f", "ffmetadata", "-i", file_url(notes)]
        size = sum(part.stat().st_size for part in (video, sound.path) if part.exists())
        ending = ["-movflags", "+faststart", "-f", "mp4", "-y", file_url(target)]
        with Ffmpeg([*inputs, *maps, *ending]) as ffmpeg:
            failure = ffmpeg.finish(extra_patience=10 * size / SLOWEST_COPY)
    if not failure:
        for part in (video, sound.path, notes):
            delete(part)
    return failure


def _chapter_list(chapters: Sequence[Chapter]) -> str:
    """ffmpeg reads TIMEBASE, START and END only in this order, and before any other line."""
    return ";FFMETADATA1\n" + "".join(
        f"[CHAPTER]\nTIMEBASE=1/1000\n"
        f"START={round(start * 1000)}\nEND={round(end * 1000)}\ntitle={title}\n"
        for start, end, title in chapters
    )
