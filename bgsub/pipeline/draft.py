"""The outputs of a run while they are written, and the account of them for run.json."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from bgsub.media.picture import Picture
from bgsub.options.times import clock_text
from bgsub.outputs.base import Job
from bgsub.outputs.registry import Outputs
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.result import Logged, Result
from bgsub.pipeline.coverage import Coverage
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.summary import Highlights, Summary
from bgsub.store.archive.archive import Archive
from bgsub.store.fingerprint import stored_settings
from bgsub.store.folder import belongs_to, drafted
from bgsub.store.manifest import NAME, Manifest
from bgsub.tracking.records import News
from bgsub.version import VERSION

MOST_RESTARTS = 1000  # listed in run.json
SHORTEST_GAP = 2.0  # seconds; a few lost frames are no gap in the recording


class Draft:
    """Writes a `plan`'s outputs into a draft `folder`. End with `close`; `abort` follows.

    `amend` adds to each manifest what only the policy knows. A stream has an `archive`.
    """

    def __init__(
        self,
        analysed: AnalysedSource,
        plan: Plan,
        folder: Path,
        amend: Callable[[Manifest], Manifest],
        archive: Archive | None = None,
    ):
        self._analysed = analysed
        self._plan = plan
        self._amend = amend
        self.folder = folder
        source = analysed.source
        analyser = analysed.analyser
        job = Job(
            folder,
            source,
            analysed.threads,
            analyser.watched,
            analysed.activity,
            analyser.plate,
            plan.settings,
            manifest=lambda: self.manifest(interrupted=source.is_stopped),
            progress=analysed.progress,
            kept_in=folder.parent if plan.action in ("add", "continue") else None,
            archive=archive,
            is_continued=plan.action == "continue",
        )
        self.outputs = Outputs(job, plan.kinds)
        self.finds_events = any(kind.needs_events for kind in plan.kinds)
        if self.finds_events:
            analysed.find_events(needs_silhouettes="report" in plan.outputs)
        self.highlights = Highlights(source)
        self.shares: list[Mapping[type, object]] = []  # of the sections that were done elsewhere
        self._coverage = Coverage(source, max(analysed.activity.longest_step, SHORTEST_GAP))
        self.frames = 0
        self.next_frame = 0  # its number
        self.next_time = 0.0
        self._first_time = 0.0

    def add(self, frame: Result | Logged, news: News) -> None:
        """Give a frame, and what it has settled, to the outputs."""
        picture = frame.picture
        self.hear(news, picture)
        if isinstance(frame, Result):
            self.outputs.add(frame)
            self.highlights.add(frame)
        self._coverage.add(picture)
        if not self.frames:
            self._first_time = picture.time
        self.frames += 1
        self.next_frame = picture.index + 1
        self.next_time = picture.time + self._analysed.source.interval

    def hear(self, news: News, picture: Picture | None = None) -> None:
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
        source = self._analysed.source
        diagnostics = self._analysed.analyser.diagnostics
        activity = self._analysed.activity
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
        return Summary(
            folder=self.folder.parent,
            files=tuple(path for path in paths if path.exists()),
            frames=self.frames,
            width=manifest.width,
            height=manifest.height,
            complete=manifest.complete,
            warnings=tuple(manifest.warnings),
            events=events,
            dropped_frames=self._analysed.source.dropped,
            _details=self.highlights.details(self._analysed.activity.dropped, self._plan.outputs),
        )


def _listed_name(name: str, published: Sequence[str]) -> str | None:
    """What a summary lists for an output: its folder, or the last of its `published` segments."""
    is_folder = "." not in name
    if is_folder:
        return name
    return next((one for one in reversed(published) if belongs_to(one, [name])), None)
