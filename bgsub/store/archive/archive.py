"""Publish into a stream's folder, so that a crash at any step loses nothing and repeats nothing.

1. The files are synced, and moved from the draft into the outbox.
2. The journal takes their names, the ended events, the alerts and the checkpoint, in one change.
3. The files go into place, and run.json is renewed.

The next run undoes a publication that did not get past step 2, and completes one that did.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bgsub.options.settings import Settings, seconds
from bgsub.options.values import shown_duration
from bgsub.runtime.deletion import Warrant, delete
from bgsub.runtime.notices import Notices
from bgsub.store import durable
from bgsub.store.archive.adoption import Remains, adopt, remains_of
from bgsub.store.archive.ages import Ages, ended_at, following
from bgsub.store.archive.journal import Checkpoint, DamagedJournalError, Ended, File, Journal
from bgsub.store.archive.retention import Retention
from bgsub.store.folder import (
    HELD_AND_STALE,
    HELD_FOR_NOW,
    drafted,
    latest_stand_in,
    owned_names,
    place,
    remove_files,
    set_aside,
    stand_in,
)
from bgsub.store.manifest import NAME, Manifest, Position, manifest_if_readable
from bgsub.store.names import JOURNAL, OUTBOX, TABLES, Kind
from bgsub.store.tables import ForeignTableError, append_rows

ROW_GRACE = 0.03  # of --max-age: rows may stay this much longer, as dropping any copies the rest


class Archive:
    """A stream's result folder, with its journal, outbox and limits.

    A new one touches nothing until it `begin`s, so a camera that never answers costs nothing.
    """

    def __init__(self, folder: Path, draft: Path, settings: Settings, warnings: Notices):
        self.folder = folder
        self.draft = draft
        self.most_bytes = float(settings.max_disk or math.inf)
        self._most_age = seconds(settings.max_age)
        self._warnings = warnings
        self._outbox = Outbox(folder, warnings.add)
        self._ages = Ages()
        self.is_alerting: Callable[[], bool] = lambda: True  # whether owed alerts get through
        self.journal = Journal(None)
        self.is_begun = False

    @property
    def checkpoint(self) -> Checkpoint:
        return self.journal.checkpoint or Checkpoint()

    @property
    def retention(self) -> Retention:
        return Retention(self.folder, self.draft, self.journal, self.most_bytes, self.is_alerting())

    def keep_limits(self, now: float, reserved: int = 0) -> bool:
        """Delete what --max-age and --max-disk leave no room for.

        `reserved` bytes are about to be needed too. Returns whether any event went.
        """
        first = self.journal.first_card()
        if self._most_age < math.inf:
            overdue = self._ages.cutoff(now, (1 + ROW_GRACE) * self._most_age)
            self.retention.expire(self._ages.cutoff(now, self._most_age), overdue)
        if self.most_bytes < math.inf:
            self.retention.make_room(reserved)
        return self.journal.first_card() != first

    @property
    def held(self) -> dict[str, str]:
        """The files that another program keeps from changing, and where their news waits."""
        return dict(sorted(self._outbox.held.items()))

    def begin(self, earlier: Manifest | None, warrant: Warrant, manifest: Manifest) -> None:
        """Start an archive in place of any `earlier` results."""
        checkpoint = self.checkpoint
        for name in remove_files(self.folder, owned_names(self.folder, earlier), warrant):
            self._warnings.add(str(self.folder / name), HELD_AND_STALE)
        delete(self.folder / OUTBOX)
        delete(self.folder / JOURNAL)
        self.describe(manifest)
        self._open_journal()
        self.journal.append(checkpoint)

    def resume(self, manifest: Manifest) -> None:
        """Complete what an earlier run's journal had taken. What is damaged is rebuilt."""
        remains = Remains()
        try:
            self._open_journal()
        except DamagedJournalError as error:
            remains = remains_of(self.folder)
            kept = set_aside(self.folder / JOURNAL)
            self._warnings.add(str(error), f"{kept}, and made anew from the folder's files")
            self._open_journal()
        if not self.journal.checkpoint:
            self._outbox.deliver(remains.serial or math.inf)
            adopt(self.folder, manifest, remains, self.journal, self._warnings.add)
        if not manifest_if_readable(self.folder):
            self._rebuild_manifest(manifest)
        self._ages = Ages(ended_at(self.journal.runs(), self.checkpoint.position))
        for name in self.journal.names(Kind.STANDING):
            if other := latest_stand_in(self.folder, name):
                self._outbox.held[name] = other
        self.deliver()

    def note_start(self, first: Position) -> None:
        """Note that a run carries on from here, after a pause that only the clock can tell."""
        last = self.checkpoint.position
        runs = ended_at(self.journal.runs(), last)
        runs.append(following(runs[-1], last, first))
        self.journal.note_runs(runs[-2:])
        self._ages = Ages(runs)
        if (pause := first.seconds - last.seconds) > self._most_age:
            self._warnings.add(
                str(self.folder),
                f"by the clock, the last run ended {shown_duration(pause)} ago; the clock may have "
                "been wrong, so that pause does not count towards --max-age yet",
            )

    def publish(
        self,
        checkpoint: Checkpoint,
        names: Sequence[str] = (),
        ended: Iterable[Ended] = (),
        alerts: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        """Add files, ended events and alerts in one transaction.

        `names` are whole files in the draft.
        """
        self._outbox.discard_after(self.journal.serial)
        self._clear_way(names)
        sizes = self._outbox.stage(self.journal.serial + 1, self.draft, names)
        files = [File(name, checkpoint.position.seconds, size) for name, size in sizes.items()]
        self.journal.append(checkpoint, files, ended, alerts)
        self.deliver()

    def deliver(self) -> None:
        if self.is_begun:
            self._outbox.deliver(self.journal.serial)

    def describe(self, manifest: Manifest) -> None:
        """Renew run.json. It lists the files that stay, and leaves the others to the journal."""
        sizes = {}
        for name in self.journal.names(Kind.STANDING):
            with suppress(FileNotFoundError):
                sizes[name] = (self.folder / name).stat().st_size
        described = replace(manifest, files=list(sizes), sizes=sizes, mask_frames=())
        place(described.write(self.draft / ".run"), self.folder, [NAME], self._warn_of_held)

    def close(self) -> None:
        self.journal.close()

    def _warn_of_held(self, target: Path) -> None:
        self._warnings.add(str(target), HELD_FOR_NOW)

    def _open_journal(self) -> None:
        journal = Journal(self.folder)
        try:
            journal.check()
        except BaseException:
            journal.close()
            raise
        self.journal.close()
        self.journal = journal
        self.is_begun = True

    def _rebuild_manifest(self, manifest: Manifest) -> None:
        path = self.folder / NAME
        fault = f"is damaged; {set_aside(path)}, and" if path.exists() else "is missing, and is"
        self._warnings.add(str(path), f"{fault} made anew from the journal")
        self.describe(manifest)

    def _clear_way(self, names: Sequence[str]) -> None:
        """Set aside a user's files that have these names, so none is lost or stops the camera."""
        for name in names:
            path = self.folder / name
            if name not in TABLES and path.exists() and not self.journal.lists(name):
                with suppress(PermissionError):  # then the new one waits under another name
                    self._warnings.add(str(path), f"is not bgsub's own, so {set_aside(path)}")


class Outbox:
    """Moves a stream's publications into its folder.

    Each publication waits in a folder of its serial number, until all of it is in place.
    On Windows, a file that is open in Excel or a player cannot be changed. What is meant for it
    goes into `events.new.csv` or the like, and from there into the file once that is free.
    """

    def __init__(self, folder: Path, warn: Callable[[str, str], None]):
        self._folder = folder
        self._path = folder / OUTBOX
        self._warn = warn
        self.held: dict[str, str] = {}  # the stand-in of each file that is held

    def stage(self, serial: int, draft: Path, names: Iterable[str]) -> dict[str, int]:
        """Take files out of the draft, for good. Returns their sizes."""
        parcel = self._path / str(serial)
        sizes = {}
        for name in names:
            durable.sync_file(draft / name)
            sizes[name] = (draft / name).stat().st_size
            (parcel / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(parcel / name)
        if sizes:
            for parent in {*((parcel / name).parent for name in sizes), parcel, self._path}:
                durable.sync_folder(parent)
            durable.sync_folder(self._folder)
        return sizes

    def deliver(self, up_to: float) -> None:
        """Move in the publications that the journal has taken. Safe to repeat after a crash."""
        for name, other in list(self.held.items()):
            with suppress(PermissionError):
                if (self._folder / other).exists():
                    self._merge(self._folder / other, self._folder / name)
                del self.held[name]
        for serial in sorted(int(one.name) for one in self._path.glob("[0-9]*")):
            if serial <= up_to:
                with suppress(PermissionError):  # the stand-in is held too, so the parcel waits
                    self._deliver(self._path / str(serial))
        with suppress(OSError):
            self._path.rmdir()

    def discard_after(self, serial: int) -> None:
        for parcel in self._path.glob("[0-9]*"):
            if int(parcel.name) > serial:
                delete(parcel)

    def _deliver(self, parcel: Path) -> None:
        names = sorted(drafted(parcel), key=_delivery_order)
        place(parcel, self._folder, names, self._stand_in_for, self._put, is_synced=True)
        delete(parcel)

    def _stand_in_for(self, target: Path) -> str:
        name = target.relative_to(self._folder).as_posix()
        if name not in self.held:
            self.held[name] = stand_in(self._folder, name)
            self._warn(str(target), HELD_FOR_NOW)
        return self.held[name]

    def _put(self, draft: Path, target: Path) -> None:
        if target.relative_to(self._folder).as_posix() in self.held:
            raise PermissionError  # though it may be free by now, earlier rows must go first
        self._merge(draft, target)

    def _merge(self, draft: Path, target: Path) -> None:
        """Add a draft's rows to a table, or replace any other file with it."""
        if target.suffix == ".csv" and target.exists():
            try:
                append_rows(draft, target)
                return
            except ForeignTableError:
                kept = set_aside(target)
                self._warn(str(target), f"has lost its header, so {kept}, and a new one is begun")
        durable.move(draft, target)


def _delivery_order(name: str) -> tuple[bool, int]:
    """A key by which videos and pictures come before what refers to them."""
    return name.endswith(".html"), TABLES.index(name) if name in TABLES else -1
