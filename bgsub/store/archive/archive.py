"""Publish into a stream's folder, so that a crash at any step loses nothing and repeats nothing.

1. The files are synced, and moved from the draft into the outbox.
2. The journal takes their names, the ended events, the alerts and the checkpoint, in one change.
3. The files go into place, and run.json is renewed.

The next run undoes a publication that did not get past step 2, and completes one that did.
"""

import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bgsub.options.settings import Settings, seconds
from bgsub.runtime.notices import Notices
from bgsub.store import durable
from bgsub.store.archive.adoption import adopt
from bgsub.store.archive.checkpoint import Checkpoint
from bgsub.store.archive.journal import DamagedJournalError, Ended, File, Journal
from bgsub.store.archive.names import JOURNAL, OUTBOX, Kind
from bgsub.store.archive.outbox import Outbox, stand_in
from bgsub.store.archive.retention import Retention
from bgsub.store.folder import HELD_AND_STALE, HELD_FOR_NOW, owned_names, remove_files
from bgsub.store.manifest import NAME, Manifest


class Archive:
    """A new one touches nothing until it `begin`s, so a camera that never answers costs nothing."""

    def __init__(self, folder: Path, draft: Path, settings: Settings, warnings: Notices):
        self.folder = folder
        self.draft = draft
        self.most_bytes = float(settings.max_disk or math.inf)
        self._most_age = seconds(settings.max_age)
        self._warnings = warnings
        self._outbox = Outbox(folder, self._warn_of_held)
        self.journal = Journal(None)
        self.is_begun = False

    @property
    def checkpoint(self) -> Checkpoint:
        return self.journal.checkpoint or Checkpoint()

    @property
    def retention(self) -> Retention:
        return Retention(self.folder, self.draft, self.journal, self.most_bytes, self._most_age)

    @property
    def held(self) -> dict[str, str]:
        """The files that another program keeps from changing, and where their news waits."""
        return {name: stand_in(name) for name in sorted(self._outbox.held)}

    def begin(self, earlier: Manifest | None, manifest: Manifest) -> None:
        """In place of any `earlier` results."""
        checkpoint = self.checkpoint
        for name in remove_files(self.folder, owned_names(self.folder, earlier)):
            self._warnings.add(str(self.folder / name), HELD_AND_STALE)
        shutil.rmtree(self.folder / OUTBOX, ignore_errors=True)
        (self.folder / JOURNAL).unlink(missing_ok=True)
        self.describe(manifest)
        self._open_journal()
        self.journal.append(checkpoint)

    def resume(self, manifest: Manifest) -> None:
        """Complete what an earlier run's journal had taken."""
        try:
            self._open_journal()
        except DamagedJournalError as error:
            self._warnings.add(str(error), "it is made anew from the folder's files")
            (self.folder / JOURNAL).unlink()
            self._open_journal()
        if not self.journal.checkpoint:
            adopt(self.folder, manifest, self.journal, self._warnings.add)
        standing = self.journal.names(Kind.STANDING)
        self._outbox.held = {name for name in standing if (self.folder / stand_in(name)).exists()}
        self.deliver()

    def publish(
        self,
        checkpoint: Checkpoint,
        names: Sequence[str] = (),
        ended: Iterable[Ended] = (),
        alerts: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        """`names` are whole files in the draft."""
        self._outbox.discard_after(self.journal.serial)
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
        replace(manifest, files=list(sizes), sizes=sizes, mask_frames=()).write(self.draft / ".run")
        try:
            durable.replace(self.draft / ".run", self.folder / NAME)
        except PermissionError:
            self._warn_of_held(self.folder / NAME)

    def close(self) -> None:
        self.journal.close()

    def _open_journal(self) -> None:
        journal = Journal(self.folder)
        self.journal.close()
        self.journal = journal
        self.is_begun = True

    def _warn_of_held(self, path: Path) -> None:
        self._warnings.add(str(path), HELD_FOR_NOW)
