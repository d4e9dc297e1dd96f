"""Look after a stream's archive and alerts, with or without pictures, and after a killed run."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bgsub.errors import InputError, reason
from bgsub.media.feeds.stream import Expectation
from bgsub.media.ffmpeg.editing import Soundtrack, assemble
from bgsub.media.ffmpeg.index import probe
from bgsub.media.source import Outage
from bgsub.options.addresses import public_name, stream_tag
from bgsub.options.settings import Settings, settings_of, zones
from bgsub.options.values import later_clock, timecode
from bgsub.outputs.tables import EVENT_COLUMNS, SCORE_COLUMN, TRACK_COLUMNS, Table
from bgsub.pipeline.alerts import Alert, Alerts, Presence
from bgsub.pipeline.plan import Plan
from bgsub.runtime.deletion import delete
from bgsub.runtime.notices import Notices
from bgsub.runtime.stopping import unstoppable
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.journal import Ended
from bgsub.store.folder import DRAFT_PREFIX, clear_stale_drafts, drafted
from bgsub.store.manifest import Manifest, Position
from bgsub.store.names import OUTBOX, clip_name, open_clip_name, snapshot_name

SHOWN_EVENTS = 6  # to a supervisor
_IN_PIXELS = ("background", "min_area", "min_travel", "max_area")

ROOM_BYTES = 1 << 18  # for an event's rows and its entry in the journal


class CameraStatus(NamedTuple):
    """How a camera is doing."""

    problem: str | None  # why it has no pictures
    picture: str | None  # as a data URL, if there is a new one
    cards: Sequence[str]  # of the latest events, as JSON
    warnings: Sequence[str]


class Supervision(NamedTuple):
    """Whoever runs several cameras. It is shown a status every few seconds."""

    camera: str
    show: Callable[[CameraStatus], None]


class StreamFolder:
    def __init__(self, address: str, plan: Plan, draft: Path, supervision: Supervision | None):
        self._plan = plan
        self._name = public_name(address)
        self.tag = stream_tag(address)
        self.supervision = supervision
        self.camera = supervision.camera if supervision else None
        self.earlier = plan.earlier if plan.action == "continue" else None
        self.warnings = Notices()
        self.archive = Archive(draft.parent, draft, plan.settings, self.warnings)
        self.alerts = Alerts(plan.settings, partial(self.warnings.add, self._name), retries=True)
        self.archive.is_alerting = lambda: not self.alerts.is_failing
        self._began = time.monotonic()
        self._presence = Presence(self._name, self.camera)
        self._was_watching = False
        self._sent = 0  # the number of the last alert in the journal that has been queued

    def close(self) -> None:
        self.alerts.close()
        self.archive.close()

    def recover(self) -> None:
        """Finish what an earlier run left undone."""
        if self.earlier:
            self.archive.resume(self.earlier)
            self._presence.is_lost = self.archive.checkpoint.is_lost
            end_open_event(self.archive)
            self.send_owed()
        clear_stale_drafts(self.archive.draft)

    def expectation(self) -> Expectation:
        """How to open the stream. It is scaled to an earlier run's size if zones depend on that."""
        expected = Expectation(self.warnings, on_silence=self._wait_on)
        if self.earlier and _shares_pixels(self._plan.settings, self.earlier):
            size = self.earlier.width, self.earlier.height
            return replace(expected, size=size, pixel_aspect=self.earlier.pixel_aspect)
        return expected

    def send_owed(self) -> None:
        """Queue the journal's alerts. Until they are told, the files that they name stay."""
        for number, alert in self.archive.journal.owed(after=self._sent):
            self._sent = number
            if alert["type"] in self.alerts.kinds:
                self.alerts.send(alert, partial(self._note_told, number))
            else:
                self._note_told(number)

    @property
    def is_lost(self) -> bool:
        return self._presence.is_lost

    def tell_lost(self, why: str) -> None:
        self.alerts.tell(self._presence.lost(why))

    def tell_back(self) -> None:
        """Note a picture. It gives an alert only if the camera was lost."""
        self._was_watching = True
        self.alerts.tell(self._presence.back())

    def tell_of_disk(self, shortage: str) -> None:
        self.alerts.tell([self._presence.describe("disk", shortage)])

    def show(self, problem: str | None, picture: str | None = None) -> None:
        if self.supervision:
            cards = [event.card for event in self.archive.journal.newest(SHOWN_EVENTS)]
            self.supervision.show(CameraStatus(problem, picture, cards, list(self.warnings)))

    def settle_after(self, error: Exception) -> None:
        """A run that fails still ends its event, even with no room to write that down."""
        if not self._was_watching:
            return
        archive = self.archive
        with suppress(OSError):
            clear_draft(archive)
            end_open_event(archive)
        with suppress(OSError):
            self.send_owed()
        if (event := archive.checkpoint.open_event) and event.is_announced:
            self.alerts.send(end_alert(event.facts, archive.folder, has_clip=False))
        self.tell_lost(reason(error))
        with suppress(OSError):
            self._note_lost()

    def _wait_on(self, outage: Outage) -> None:
        """Report an outage that comes before the run's first picture."""
        self.tell_lost(outage.reason)
        if self.archive.is_begun:
            self._note_lost()
            waited = time.monotonic() - self._began
            self.archive.keep_limits(self.archive.checkpoint.position.seconds + waited)
        self.show(outage.reason)

    def _note_lost(self) -> None:
        if not self.archive.checkpoint.is_lost:
            self.archive.publish(replace(self.archive.checkpoint, is_lost=True))

    def _note_told(self, number: int) -> None:
        with suppress(OSError):  # then the next run tells it again
            self.archive.journal.told(number)


