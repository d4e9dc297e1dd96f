"""Without encoding again: join videos that were written apart, or add sound and chapters."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import OutputError
from bgsub.media.ffmpeg.process import LOCAL_ONLY, LONGEST_FRAME, Ffmpeg, file_url
from bgsub.media.ffmpeg.writer import SLOWEST_COPY, Encoding, VideoWriter
from bgsub.runtime.deletion import delete

LIST = ".pieces.txt"

SAMPLE_RATE = 48_000
SAMPLE_BYTES = 4  # two channels of 16 bits
_RAW = ["-f", "s16le", "-ar", str(SAMPLE_RATE), "-ac", "2"]

Chapter = tuple[float, float, str]  # start, end and a title of plain words


class Piece(NamedTuple):
    """A video file, with the times of its first and last frame in the whole."""

    path: Path
    first: float
    last: float
    cut: float  # seconds taken out of its pauses


class PieceWriter:
    """Takes frames with their times in the whole. End with `close`, or `abort`."""

    def __init__(self, path: Path, encoding: Encoding, writer: VideoWriter):
        self._path = path
        self._encoding = encoding
        self._writer = writer
        self._first: float | None = None
        self._last = 0.0

    def write(self, image: np.ndarray, time: float, revision: int | None) -> None:
        self._first = time if self._first is None else self._first
        self._last = time
        # An MP4 rounds a late start. Matroska rounds every time, and must do so as in the whole.
        self._writer.write(image, time - self._first if self._encoding.is_mp4 else time, revision)

    def close(self) -> Piece | None:
        """Finish the file, and return it as a piece. None if it had no frames."""
        self._writer.close()
        if self._first is None:
            return None
        return Piece(self._path, self._first, self._last, self._writer.cut)

    def abort(self) -> None:
        self._writer.abort()


def join(pieces: Sequence[Piece], encoding: Encoding, frames: int, target: Path) -> None:
    """Copy the pieces' first `frames` frames into `target`. They lie in folders below its own."""
    folder = Path(os.path.abspath(target.parent))
    # Relative names need no quoting, whatever the user's folder is called.
    lines = [f"file {piece.path.relative_to(folder).as_posix()}\n" for piece in pieces]
    for place, (piece, following) in enumerate(pairwise(pieces)):
        lines[place] += f"duration {_length(piece, following, encoding):.6f}\n"
    (folder / LIST).write_text("".join(lines), encoding="ascii")
    arguments = [*LOCAL_ONLY, "-f", "concat", "-safe", "0", "-auto_convert", "0", "-i", LIST]
    arguments += ["-c", "copy", "-frames:v", str(frames)]
    arguments += ["-output_ts_offset", f"{_stored(pieces[0].first, encoding):.6f}"]
    if encoding.is_mp4:
        arguments += ["-movflags", "+faststart"]
    size = sum(piece.path.stat().st_size for piece in pieces)
    with Ffmpeg([*arguments, "-y", file_url(target)], folder=folder) as ffmpeg:
        if failure := ffmpeg.finish(extra_patience=10 * size / SLOWEST_COPY):
            raise OutputError(f"cannot write {target.name}: {failure}")


def _length(piece: Piece, following: Piece, encoding: Encoding) -> float:
    """The seconds from the first frame of a piece to that of the next."""
    if not encoding.is_mp4:
        return _stored(following.first, encoding) - _stored(piece.first, encoding)
    pause = min(following.first - piece.last, LONGEST_FRAME)
    return piece.last - piece.first - piece.cut + pause


def _stored(time: float, encoding: Encoding) -> float:
    """A time as the file holds it. Matroska counts milliseconds, and rounds halves up."""
    return time if encoding.is_mp4 else (round(time * 1e6) + 500) // 1000 / 1000


class Soundtrack:
    """Pieces of sound in one raw file, each at its exact place, so that they never drift."""

    def __init__(self, path: Path):
        self.path = path
        self.is_silent = True
        self._seconds = 0.0

    def add(self, file: Path | None, start: float, length: float) -> bool:
        """Append so many seconds of a file's sound.

        False if the sound cannot be read. Silence then stands in, as it does for None.
        """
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
    """The chapters as ffmpeg's metadata.

    ffmpeg reads TIMEBASE, START and END only in this order, and before any other line.
    """
    return ";FFMETADATA1\n" + "".join(
        f"[CHAPTER]\nTIMEBASE=1/1000\n"
        f"START={round(start * 1000)}\nEND={round(end * 1000)}\ntitle={title}\n"
        for start, end, title in chapters
    )
