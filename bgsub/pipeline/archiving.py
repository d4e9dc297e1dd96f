"""The policy for an input that can be read only once: publish as it goes, into an archive."""

import math
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import cv2

from bgsub.errors import InputError, reason
from bgsub.media.feeds.stream import Stream
from bgsub.media.picture import Picture
from bgsub.media.source import Outage
from bgsub.options.settings import seconds
from bgsub.options.values import clock_text
from bgsub.outputs.drawing import data_url
from bgsub.outputs.pages.report import card_of
from bgsub.outputs.result import Logged, Result
from bgsub.pipeline.alerts import Alert, Messages
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.pipeline.analysis.live import LiveAnalyser
from bgsub.pipeline.draft import MOST_RESTARTS, Draft, limit_spans
from bgsub.pipeline.loop import Policy, unwritten
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.stream_folder import StreamFolder
from bgsub.pipeline.summary import Summary
from bgsub.runtime.notices import Notices
from bgsub.scene.geometry import fitted, resample
from bgsub.store import durable
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.journal import Checkpoint, Ended, OpenEvent
from bgsub.store.archive.retention import FILLED, bytes_in
from bgsub.store.folder import output_of
from bgsub.store.manifest import Manifest, Position
from bgsub.store.model_file import read_model, write_model
from bgsub.store.names import MODEL
from bgsub.tracking.records import EventUpdate

CHORE_SECONDS = 1.0  # between looks at the disk, and for new warnings
FLUSH_SECONDS = 10.0  # of an open event's boxes, which a crash may lose
SHORTEST_PART = 10.0  # seconds, however small --max-disk is
STATUS_WIDTH = 480  # pixels, of the picture that a supervisor is shown

FIRST_SECONDS = 4.0  # a younger model is no better than a new one
_RELEARNT = "a restart will learn it again"

OPEN_SHARE = 0.1  # of --max-disk: open videos that pass it are closed before --segment is over
FOOTAGE_SUFFIXES = (".mp4", ".mkv", ".webm", ".png")
LEAST_FREE_BYTES = 10**9  # enough for a segment of every video, and for its copy
NOTICE_SECONDS = 86_400.0  # how long before the disk is full its owner should know
GROWTH_SECONDS = 3600.0  # over which the folder's growth is measured
RECOVERED = 2  # times what is wanted must be free again, before a new shortage is told