def _shares_pixels(settings: Settings, earlier: Manifest) -> bool:
    """Whether any place or size that the earlier run was given, in its pixels, is still in use."""
    keys = ("region", "ignore", "zone", *_IN_PIXELS)
    try:
        before = settings_of(
            {key: earlier.settings[key] for key in keys if key in earlier.settings}
        )
    except ValueError:
        return False
    return any(one in _places_and_sizes(before) for one in _places_and_sizes(settings))


def _places_and_sizes(settings: Settings) -> list[object]:
    sizes = [(name, getattr(settings, name)) for name in _IN_PIXELS if getattr(settings, name)]
    return [*settings.region, *settings.ignore, *zones(settings).values(), *sizes]


@unstoppable()
def end_open_event(archive: Archive) -> None:
    """Finish the event that a run left open: publish its rows and clip, and owe its alert.

    The draft may have only hidden files.
    """
    checkpoint = archive.checkpoint
    draft = archive.draft
    event = checkpoint.open_event
    position = checkpoint.position
    if not (event or checkpoint.open_tracks):
        return
    ended = []
    alerts = []
    if event:
        saved = _save_clip(archive, event.facts["event"])
        facts = _lengthened(event.facts, *saved) if saved else dict(event.facts)
        if event.has_row:
            events = Table(draft / "events.csv", EVENT_COLUMNS + SCORE_COLUMN)
            events.add(*(facts[column] for column in EVENT_COLUMNS + SCORE_COLUMN))
            events.write()
        card = event.card.copy()
        card["end_seconds"] = facts["end_seconds"]
        card["duration"] = facts["duration"]
        ended = [Ended.of(card)]
        if event.is_announced:
            alerts = [end_alert(facts, archive.folder, has_clip=bool(saved))]
        position = _past(position, facts)
    if checkpoint.open_tracks:
        tracks = Table(draft / "tracks.csv", TRACK_COLUMNS + SCORE_COLUMN)
        for row in checkpoint.open_tracks:
            tracks.add(*row)
        tracks.write()
    closed = replace(checkpoint, position=position, open_event=None, open_tracks=())
    archive.publish(closed, drafted(draft), ended, alerts)


def clear_draft(archive: Archive) -> None:
    """After a failure in this run: free the room of everything but the open event's clip."""
    draft = archive.draft
    event = archive.checkpoint.open_event
    number = event.facts["event"] if event else 0
    clip = draft / open_clip_name(number)
    closed = draft / clip_name(number)
    if closed.exists() and not clip.exists():
        closed.replace(clip)
    for path in draft.rglob("*"):
        if path.is_file() and path != clip:
            delete(path)


def end_alert(facts: Mapping[str, Any], folder: Path, has_clip: bool) -> Alert:
    """The end alert from an event's stored facts. `folder` may have been moved since."""
    snapshot, clip = (folder / name(facts["event"]) for name in (snapshot_name, clip_name))
    return {
        **facts,
        "snapshot": os.path.abspath(snapshot) if snapshot.exists() else None,
        "clip": os.path.abspath(clip) if has_clip else None,
    }


def _save_clip(archive: Archive, number: int) -> tuple[int, float] | None:
    """Put an open event's clip into the draft, if it can be saved.

    Returns its frames, and the seconds from the first to the last.
    """
    patterns = (
        f"{DRAFT_PREFIX}*/{open_clip_name(number)}",
        f"{DRAFT_PREFIX}*/{clip_name(number)}",
        f"{OUTBOX}/*/{clip_name(number)}",
    )
    target = archive.draft / clip_name(number)
    for found in [path for pattern in patterns for path in archive.folder.glob(pattern)]:
        target.parent.mkdir(exist_ok=True)
        sound = Soundtrack(found.with_suffix(".pcm"))
        failure = assemble(found, sound, [], target, is_fragmented=True)
        if failure:
            # With no room for a copy, the clip itself is kept, in fragments. Its end is cut off, to
            # make room for the event's rows.
            size = found.stat().st_size
            os.truncate(found, max(size - ROOM_BYTES, size // 2))
            found.replace(target)
        with suppress(InputError):
            index = probe(target).index.from_zero()
            return index.frames, index.time_of(index.frames - 1)
        delete(target)
    return None


def _lengthened(facts: Mapping[str, Any], frames: int, seconds: float) -> dict[str, Any]:
    """An event's facts, with the end moved to its clip's if that goes on for longer."""
    if seconds <= facts["duration"]:
        return dict(facts)
    end = round(facts["start_seconds"] + seconds, 3)
    return {
        **facts,
        "end_frame": max(facts["end_frame"], facts["start_frame"] + frames - 1),
        "end_seconds": end,
        "end_timecode": timecode(end),
        "duration": round(seconds, 3),
        "end_clock": later_clock(facts["start_clock"], seconds),
    }


def _past(position: Position, facts: Mapping[str, Any]) -> Position:
    """The stream's position, moved on to after an event's end if it lay before that."""
    ahead = max(facts["end_seconds"] - position.seconds, 0)
    return position._replace(
        frame=max(position.frame, facts["end_frame"] + 1),
        seconds=position.seconds + ahead,
        clock=later_clock(position.clock, ahead),
    )
