"""Note when the camera was recording, so that a timeline can show the gaps."""

from collections.abc import Sequence
from itertools import pairwise

from bgsub.media.picture import Picture
from bgsub.media.source import Source
from bgsub.options.times import clock_text, face_seconds, later_clock
from bgsub.store.manifest import Recorded

MOST_SPANS = 1000  # in run.json; beyond that, the shortest gaps are closed
CHECK_SECONDS = 60.0  # between looks at the clock, and by how much it must have been changed


class Coverage:
    """Frames that lie over `longest_step` seconds apart have a gap between them."""

    def __init__(self, source: Source, longest_step: float):
        self._source = source
        self._longest_step = longest_step
        self._frame_length = source.interval if source.interval <= longest_step else 0.0
        self._closed: list[Recorded] = []
        self._open: Recorded | None = None  # as it stood at the last look at the clock
        self._last = 0.0

    @property
    def spans(self) -> list[Recorded]:
        return [*self._closed, self._ended(self._open)] if self._open else []

    def add(self, picture: Picture) -> None:
        time = picture.time
        span = self._open
        if span is None:
            self._open = self._moment(time)
        elif picture.after_gap or time - self._last > self._longest_step:
            self._begin_anew(span, time)
        elif time - span["end"] >= CHECK_SECONDS:
            by_clock = _gap(span, self._moment(time))
            by_frames = time - span["end"]
            if abs(by_clock - by_frames) > CHECK_SECONDS:
                self._begin_anew(span, time)
            else:
                self._open = _extended(span, time)
        self._last = time

    def _begin_anew(self, span: Recorded, time: float) -> None:
        self._closed = limit_spans([*self._closed, self._ended(span)])
        self._open = self._moment(time)

    def _ended(self, span: Recorded) -> Recorded:
        return _extended(span, self._last + self._frame_length)

    def _moment(self, time: float) -> Recorded:
        clock = clock_text(self._source.locate(time).clock)
        time = round(time, 3)
        return Recorded(start=time, end=time, length=0.0, start_clock=clock, end_clock=clock)


def limit_spans(spans: Sequence[Recorded]) -> list[Recorded]:
    """At most `MOST_SPANS`. Once there are more, a tenth go, so that this is seldom needed."""
    if len(spans) <= MOST_SPANS:
        return list(spans)
    gaps = sorted((abs(_gap(*pair)), at) for at, pair in enumerate(pairwise(spans)))
    closed = {at for _, at in gaps[: len(spans) - MOST_SPANS * 9 // 10]}
    kept = [spans[0]]
    for at, span in enumerate(spans[1:]):
        if at in closed:
            last = kept[-1].copy()
            last["end"] = span["end"]
            last["end_clock"] = span["end_clock"]
            last["length"] = round(last["length"] + span["length"], 3)
            kept[-1] = last
        else:
            kept.append(span)
    return kept


def _extended(span: Recorded, time: float) -> Recorded:
    length = round(time - span["start"], 3)
    end_clock = later_clock(span["start_clock"], length)
    return {**span, "end": round(time, 3), "length": length, "end_clock": end_clock}


def _gap(before: Recorded, after: Recorded) -> float:
    if before["end_clock"] and after["start_clock"]:
        return face_seconds(after["start_clock"]) - face_seconds(before["end_clock"])
    return after["start"] - before["end"]
