"""The outputs of a run while they are written, and the account of them for run.json."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from bgsub.media.picture import Picture
from bgsub.media.source import Source
from bgsub.options.values import clock_text, face_seconds, later_clock
from bgsub.outputs.base import Job
from bgsub.outputs.registry import Outputs
from bgsub.outputs.result import Logged, Result
from bgsub.pipeline.advice import Advice
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.pipeline.analysis.sections import RecordingAnalyser
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.summary import Highlights, Summary
from bgsub.store.archive.archive import Archive
from bgsub.store.folder import belongs_to, drafted
from bgsub.store.manifest import NAME, Manifest, Recorded, stored_settings
from bgsub.tracking.records import EventUpdate
from bgsub.version import VERSION

MOST_RESTARTS = 1000  # listed in run.json
SHORTEST_GAP = 2.0  # seconds; a few lost frames are no gap in the recording

MOST_SPANS = 1000  # in run.json; beyond that, the shortest gaps are closed
CHECK_SECONDS = 60.0  # between looks at the clock, and by how much it must have been changed


class Draft:
    """Writes a `plan`'s outputs into a draft `folder`. End with `close`; `abort` follows.

    `amend` adds to each manifest what only the policy knows. A stream has an `archive`.
    """

    def __init__(
        self,
        analysis: Analysis,
        plan: Plan,
        folder: Path,
        amend: Callable[[Manifest], Manifest],
        archive: Archive | None = None,
    ):
        self._analysis = analysis
        self._plan = plan
        self._amend = amend
        self.folder = folder
        source = analysis.source
        analyser = analysis.analyser
        job = Job(
            folder,
            source,
            analysis.threads,
            analyser.watched,
            analysis.activity,
            analyser.plate,
            plan.settings,
            manifest=lambda: self.manifest(interrupted=source.is_stopped),
            progress=analysis.progress,
            kept_in=folder.parent if plan.action in ("add", "continue") else None,
            archive=archive,
            is_continued=plan.action == "continue",
        )
        self.outputs = Outputs(job, plan.kinds)
        self.finds_events = any(kind.needs_events for kind in plan.kinds)
        if self.finds_events:
            analysis.find_events(any(kind.needs_silhouettes for kind in plan.kinds))
        self.highlights = Highlights(source)
        can_seek = isinstance(analyser, RecordingAnalyser) and analyser.sections[0].can_seek
        self._advice = Advice(source, plan.settings, can_seek)
        self.shares: list[Mapping[type, object]] = []  # of the sections that were done elsewhere
        self._coverage = Coverage(source, max(analysis.activity.longest_step, SHORTEST_GAP))
        self.frames = 0
        self.next_frame = 0  # its number
        self.next_time = 0.0
        self._first_time = 0.0

    def add(self, frame: Result | Logged, news: EventUpdate) -> None:
        """Give a frame, and what it has settled, to the outputs."""
        picture = frame.picture
        self.hear(news, picture)
        if isinstance(frame, Result):
            self.outputs.add(frame)
            self.highlights.add(frame)
        self._coverage.add(picture)
        if self._analysis.activity.shows_something:
            self._advice.note_busy(picture.time)
        if not self.frames:
            self._first_time = picture.time
        self.frames += 1
        self.next_frame = picture.index + 1
        self.next_time = picture.time + self._analysis.source.interval

    def hear(self, news: EventUpdate, picture: Picture | None = None) -> None:
        self.outputs.hear(news, picture)
        self.highlights.hear(news)

    def close(self) -> list[str]:
        """Finish the files, and return their names."""
        if self.shares:
            self.outputs.join(self.shares, self.frames)
        self.outputs.close()
        return drafted(self.folder)

    def abort(self) -> None:
        self.outputs.abort()

    def manifest(self, interrupted: bool) -> Manifest:
        """What run.json should say of the run as it stands."""
        source = self._analysis.source
        diagnostics = self._analysis.analyser.diagnostics
        activity = self._analysis.activity
        clock = source.clock
        own = Manifest(
            version=VERSION,
            name=source.name,
            frames=self.frames,
            width=source.size[0],
            height=source.size[1],
            pixel_aspect=source.pixel_aspect,
            complete=source.complete and not interrupted,
            interrupted=interrupted,
            warnings=list(source.warnings),
            events=activity.timeline.count if self.finds_events else None,
            dropped_objects=Counter(activity.dropped) if self.finds_events else None,
            dropped_frames=source.dropped,
            clock={"start": clock_text(clock.start), "from": clock.origin} if clock else None,
            seconds=[round(self._first_time, 3), round(self.next_time, 3)],
            recorded=self._coverage.spans,
            restarts=[one._asdict() for one in diagnostics.restarts[-MOST_RESTARTS:]],
            settings=stored_settings(self._plan.settings),
            solver=[fit.as_json() for fit in diagnostics.fits],
            thumbnail=self.highlights.thumbnail(),
        )
        return self._amend(own)

    def summary(self, manifest: Manifest, published: Sequence[str], events: int | None) -> Summary:
        names = [_listed_name(name, published) for name in self._plan.names]
        paths = [self.folder.parent / name for name in (*names, NAME) if name]
        details = self.highlights.details(self._analysis.activity.dropped, self._plan.outputs)
        quicker = (
            self._advice.min_event(self.next_time - self._first_time) if self.finds_events else None
        )
        return Summary(
            folder=self.folder.parent,
            files=tuple(path for path in paths if path.exists()),
            frames=self.frames,
            width=manifest.width,
            height=manifest.height,
            complete=manifest.complete,
            warnings=tuple(manifest.warnings),
            events=events,
            dropped_frames=self._analysis.source.dropped,
            _details=details._replace(quicker_min_event=quicker),
        )


def _listed_name(name: str, published: Sequence[str]) -> str | None:
    """What a summary lists for an output: its folder, or the last of its `published` segments."""
    is_folder = "." not in name
    if is_folder:
        return name
    return next((one for one in reversed(published) if belongs_to(one, [name])), None)


class Coverage:
    """Keeps the spans of time that a recording covers.

    Frames that lie over `longest_step` seconds apart have a gap between them.
    """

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
    """The spans, with the shortest gaps closed to leave at most `MOST_SPANS`.

    Once there are more, a tenth go, so that this is seldom needed.
    """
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
