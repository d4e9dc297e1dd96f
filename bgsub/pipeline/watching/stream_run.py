"""The policy for an input that can be read only once: publish as it goes, into an archive."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bgsub.media.picture import Picture
from bgsub.media.source import Outage
from bgsub.media.streams import Stream
from bgsub.options.settings import seconds
from bgsub.options.times import clock_text
from bgsub.outputs.drawing import data_url
from bgsub.outputs.pages.cards import card_of
from bgsub.pipeline.alerts import Alert
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.pipeline.analysis.live_analyser import LiveAnalyser
from bgsub.pipeline.analysis.result import Logged, Result
from bgsub.pipeline.coverage import limit_spans
from bgsub.pipeline.draft import MOST_RESTARTS, Draft
from bgsub.pipeline.loop import Policy
from bgsub.pipeline.messages import Messages
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.policies import unwritten
from bgsub.pipeline.summary import Summary
from bgsub.pipeline.watching.keeper import Keeper
from bgsub.pipeline.watching.saved_model import FIRST_SECONDS, SavedModel
from bgsub.pipeline.watching.schedule import Schedule
from bgsub.pipeline.watching.space import Space
from bgsub.scene.sizes import fitted, resample
from bgsub.store.archive.checkpoint import Checkpoint, OpenEvent
from bgsub.store.archive.journal import Ended
from bgsub.store.folder import output_of
from bgsub.store.manifest import Manifest, Position
from bgsub.tracking.records import News

CHORE_SECONDS = 1.0  # between looks at the disk, and for new warnings
FLUSH_SECONDS = 10.0  # of an open event's boxes, which a crash may lose
SHORTEST_PART = 10.0  # seconds, however small --max-disk is
STATUS_WIDTH = 480  # pixels, of the picture that an onlooker is shown


class PublishAsItGoes(Policy):
    draft: Draft

    def __init__(self, analysed: AnalysedSource, plan: Plan, keeper: Keeper):
        source = analysed.source
        analyser = analysed.analyser
        if not (isinstance(source, Stream) and isinstance(analyser, LiveAnalyser)):
            raise TypeError("only a stream that is analysed live can fill an archive")
        self._keeper = keeper
        self._archive = keeper.archive
        self._analysed = analysed
        self._plan = plan
        self._folder = keeper.archive.folder
        self.alerts = keeper.alerts
        self.draft = Draft(analysed, plan, keeper.archive.draft, self._amended, keeper.archive)
        self._outputs = self.draft.outputs
        self._has_appeared = False  # with this frame: the camera, for the first time or again
        self._renews = False  # whether the pages and pictures are due to be renewed
        self._had_new_warnings = False
        self._messages = Messages(analysed, self._folder, keeper.camera)
        self._model = SavedModel(keeper.archive, analyser, keeper.warnings)
        self._timeline = analysed.activity.timeline
        self._segment = seconds(plan.settings.segment)
        self._timeline.longest = self._segment
        self._space = Space(keeper.archive, keeper.warnings)
        self._segments = Schedule(self._segment)
        self._checkpoints = Schedule(self._segment, FIRST_SECONDS)
        self._chores = Schedule(CHORE_SECONDS)
        self._flushes = Schedule(FLUSH_SECONDS)
        self._statuses = Schedule(FLUSH_SECONDS)
        self._shown_warnings: list[str] = []
        self._latest: dict[str, str] = {}  # the last file that was published of each output
        start = keeper.archive.checkpoint.position
        self._start = start
        if keeper.earlier:
            first = source.carry_on(start.frame, start.seconds, start.clock)
            clock = clock_text(source.locate(first).clock)
            keeper.archive.note_start(start._replace(seconds=first, clock=clock))
            self._timeline.count = start.event - 1
            analysed.activity.track_count = start.track - 1
            self.draft.next_frame = start.frame
            self.draft.next_time = start.seconds
            self._model.load(source.first)

    def save_model(self, time: float) -> None:
        self._model.keep_up(time)

    def prepare(self, picture: Picture) -> None:
        if not self._archive.is_begun:
            plan = self._plan
            self._archive.begin(plan.earlier, plan.warrant, self.draft.manifest(interrupted=True))
        self._has_appeared = self._keeper.is_lost or not self.draft.frames
        self._keeper.tell_back()
        self._renews = self._do_chores(picture.time)
        self._had_new_warnings = self._renews and self._has_new_warnings
        self._renews |= self._has_appeared and self._archive.checkpoint.is_lost

    def publish(self, frame: Result | Logged, news: News) -> None:
        time = frame.picture.time
        alerts = self._messages.about(news)
        flushes = self._flushes.is_due(time) and self._timeline.current
        if self._renews or alerts or flushes:
            self._publish(news, alerts, renews=self._renews or bool(news.ended))
        has_changed = self._has_appeared or news.ended or self._had_new_warnings
        if self._statuses.is_due(time) or has_changed:
            self._show(frame.picture)

    def note_outage(self, outage: Outage, news: News) -> None:
        if self.draft.frames:
            has_expired = self._archive.keep_limits(outage.time)
            if has_expired or self._has_new_warnings or not self._keeper.is_lost:
                self._publish(news, self._messages.about(news), renews=True, is_lost=True)
        self._keeper.tell_lost(outage.reason)
        self._keeper.show(outage.reason)

    def accept_stop(self) -> None:
        if not self.draft.frames:
            raise unwritten(self._folder, self._plan)

    def finish(self, news: News) -> None:
        self._model.close()
        self._commit(self.draft.close(), news, self._messages.about(news), self._keeper.is_lost)
        for name, other in self._archive.held.items():
            self._analysed.source.report_damage(
                f"{other} holds what is missing; the next run adds it", str(self._folder / name)
            )
        self._archive.describe(self.draft.manifest(self._analysed.source.is_stopped))

    def summary(self) -> Summary:
        self._make_room()
        manifest = self.draft.manifest(self._analysed.source.is_stopped)
        self._archive.describe(manifest)
        events = self._timeline.count - self._start.event + 1 if self.draft.finds_events else None
        return self.draft.summary(manifest, list(self._latest.values()), events)

    def _do_chores(self, time: float) -> bool:
        """Those that are due. Returns whether the folder's pages and pictures should be renewed."""
        renews = self._checkpoints.is_due(time)
        if self._chores.is_due(time):
            renews |= self._close_early_if_crowded(time)
            renews |= self._make_room()
            if shortage := self._space.new_shortage(time):
                self._keeper.tell_of_disk(shortage)
            renews |= self._has_new_warnings
        if self._segments.is_due(time):
            self._outputs.end_segment()
            renews = True
        return renews

    def _show(self, picture: Picture) -> None:
        if self._keeper.onlooker:
            size = fitted(picture.size, STATUS_WIDTH, self._analysed.source.pixel_aspect)
            self._keeper.show(None, data_url(resample(picture.rgb(), size)))

    @property
    def _has_new_warnings(self) -> bool:
        return list(self._keeper.warnings) != self._shown_warnings

    def _close_early_if_crowded(self, time: float) -> bool:
        """Returns whether it ended a segment."""
        is_crowded = self._space.is_crowded()
        self._timeline.longest = min(self._segment, SHORTEST_PART) if is_crowded else self._segment
        ends_early = is_crowded and self._segments.has_run_for(SHORTEST_PART, time)
        if ends_early:
            self._outputs.end_segment()
            self._segments.restart(time)
        return ends_early

    def _make_room(self) -> bool:
        return self._space.make_room(self.draft.next_time, self._outputs.spooled_bytes)

    def _publish(
        self, news: News, alerts: Sequence[Alert], renews: bool, is_lost: bool = False
    ) -> None:
        """Pages and pictures are left as they are, unless it `renews` them."""
        if any(alert["type"] != "end" for alert in alerts):
            self._outputs.take_snapshot()
        self._outputs.flush()
        if renews:
            self._shown_warnings = list(self._keeper.warnings)
            self._outputs.checkpoint()
        self._commit(self._outputs.take_finished(), news, alerts, is_lost)
        self._archive.describe(self.draft.manifest(interrupted=True))

    def _commit(
        self, names: Sequence[str], news: News, alerts: Sequence[Alert], is_lost: bool
    ) -> None:
        source = self._analysed.source
        zones = self._analysed.activity.zones
        ended = [Ended.of(card_of(event, source, zones)) for event in news.ended]
        self._archive.publish(self._checkpoint(is_lost), names, ended, self.alerts.wanted(alerts))
        self._keeper.send_owed()
        self._latest |= {output_of(name): name for name in names}

    def _checkpoint(self, is_lost: bool) -> Checkpoint:
        tracks = self._outputs.open_tracks()
        open_event = None
        if event := self._timeline.current:
            open_event = OpenEvent(
                self._messages.describe(event, "end"),
                card_of(event, self._analysed.source, self._analysed.activity.zones),
                has_row=tracks is not None,
                is_announced="end" in self.alerts.kinds,
            )
        return Checkpoint(self._position(), open_event, tracks or (), is_lost)

    def _position(self) -> Position:
        time = self.draft.next_time
        clock = clock_text(self._analysed.source.locate(time).clock)
        track = self._analysed.activity.track_count + 1
        return Position(self.draft.next_frame, time, clock, self._timeline.count + 1, track)

    def _amended(self, own: Manifest) -> Manifest:
        own = replace(own, stream=self._keeper.tag, next=self._position())
        earlier = self._keeper.earlier
        if earlier is None:
            return own
        dropped = Counter(earlier.dropped_objects) + Counter(own.dropped_objects)
        return replace(
            own,
            frames=earlier.frames + own.frames,
            dropped_frames=earlier.dropped_frames + own.dropped_frames,
            dropped_objects=dropped if self.draft.finds_events else None,
            seconds=[earlier.seconds[0], own.seconds[1]],
            recorded=limit_spans([*earlier.spans, *own.recorded]),
            restarts=[*earlier.restarts, *own.restarts][-MOST_RESTARTS:],
        )