class PublishAsItGoes(Policy):
    draft: Draft

    def __init__(self, analysis: Analysis, plan: Plan, home: StreamFolder):
        source = analysis.source
        analyser = analysis.analyser
        if not (isinstance(source, Stream) and isinstance(analyser, LiveAnalyser)):
            raise TypeError("only a stream that is analysed live can fill an archive")
        self._home = home
        self._archive = home.archive
        self._analysis = analysis
        self._plan = plan
        self._folder = home.archive.folder
        self.alerts = home.alerts
        self.draft = Draft(analysis, plan, home.archive.draft, self._amended, home.archive)
        self._outputs = self.draft.outputs
        self._has_appeared = False  # with this frame: the camera, for the first time or again
        self._renews = False  # whether the pages and pictures are due to be renewed
        self._had_new_warnings = False
        self._messages = Messages(analysis, self._folder, home.camera)
        self._model = SavedModel(home.archive, analyser, home.warnings)
        self._timeline = analysis.activity.timeline
        self._segment = seconds(plan.settings.segment)
        self._timeline.longest = self._segment
        self._space = Space(home.archive, home.warnings)
        self._segments = Schedule(self._segment)
        self._checkpoints = Schedule(self._segment, FIRST_SECONDS)
        self._chores = Schedule(CHORE_SECONDS)
        self._flushes = Schedule(FLUSH_SECONDS)
        self._statuses = Schedule(FLUSH_SECONDS)
        self._shown_warnings: list[str] = []
        self._latest: dict[str, str] = {}  # the last file that was published of each output
        start = home.archive.checkpoint.position
        self._start = start
        if home.earlier:
            first = source.carry_on(start.frame, start.seconds, start.clock)
            clock = clock_text(source.locate(first).clock)
            home.archive.note_start(start._replace(seconds=first, clock=clock))
            self._timeline.count = start.event - 1
            analysis.activity.track_count = start.track - 1
            self.draft.next_frame = start.frame
            self.draft.next_time = start.seconds
            self._model.load(source.first)

    def save_model(self, time: float) -> None:
        self._model.keep_up(time)

    def prepare(self, picture: Picture) -> None:
        if not self._archive.is_begun:
            plan = self._plan
            self._archive.begin(plan.earlier, plan.warrant, self.draft.manifest(interrupted=True))
        self._has_appeared = self._home.is_lost or not self.draft.frames
        self._home.tell_back()
        self._renews = self._do_chores(picture.time)
        self._had_new_warnings = self._renews and self._has_new_warnings
        self._renews |= self._has_appeared and self._archive.checkpoint.is_lost

    def publish(self, frame: Result | Logged, news: EventUpdate) -> None:
        time = frame.picture.time
        alerts = self._messages.about(news)
        flushes = self._flushes.is_due(time) and self._timeline.current
        if self._renews or alerts or flushes:
            self._publish(news, alerts, renews=self._renews or bool(news.ended))
        has_changed = self._has_appeared or news.ended or self._had_new_warnings
        if self._statuses.is_due(time) or has_changed:
            self._show(frame.picture)

    def note_outage(self, outage: Outage, news: EventUpdate) -> None:
        if self.draft.frames:
            has_expired = self._archive.keep_limits(outage.time)
            if has_expired or self._has_new_warnings or not self._home.is_lost:
                self._publish(news, self._messages.about(news), renews=True, is_lost=True)
        self._home.tell_lost(outage.reason)
        self._home.show(outage.reason)

    def accept_stop(self) -> None:
        if not self.draft.frames:
            raise unwritten(self._folder, self._plan)

    def finish(self, news: EventUpdate) -> None:
        self._model.close()
        self._commit(self.draft.close(), news, self._messages.about(news), self._home.is_lost)
        for name, other in self._archive.held.items():
            self._analysis.source.report_damage(
                f"{other} holds what is missing; the next run adds it", str(self._folder / name)
            )
        self._archive.describe(self.draft.manifest(self._analysis.source.is_stopped))

    def summary(self) -> Summary:
        self._make_room()
        manifest = self.draft.manifest(self._analysis.source.is_stopped)
        self._archive.describe(manifest)
        events = self._timeline.count - self._start.event + 1 if self.draft.finds_events else None
        return self.draft.summary(manifest, list(self._latest.values()), events)

    def _do_chores(self, time: float) -> bool:
        """Do the chores that are due.

        Returns whether the folder's pages and pictures should be renewed.
        """
        renews = self._checkpoints.is_due(time)
        if self._chores.is_due(time):
            renews |= self._close_early_if_crowded(time)
            renews |= self._make_room()
            if shortage := self._space.new_shortage(time):
                self._home.tell_of_disk(shortage)
            renews |= self._has_new_warnings
        if self._segments.is_due(time):
            self._outputs.end_segment()
            renews = True
        return renews

    def _show(self, picture: Picture) -> None:
        if self._home.supervision:
            size = fitted(picture.size, STATUS_WIDTH, self._analysis.source.pixel_aspect)
            self._home.show(None, data_url(resample(picture.rgb(), size)))

    @property
    def _has_new_warnings(self) -> bool:
        return list(self._home.warnings) != self._shown_warnings

    def _close_early_if_crowded(self, time: float) -> bool:
        """End the segment if room is short, and return whether it did."""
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
        self, news: EventUpdate, alerts: Sequence[Alert], renews: bool, is_lost: bool = False
    ) -> None:
        """Publish the whole files, the news and the alerts.

        Pages and pictures are left as they are, unless it `renews` them.
        """
        if any(alert["type"] != "end" for alert in alerts):
            self._outputs.take_snapshot()
        self._outputs.flush()
        if renews:
            self._shown_warnings = list(self._home.warnings)
            self._outputs.checkpoint()
        self._commit(self._outputs.take_finished(), news, alerts, is_lost)
        self._archive.describe(self.draft.manifest(interrupted=True))

    def _commit(
        self, names: Sequence[str], news: EventUpdate, alerts: Sequence[Alert], is_lost: bool
    ) -> None:
        source = self._analysis.source
        zones = self._analysis.activity.zones
        ended = [Ended.of(card_of(event, source, zones)) for event in news.ended]
        self._archive.publish(self._checkpoint(is_lost), names, ended, self.alerts.wanted(alerts))
        self._home.send_owed()
        self._latest |= {output_of(name): name for name in names}

    def _checkpoint(self, is_lost: bool) -> Checkpoint:
        tracks = self._outputs.open_tracks()
        open_event = None
        if event := self._timeline.current:
            open_event = OpenEvent(
                self._messages.describe(event, "end"),
                card_of(event, self._analysis.source, self._analysis.activity.zones),
                has_row=tracks is not None,
                is_announced="end" in self.alerts.kinds,
            )
        return Checkpoint(self._position(), open_event, tracks or (), is_lost)

    def _position(self) -> Position:
        time = self.draft.next_time
        clock = clock_text(self._analysis.source.locate(time).clock)
        track = self._analysis.activity.track_count + 1
        return Position(self.draft.next_frame, time, clock, self._timeline.count + 1, track)

    def _amended(self, own: Manifest) -> Manifest:
        own = replace(own, stream=self._home.tag, next=self._position())
        earlier = self._home.earlier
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


