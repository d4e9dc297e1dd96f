"""Hand outputs exactly the frames of each event, though an event is known only in hindsight."""

import math
import tempfile
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, cast

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media.picture import Picture
from bgsub.media.source import Cursor, Recording
from bgsub.outputs.base import EventOutput, Job
from bgsub.tracking.records import Box, Event, EventUpdate
from bgsub.tracking.verdict import TIME_SLACK

HELD_BYTES = 48 << 20  # of waiting frames; older ones wait on disk, as JPEG
JPEG_QUALITY = 95  # well above that of the videos made from them

CHUNK_BYTES = 32 << 20  # a file is freed only when all of it has been taken


@dataclass(eq=False)
class Shot:
    """A frame, and the objects in it."""

    picture: Picture
    seen: Sequence[Box]

    @cached_property
    def image(self) -> np.ndarray:
        return self.picture.rgb()

    @property
    def boxes(self) -> list[Box]:
        """The boxes of the objects that have come to count."""
        return [box for box in self.seen if box.counts]


class FilmedOutput(EventOutput):
    """An output that is made from the frames of events.

    For each event, `show` is called with its frames in order, and then `end`.
    """

    def hear(self, news: EventUpdate) -> None:
        """Do nothing, since the `EventBuffer` hears the news for all such outputs."""

    @abstractmethod
    def show(self, event: Event, shot: Shot) -> None: ...

    @abstractmethod
    def end(self, event: Event) -> None: ...


class EventBuffer:
    """Holds each frame until it has joined an event, or no longer can.

    Frames that were skipped, or analysed elsewhere, come without pixels. Those of events are
    decoded once more.
    """

    def __init__(self, job: Job, outputs: Sequence[FilmedOutput]):
        self._activity = job.activity
        self._source = job.source
        self._outputs = outputs
        self._spool = Spool(job.folder)
        self._spooled: deque[Shot] = deque()  # the oldest, whose pictures wait on disk
        self._held: deque[Shot] = deque()
        self._held_bytes = 0
        self._cursor: Cursor[Picture] | None = None

    def hear(self, news: EventUpdate, picture: Picture | None) -> None:
        """Take the frame that brought the news, if any, and show all that has joined an event."""
        if picture:
            self._held.append(Shot(picture, self._activity.boxes))
            self._held_bytes += picture.data.nbytes
        self._play_settled(news)
        if picture:
            self._make_room()

    def _make_room(self) -> None:
        self._drop_before(self._activity.timeline.earliest_start())
        while self._held_bytes > HELD_BYTES:
            shot = self._take_held()
            self._spool.put(_as_jpeg(shot.picture))
            self._spooled.append(Shot(shot.picture.without_pixels(), shot.seen))

    def _play_settled(self, news: EventUpdate) -> None:
        for event in news.ended:
            self._play(event)
            for output in self._outputs:
                output.end(event)
        if current := self._activity.timeline.current:
            self._play(current)

    def close(self) -> None:
        self._spool.close()
        if self._cursor:
            self._cursor.close()

    @property
    def spooled_bytes(self) -> int:
        return self._spool.size

    @property
    def _oldest_time(self) -> float:
        shots = self._spooled or self._held
        return shots[0].picture.time if shots else math.inf

    def _play(self, event: Event) -> None:
        self._drop_before(event.start.time)
        while self._oldest_time <= event.end.time:
            shot = self._take_spooled() if self._spooled else self._take_held()
            if not shot.picture.has_pixels:
                shot = Shot(self._decoded(shot.picture), shot.seen)
            for output in self._outputs:
                output.show(event, shot)

    def _drop_before(self, time: float) -> None:
        while self._oldest_time < time - TIME_SLACK:
            if self._spooled:
                self._spooled.popleft()
                self._spool.drop()
            else:
                self._take_held()

    def _take_held(self) -> Shot:
        self._held_bytes -= self._held[0].picture.data.nbytes
        return self._held.popleft()

    def _take_spooled(self) -> Shot:
        shot = self._spooled.popleft()
        jpeg = np.frombuffer(self._spool.peek(), np.uint8)
        self._spool.drop()
        if not jpeg.size:
            return shot
        return Shot(replace(shot.picture, data=cv2.imdecode(jpeg, cv2.IMREAD_UNCHANGED)), shot.seen)

    def _decoded(self, blank: Picture) -> Picture:
        video = cast(Recording, self._source)
        self._cursor = self._cursor or Cursor(video, lambda excerpt: excerpt.frames())
        for picture in self._cursor.since(
            video.index.time_of(min(blank.index, video.index.frames - 1))
        ):
            if picture.index >= blank.index:
                return replace(blank, data=picture.data, colours=picture.colours)
        raise InputError(f"{video.name}: the file changed while it was being read")


def _as_jpeg(picture: Picture) -> bytes:
    if not picture.has_pixels:
        return b""
    return cv2.imencode(".jpg", picture.data, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()


class Spool:
    def __init__(self, folder: Path):
        self._folder = folder
        self._entries: deque[tuple[IO[bytes], int, int]] = deque()  # a file, a start and a length

    @property
    def size(self) -> int:
        """The bytes of its files."""
        ends = {id(file): start + length for file, start, length in self._entries}
        return sum(ends.values())

    def put(self, data: bytes) -> None:
        file, start, length = self._entries[-1] if self._entries else (None, 0, 0)
        start += length
        if file is None or start > CHUNK_BYTES:
            file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            start = 0
        self._entries.append((file, start, len(data)))
        file.seek(start)
        file.write(data)

    def peek(self) -> bytes:
        """The oldest entry."""
        file, start, length = self._entries[0]
        file.seek(start)
        return file.read(length)

    def drop(self) -> None:
        """Forget the oldest entry."""
        file = self._entries.popleft()[0]
        if not self._entries or self._entries[0][0] is not file:
            file.close()

    def close(self) -> None:
        while self._entries:
            self.drop()
