"""What `separate` returns, in words and in a notebook."""

import html
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.media.feeds.stream import Stream
from bgsub.media.source import Source
from bgsub.options.values import shown_clock, timecode
from bgsub.outputs.drawing import data_url, marked
from bgsub.outputs.result import Result
from bgsub.scene.geometry import fitted
from bgsub.tracking.records import EventUpdate
from bgsub.tracking.verdict import DROPPED

LISTED_EVENTS = 5
BEST_TO_OPEN = ("report.html", "synopsis.mp4", "digest.mp4", "preview.mp4")
# The thumbnail is for a batch's index. It is small, since it is kept in run.json.
THUMBNAIL_WIDTH = 192
THUMBNAIL_QUALITY = 60


class Details(NamedTuple):
    """What a summary shows, but does not promise to programs."""

    pictures: tuple[np.ndarray, ...] = ()
    events: tuple[str, ...] = ()
    dropped: Mapping[str, int] = {}
    outputs: Collection[str] = ()
    clock: str | None = None  # where the time of day came from
    is_stopped: bool = False  # by the user, with nothing amiss until then
    is_of_a_stream: bool = False  # so that the footage cannot be analysed again
    quicker_min_event: float | None = None  # with which only key frames would be decoded


@dataclass(frozen=True)
class Summary:
    """What a run has written. `events` is their number, or None if no output asked for them."""

    folder: Path
    files: tuple[Path, ...]
    frames: int
    width: int
    height: int
    complete: bool
    warnings: tuple[str, ...]
    events: int | None
    dropped_frames: int
    _details: Details = field(default=Details(), repr=False, compare=False)

    def __str__(self) -> str:
        facts = [f"{_count(self.frames, 'frame')} of {self.width}x{self.height}"]
        if self.events is not None:
            facts.append(_count(self.events, "event") if self.events else "no events")
        if self.dropped_frames:
            facts.append(f"{self.dropped_frames} dropped")
        if self._details.is_stopped:
            facts.append("stopped on request")
        elif not self.complete:
            facts.append("NOT complete")
        lines = [", ".join(facts)]
        if dropped := self._details.dropped:
            reasons = (
                f"{dropped[key]} {words} ({option})"
                for key, (words, option) in DROPPED.items()
                if key in dropped
            )
            lines.append(f"Objects that made no event: {', '.join(reasons)}")
        for output in ("digest", "synopsis"):
            if output in self._details.outputs and not self.events:
                lines.append(f"With no events, there is no {output}.mp4")
        if shortest := self._details.quicker_min_event:
            lines.append(
                f"If only things seen for {shortest:g} s or more matter, "
                f"--outputs events --min-event {shortest:g} is several times quicker"
            )
        names = ", ".join(path.name for path in self.files)
        lines.append(f"Wrote to {self.folder}: {names}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        lines = [*(f"Warning: {warning}" for warning in self.warnings), *str(self).splitlines()]
        text = "<br>".join(map(html.escape, lines))
        figures = map(_figure, ("Busiest frame", "Background"), self._details.pictures)
        return f"<p>{text}</p>{''.join(figures)}"


def _figure(title: str, picture: np.ndarray) -> str:
    return (
        f'<figure style="display:inline-block;margin:0 8px 0 0"><img src="{data_url(picture)}" '
        f'alt="{title}"><figcaption>{title}</figcaption></figure>'
    )


def for_terminal(summary: Summary) -> str:
    """The summary, with its first events and what to do next."""
    details = summary._details
    first, *rest = str(summary).splitlines()
    lines = [first, *details.events]
    if details.events:
        unlisted = (summary.events or 0) - len(details.events)
        if unlisted > 0:
            lines.append(f"  and {unlisted} more")
        if details.clock:
            lines.append(f"The time of day is from: {details.clock}")
    return "\n".join([*lines, *rest, _next_step(summary)])


def _next_step(summary: Summary) -> str:
    is_of_a_stream = summary._details.is_of_a_stream
    if summary.events == 0:
        redo = "" if is_of_a_stream else " --overwrite"
        return f"If something moved, try --sensitivity 2{redo}; --outputs preview shows masks"
    written = {path.name for path in summary.files}
    for name in BEST_TO_OPEN:
        if name in written:
            return f"Next, open {summary.folder / name}"
    table = f"open {summary.folder / 'events.csv'}, or " if "events.csv" in written else ""
    if is_of_a_stream:
        again = "add report to --outputs from now on,"
    else:
        again = "run again with --outputs report"
    return f"Next, {table}{again} for a page to watch the events in"


class Busiest(NamedTuple):
    """The frame with the most foreground."""

    share: float  # of the picture
    thumbnail: str
    pictures: tuple[np.ndarray, np.ndarray]  # it and its background, at the working size


class Highlights:
    """Remembers the frame with the most foreground, and the first events."""

    def __init__(self, source: Source):
        self._source = source
        self._share = -1.0
        self._best: Result | Busiest | None = None  # a result is drawn only when that is needed
        self._events: list[str] = []

    def add(self, result: Result) -> None:
        if not result.picture.has_pixels:
            return
        share = cv2.countNonZero(result.reading.mask) / result.reading.mask.size
        share += sum(blob.area for blob in result.faint) / math.prod(result.picture.size)
        if share > self._share:
            self._share = share
            self._best = result

    def consider(self, other: Busiest | None) -> None:
        """Take the busiest frame of a section that was analysed elsewhere, if it is busier."""
        if other and other.share > self._share:
            self._share = other.share
            self._best = other

    def busiest(self) -> Busiest | None:
        if isinstance(self._best, Result):
            self._best = self._drawn(self._best)
        return self._best

    def _drawn(self, result: Result) -> Busiest:
        size = fitted(self._source.size, THUMBNAIL_WIDTH, self._source.pixel_aspect)
        thumbnail = data_url(marked(result.image, size, None, result.mask), THUMBNAIL_QUALITY)
        background = result.picture.colours.to_rgb(result.reading.background)
        frame = marked(result.image, background.shape[1::-1], result.watched, result.mask)
        return Busiest(self._share, thumbnail, (frame, background))

    def hear(self, news: EventUpdate) -> None:
        for event in news.ended[: LISTED_EVENTS - len(self._events)]:
            line = f"  {event.number}: {timecode(event.start.time)} to {timecode(event.end.time)}"
            place = self._source.locate(event.start.time)
            if place.clock:
                line += f", at {shown_clock(place.clock)}"
            if self._source.has_photos:
                line += f", from {Path(place.file).name}"
            if event.zones:
                line += f", in {', '.join(sorted(event.zones))}"
            self._events.append(line)

    def thumbnail(self) -> str | None:
        busiest = self.busiest()
        return busiest.thumbnail if busiest else None

    def details(self, dropped: Mapping[str, int], outputs: Collection[str]) -> Details:
        busiest = self.busiest()
        clock = self._source.clock
        return Details(
            pictures=busiest.pictures if busiest else (),
            events=tuple(self._events),
            dropped=dict(dropped),
            outputs=outputs,
            clock=clock.origin if clock else None,
            is_stopped=self._source.is_stopped and self._source.complete,
            is_of_a_stream=isinstance(self._source, Stream),
        )


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number} {thing}s"
