"""Objects cut out of their frames, and backgrounds, kept on disk until the recording is over."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from bgsub.errors import OutputError
from bgsub.runtime.deletion import delete
from bgsub.store.archive.journal import open_to_write

JPEG_QUALITY = 95  # well above that of the video made from them
# Nothing here need outlast a crash.
_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
CREATE TABLE cutouts (
    object, tick, seconds, follows, plate, x, y, width, height, area, colour, mask
);
CREATE INDEX cutouts_in_order ON cutouts (object, tick);
CREATE TABLE meetings (first, second, PRIMARY KEY (first, second)) WITHOUT ROWID;
CREATE TABLE plates (number INTEGER PRIMARY KEY, colour);
"""


class Cutout(NamedTuple):
    """An object in one frame."""

    tick: int  # the frame's time, in frames of the synopsis
    seconds: float  # in the recording
    follows: bool  # whether the object was in the frame before, too
    plate: int  # the number of the background of that time
    x: int
    y: int
    colour: np.ndarray
    mask: np.ndarray


class Cutouts:
    """Keeps objects' cut-outs on disk. Objects are known by numbers that the caller chooses."""

    def __init__(self, path: Path):
        self._path = path
        with _explained():
            self._db = open_to_write(path)
            self._db.isolation_level = None
            self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()
        delete(self._path)

    def add(self, number: int, cutout: Cutout) -> None:
        *facts, colour, mask = cutout
        png = cv2.imencode(".png", mask, [cv2.IMWRITE_PNG_BILEVEL, 1])[1].tobytes()
        row = number, *facts, *mask.shape[::-1], cv2.countNonZero(mask), _as_jpeg(colour), png
        self._ask("INSERT INTO cutouts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", *row)

    def forget(self, number: int, before: float) -> None:
        """Delete what an object showed before these seconds."""
        self._ask("DELETE FROM cutouts WHERE object = ? AND seconds < ?", number, before)

    def of(self, number: int) -> Iterator[Cutout]:
        """An object's cut-outs in order, and read as they are asked for."""
        query = (
            "SELECT tick, seconds, follows, plate, x, y, colour, mask FROM cutouts "
            "WHERE object = ? ORDER BY tick"
        )
        with _explained():
            for tick, seconds, follows, plate, x, y, *pictures in self._db.execute(query, [number]):
                colour, mask = map(_decoded, pictures)
                yield Cutout(tick, seconds, follows, plate, x, y, colour, mask)

    def boxes_of(self, number: int) -> np.ndarray:
        """A row of tick, x, y, width, height and area for each of an object's cut-outs."""
        query = "SELECT tick, x, y, width, height, area FROM cutouts WHERE object = ? ORDER BY tick"
        return np.array(self._ask(query, number), int).reshape(-1, 6)

    def note_meetings(self, pairs: Iterable[tuple[int, int]]) -> None:
        with _explained():
            self._db.executemany("INSERT OR IGNORE INTO meetings VALUES (?, ?)", pairs)

    def meetings(self) -> Iterator[tuple[int, int]]:
        with _explained():
            yield from self._db.execute("SELECT first, second FROM meetings")

    def add_plate(self, number: int, image: np.ndarray) -> None:
        self._ask("INSERT INTO plates VALUES (?, ?)", number, _as_jpeg(image))

    def plate(self, number: int) -> np.ndarray:
        return _decoded(self._ask("SELECT colour FROM plates WHERE number = ?", number)[0][0])

    def _ask(self, query: str, *values: object) -> list[Any]:
        with _explained():
            return self._db.execute(query, values).fetchall()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OutputError(f"cannot keep the objects for synopsis.mp4: {error}") from None


def _as_jpeg(image: np.ndarray) -> bytes:
    """The image as a JPEG. Red and blue are swapped in it, and swapped back as it is read."""
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()


def _decoded(data: bytes) -> np.ndarray:
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
