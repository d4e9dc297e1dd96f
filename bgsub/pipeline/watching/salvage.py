"""End the event that a killed run left open, with as much of its clip as had reached the disk."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bgsub.errors import InputError
from bgsub.media.ffmpeg.probe import probe
from bgsub.media.ffmpeg.writing.excerpt import Soundtrack, assemble
from bgsub.options.times import later_clock, timecode
from bgsub.outputs.tables import EVENT_COLUMNS, SCORE_COLUMN, TRACK_COLUMNS, Table
from bgsub.pipeline.alerts import Alert
from bgsub.runtime.deletion import delete
from bgsub.runtime.stopping import unstoppable
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.journal import Ended
from bgsub.store.archive.names import OUTBOX
from bgsub.store.event_files import clip_name, open_clip_name, snapshot_name
from bgsub.store.folder import DRAFT_PREFIX, drafted
from bgsub.store.manifest import Position

ROOM_BYTES = 1 << 18  # for an event's rows and its entry in the journal


@unstoppable()
def end_open_event(archive: Archive) -> None:
    """Publish its rows and clip, and owe its alert. The draft may have only hidden files."""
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
    """From an event's stored facts, with paths in `folder`, which may have been moved since."""
    snapshot, clip = (folder / name(facts["event"]) for name in (snapshot_name, clip_name))
    return {
        **facts,
        "snapshot": os.path.abspath(snapshot) if snapshot.exists() else None,
        "clip": os.path.abspath(clip) if has_clip else None,
    }


def _save_clip(archive: Archive, number: int) -> tuple[int, float] | None:
    """Put it into the draft. Returns its frames, and the seconds from the first to the last."""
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
