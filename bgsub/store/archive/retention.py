"""Keep a stream's folder within --max-disk and --max-age."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bgsub.errors import SettingsError
from bgsub.options.settings import Settings
from bgsub.runtime.deletion import Warrant, delete
from bgsub.store.archive.journal import Checkpoint, File, Journal
from bgsub.store.folder import stays_inside
from bgsub.store.manifest import NAME, Manifest
from bgsub.store.names import JOURNAL, MODEL, OUTBOX, TABLES, Kind, clip_name, snapshot_name
from bgsub.store.tables import drop_rows, value_at

FILLED = 0.9  # of the limit; the rest is for what is written between two looks
FILLED_WITH_MODEL = 0.95  # the model may take half of that rest, and so costs no footage
TABLE_SHARE = 0.25  # of the limit, beyond which rows go before clips do
EMPTY_JOURNAL_BYTES = 10_000
PAGE = 256  # entries read from the journal at a time

Expiry = Callable[[float, int], bool]  # whether a thing of this time goes, once so much is freed


class Retention:
    """Keeps a stream's folder within its limits. It deletes only files that the journal lists.

    If it `spares_owed`, none goes that an alert is about to name. A command that keeps failing
    must not fill the disk.
    """

    def __init__(
        self, folder: Path, draft: Path, journal: Journal, most_bytes: float, spares_owed: bool
    ):
        self._folder = folder
        self._draft = draft
        self._journal = journal
        self._most_bytes = most_bytes
        self._spares_owed = spares_owed

    @property
    def first_owed(self) -> float:
        """The oldest event that is spared for an alert; infinite if none is."""
        return (self._spares_owed and self._journal.first_owed_event()) or math.inf

    def usage(self) -> int:
        """The bytes of all that bgsub keeps in the folder under a name, open files included."""
        standing = (NAME, JOURNAL, MODEL, *self._journal.names(Kind.STANDING))
        unsettled = self._draft, self._folder / OUTBOX
        return (
            self._journal.size
            + sum(_size(self._folder / name) for name in standing)
            + sum(map(bytes_in, unsettled))
        )

    def has_room_for_model(self, size: int, reserved: int = 0) -> bool:
        """Whether a model of this size fits. While it is renewed, it is there twice."""
        return self._needed(reserved) + 2 * size <= FILLED_WITH_MODEL * self._most_bytes

    def expire(self, before: float, overdue: float) -> None:
        """Delete what is from `before` this time. Rows wait until some are `overdue`."""
        self._delete_continuous(lambda seconds, freed: seconds < before)
        self._delete_events(lambda seconds, freed: seconds < before, spares_newest=False)
        for name, column in zip(TABLES, ("time", "end_seconds", "end_seconds"), strict=True):
            with suppress(FileNotFoundError, PermissionError):
                if value_at(self._folder / name, column, 0) < overdue:
                    drop_rows(self._folder / name, column, before, self._draft)

    def make_room(self, reserved: int) -> None:
        """Delete the oldest until `reserved` more bytes fit.

        The model goes first, since it can be learnt again.
        """

        def excess() -> float:
            return self._needed(reserved) - FILLED * self._most_bytes

        if not self.has_room_for_model(_size(self._folder / MODEL), reserved):
            delete(self._folder / MODEL)
        if (needed := excess()) <= 0:
            return
        self._delete_continuous(lambda seconds, freed: freed < needed)
        while excess() > 0 and self._halve_largest_table():
            pass
        if (needed := excess()) > 0:
            self._delete_events(lambda seconds, freed: freed < needed, spares_newest=True)

    def _needed(self, reserved: int) -> int:
        """The bytes needed, without the model. A table is shortened by way of a copy."""
        copy = max(_size(self._folder / name) for name in TABLES)
        models = _size(self._folder / MODEL) + bytes_in(self._draft, (MODEL, ".draft"))
        return self.usage() - models + reserved + copy

    def _delete_continuous(self, goes: Expiry) -> None:
        freed = 0
        held = 0
        while files := self._journal.continuous(skip=held, count=PAGE):
            gone: list[File] = []
            for file in files:
                if not goes(file.seconds, freed):
                    self._journal.forget(gone)
                    return
                if self._delete(file):
                    gone.append(file)
                    freed += file.size
                else:
                    held += 1
            self._journal.forget(gone)

    def _delete_events(self, goes: Expiry, spares_newest: bool) -> None:
        spared = self._first_spared(spares_newest)
        number = 0
        freed = 0
        files: list[File] = []
        events: list[int] = []
        while found := self._journal.next_event(after=number):
            number, seconds, own = found
            if number >= spared or not goes(seconds, freed):
                break
            gone = list(filter(self._delete, own))
            files += gone
            events.append(number)
            freed += sum(file.size for file in gone) + self._journal.card_size(number)
        self._journal.forget(files, events)

    def _first_spared(self, spares_newest: bool) -> float:
        """The number of the oldest event that must not be deleted."""
        checkpoint = self._journal.checkpoint or Checkpoint()
        first = checkpoint.position.event  # the number that the next event will get
        if checkpoint.open_event:
            first -= 1
        if spares_newest:
            first -= 1
        return min(first, self.first_owed)

    def _halve_largest_table(self) -> bool:
        """Halve the largest table, if the tables take too much room. Returns whether rows went.

        Boxes go first, being by far the most. No box or track outlasts the row of its event.
        """
        sizes = [_size(self._folder / name) for name in TABLES]
        if sum(sizes) <= TABLE_SHARE * self._most_bytes:
            return False
        largest = sizes.index(max(sizes))
        has_dropped = False
        with suppress(PermissionError):
            middle = value_at(self._folder / TABLES[largest], "event", 1 / 2)
            kept = min(middle, self._first_spared(spares_newest=True))
            for name in TABLES[: largest + 1]:
                with suppress(FileNotFoundError):
                    has_dropped |= drop_rows(self._folder / name, "event", kept, self._draft)
        return has_dropped

    def _delete(self, file: File) -> bool:
        """Delete a listed file. False if someone is watching it."""
        return not stays_inside(file.name) or delete(self._folder / file.name, Warrant.LIMIT)


def check_limit(folder: Path, earlier: Manifest, settings: Settings) -> None:
    """Refuse a new --max-disk that would cost all the recordings, and still not be kept.

    One that the last run had is let through, since a camera must start again unattended.
    """
    limit = settings.max_disk
    is_new = limit != earlier.settings.get("max_disk", limit)
    if not (earlier.next and isinstance(limit, int) and is_new):
        return
    newest = earlier.next.event - 1
    staying = {NAME, clip_name(newest), snapshot_name(newest), *earlier.sizes} - {*TABLES}
    least = EMPTY_JOURNAL_BYTES + sum(_size(folder / name) for name in staying)
    if least > FILLED * limit:
        raise SettingsError(
            f"{folder}: max_disk of {limit:,} bytes cannot be kept, since the newest event and "
            f"what never goes need {least / FILLED:,.0f}"
        )


def bytes_in(folder: Path, suffixes: tuple[str, ...] = ("",)) -> int:
    paths = (Path(top, name) for top, _, names in os.walk(folder) for name in names)
    return sum(_size(path) for path in paths if path.name.endswith(suffixes))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
