"""Keep a stream's folder within --max-disk and --max-age."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bgsub.store.archive.checkpoint import Checkpoint
from bgsub.store.archive.journal import File, Journal
from bgsub.store.archive.names import JOURNAL, MODEL, OUTBOX, TABLES, Kind
from bgsub.store.archive.tables import drop_rows, value_at
from bgsub.store.folder import stays_inside
from bgsub.store.manifest import NAME

FILLED = 0.9  # of the limit; the rest is for what is written between two looks
TABLE_SHARE = 0.25  # of the limit, beyond which rows go before clips do
ROW_GRACE = 0.03  # of --max-age: rows may stay this much longer, as dropping any copies the rest
PAGE = 256  # entries read from the journal at a time

Expiry = Callable[[float, int], bool]  # whether a thing of this time goes, once so much is freed


class Retention:
    """It deletes only files that the journal lists, and none that an alert is about to name."""

    def __init__(
        self, folder: Path, draft: Path, journal: Journal, most_bytes: float, most_age: float
    ):
        self._folder = folder
        self._draft = draft
        self._journal = journal
        self._most_bytes = most_bytes
        self._most_age = most_age

    def usage(self) -> int:
        """Of all that bgsub keeps in the folder under a name, open files included."""
        standing = (NAME, JOURNAL, MODEL, *self._journal.names(Kind.STANDING))
        unsettled = self._draft, self._folder / OUTBOX
        return (
            self._journal.size
            + sum(_size(self._folder / name) for name in standing)
            + sum(map(bytes_in, unsettled))
        )

    def apply(self, now: float, reserved: int = 0) -> bool:
        """`reserved` bytes are about to be needed too. Returns whether any event went."""
        first = self._journal.first_card()
        if self._most_age < math.inf:
            self._expire(now - self._most_age)
        if self._most_bytes < math.inf:
            self._make_room(reserved)
        return self._journal.first_card() != first

    def _expire(self, before: float) -> None:
        self._delete_continuous(lambda seconds, freed: seconds < before)
        self._delete_events(lambda seconds, freed: seconds < before, spares_newest=False)
        overdue = before - ROW_GRACE * self._most_age
        for name, column in zip(TABLES, ("time", "end_seconds", "end_seconds"), strict=True):
            with suppress(FileNotFoundError, PermissionError):
                if value_at(self._folder / name, column, 0) < overdue:
                    drop_rows(self._folder / name, column, before, self._draft)

    def _make_room(self, reserved: int) -> None:
        def excess() -> float:
            # Tables are shortened, and the model renewed, by way of a copy.
            copy = max(_size(self._folder / name) for name in (*TABLES, MODEL))
            return self.usage() + reserved + copy - FILLED * self._most_bytes

        if (needed := excess()) <= 0:
            return
        self._delete_continuous(lambda seconds, freed: freed < needed)
        while excess() > 0 and self._halve_largest_table():
            pass
        if (needed := excess()) > 0:
            self._delete_events(lambda seconds, freed: freed < needed, spares_newest=True)

    def _delete_continuous(self, goes: Expiry) -> None:
        freed = 0
        held = 0
        while files := self._journal.continuous(skip=held, count=PAGE):
            gone: list[File] = []
            for file in files:
                if not goes(file.seconds, freed):
                    self._journal.forget(gone)
                    return
                if self._unlink(file):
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
            gone = list(filter(self._unlink, own))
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
        return min(first, self._journal.first_owed_event() or math.inf)

    def _halve_largest_table(self) -> bool:
        """Boxes go first, being by far the most. No box or track outlasts the row of its event."""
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

    def _unlink(self, file: File) -> bool:
        try:
            if stays_inside(file.name):
                (self._folder / file.name).unlink(missing_ok=True)
        except PermissionError:  # someone is watching it
            return False
        return True


def bytes_in(folder: Path, suffixes: tuple[str, ...] = ("",)) -> int:
    paths = (Path(top, name) for top, _, names in os.walk(folder) for name in names)
    return sum(_size(path) for path in paths if path.name.endswith(suffixes))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