class SavedModel:
    """Keeps a stream's model on disk, so that the next run need not learn it again.

    Use it only from the thread that runs the analysis. No failure of it ends a run.
    """

    def __init__(self, archive: Archive, live: LiveAnalyser, warnings: Notices):
        self._archive = archive
        self._live = live
        self._warnings = warnings
        self._path = archive.folder / MODEL
        self._schedule = Schedule(seconds(live.settings.segment), FIRST_SECONDS)

    def load(self, like: Picture) -> None:
        """Restore the saved model, for frames `like` this one.

        A model that is missing, damaged or of another size is simply learnt again.
        """
        try:
            facts, arrays = read_model(self._path)
            if facts["size"] == list(like.size):
                self._live.restore(arrays, like.colours)
        except (InputError, KeyError, ValueError, TypeError, IndexError, cv2.error):
            self._live.forget()

    def keep_up(self, time: float) -> None:
        if self._schedule.is_due(time):
            self._save()

    def close(self) -> None:
        if self._path.exists():
            self._save()

    def _save(self) -> None:
        if not self._archive.is_begun:
            return
        state = self._live.state()
        if not state:
            return
        draft = self._archive.draft / MODEL
        size = sum(array.nbytes for array in state.values())
        if not self._archive.retention.has_room_for_model(size):
            self._warn(f"--max-disk leaves no room to save the model; {_RELEARNT}")
            return
        try:
            # Compressing it would hold up the stream.
            write_model(draft, {"size": self._live.size}, state, compressed=False)
            durable.move(draft, self._path)
        except OSError as error:
            self._warn(f"{reason(error).removeprefix(f'{draft}: ')}; {_RELEARNT}")

    def _warn(self, what: str) -> None:
        self._warnings.add(str(self._archive.folder), what)


class Space:
    def __init__(self, archive: Archive, warnings: Notices):
        self._archive = archive
        self._warnings = warnings
        self._is_limited = archive.most_bytes < math.inf
        self._measurements = Schedule(GROWTH_SECONDS)
        self._last_usage: int | None = None
        self._growth = 0.0  # bytes a second
        self._is_short = False

    def is_crowded(self) -> bool:
        """Whether the open videos should be closed early."""
        return self._open_bytes() > OPEN_SHARE * self._archive.most_bytes

    def make_room(self, now: float, spooled_bytes: int) -> bool:
        """Delete what must go. Returns whether any event went."""
        archive = self._archive
        # An open video is copied as it is closed.
        has_deleted = archive.keep_limits(now, reserved=spooled_bytes + self._open_bytes())
        # What is only spared for an alert can be deleted soon.
        if self._is_limited and archive.retention.first_owed == math.inf:
            self._warn_if_too_full()
        return has_deleted

    def new_shortage(self, now: float) -> str | None:
        """Warn if the disk is nearly full, and say why. That is done once for each shortage."""
        free = shutil.disk_usage(self._archive.folder).free
        self._measure_growth(now)
        wanted = self._wanted_bytes()
        was_short = self._is_short
        self._is_short = free < wanted * (RECOVERED if was_short else 1)
        if was_short or not self._is_short:
            return None
        remedy = "a lower --max-disk" if self._is_limited else "--max-disk"
        shortage = (
            f"the disk is nearly full, with {free // 10**6:,} MB free; make room, or give {remedy}"
        )
        self._warnings.add(str(self._archive.folder), shortage)
        return shortage

    def _wanted_bytes(self) -> float:
        """The room that the folder may soon take."""
        wanted = max(LEAST_FREE_BYTES, self._growth * NOTICE_SECONDS)
        if not self._is_limited:
            return wanted
        limit = self._archive.most_bytes
        allowed = max(limit - self._archive.retention.usage(), (1 - FILLED) * limit)
        return min(wanted, allowed)

    def _measure_growth(self, now: float) -> None:
        if self._measurements.is_due(now) or self._last_usage is None:
            usage = self._archive.retention.usage()
            if self._last_usage is not None:
                self._growth = (usage - self._last_usage) / GROWTH_SECONDS
            self._last_usage = usage

    def _open_bytes(self) -> int:
        return bytes_in(self._archive.draft, FOOTAGE_SUFFIXES) if self._is_limited else 0

    def _warn_if_too_full(self) -> None:
        if self._archive.retention.usage() > self._archive.most_bytes:
            self._warnings.add(
                str(self._archive.folder),
                "--max-disk is too small for the newest event and the open files",
            )


class Schedule:
    """Comes due every `period` of the stream's time, or at first at doubling intervals."""

    def __init__(self, period: float, first: float = math.inf):
        self._period = period
        self._wait = min(first, period)
        self._last: float | None = None

    def is_due(self, time: float) -> bool:
        if self._last is None:
            self._last = time
        if time - self._last < self._wait - 1e-6:
            return False
        self._last = time
        self._wait = min(2 * self._wait, self._period)
        return True

    def has_run_for(self, seconds: float, time: float) -> bool:
        return self._last is not None and time - self._last >= seconds

    def restart(self, time: float) -> None:
        self._last = time
