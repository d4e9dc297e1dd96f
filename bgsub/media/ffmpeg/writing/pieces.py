"""Put videos that were written apart together, with every frame at its own time."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import OutputError
from bgsub.media.ffmpeg.limits import LONGEST_FRAME
from bgsub.media.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url
from bgsub.media.ffmpeg.writing.writer import SLOWEST_COPY, Encoding, VideoWriter

LIST = ".pieces.txt"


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
        """None if it had no frames."""
        self._writer.close()
        if self._first is None:
            return None
        return Piece(self._path, self._first, self._last, self._writer.cut)

    def abort(self) -> None:
        self._writer.abort()


def join(pieces: Sequence[Piece], encoding: Encoding, frames: int, target: Path) -> None:
    """Copy their first `frames` frames into `target`. They lie in folders beneath its own."""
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
    """From the first frame of a piece to that of the next."""
    if not encoding.is_mp4:
        return _stored(following.first, encoding) - _stored(piece.first, encoding)
    pause = min(following.first - piece.last, LONGEST_FRAME)
    return piece.last - piece.first - piece.cut + pause


def _stored(time: float, encoding: Encoding) -> float:
    """Matroska counts milliseconds, and rounds halves up."""
    return time if encoding.is_mp4 else (round(time * 1e6) + 500) // 1000 / 1000
