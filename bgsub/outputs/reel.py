"""Hand outputs exactly the frames of each event, though an event is known only in hindsight."""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.objects.activity import Activity, Box, Event, News
from bgsub.outputs.base import Output
from bgsub.sources.picture import Picture

RAW_BYTES = 48 << 20  # of waiting frames; later ones wait as JPEG
JPEG_QUALITY = 95  # well above that of the videos made from them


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
        """Of the objects that have come to count."""
        return [box for box in self.seen if box.counts]


class EventOutput(Output):
    """For each event, `show` is called with its frames in order, and then `end`."""

    needs_events = True

    def add(self, result: Result) -> None:
        """Its frames come from the reel."""

    @abstractmethod
    def show(self, event: Event, shot: Shot) -> None: ...

    @abstractmethod
    def end(self, event: Event) -> None: ...


class Reel:
    """Holds each frame until it has joined an event, or no longer can."""

    def __init__(self, activity: Activity, outputs: Sequence[EventOutput]):
        self._activity, self._outputs = activity, outputs
        self._waiting: deque[tuple[Shot, bool]] = deque()  # and whether its data is JPEG
        self._raw_bytes = 0

    def add(self, picture: Picture, news: News) -> None:
        self._waiting.append((Shot(picture, self._activity.boxes), False))
        self._raw_bytes += picture.data.nbytes
        self.hear(news)
        earliest = self._activity.earliest_start()
        while self._waiting and self._waiting[0][0].picture.time < earliest - 1e-3:
            self._take(unpack=False)
        if (
            self._raw_bytes > RAW_BYTES
            and self._waiting
            and self._waiting[-1][0].picture is picture
        ):
            jpeg = cv2.imencode(".jpg", picture.data, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
            self._waiting[-1] = Shot(replace(picture, data=jpeg), self._activity.boxes), True
            self._raw_bytes -= picture.data.nbytes

    def hear(self, news: News) -> None:
        for event in news.ended:
            self._play(event)
            for output in self._outputs:
                output.end(event)
        if self._activity.current:
            self._play(self._activity.current)

    def _play(self, event: Event) -> None:
        while self._waiting and (time := self._waiting[0][0].picture.time) <= event.end.time:
            shot = self._take(unpack=time >= event.start.time)
            for output in self._outputs if time >= event.start.time else ():
                output.show(event, shot)

    def _take(self, unpack: bool) -> Shot:
        shot, is_jpeg = self._waiting.popleft()
        if not is_jpeg:
            self._raw_bytes -= shot.picture.data.nbytes
        elif unpack:
            data = cv2.imdecode(shot.picture.data, cv2.IMREAD_UNCHANGED)
            shot.picture = replace(shot.picture, data=data)
        return shot
