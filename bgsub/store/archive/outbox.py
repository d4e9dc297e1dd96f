"""Files on their way into a stream's folder. The journal decides whether they get there."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from bgsub.runtime.deletion import delete
from bgsub.store import durable
from bgsub.store.archive.names import OUTBOX, TABLES
from bgsub.store.archive.tables import ForeignTableError, append_rows
from bgsub.store.folder import HELD_FOR_NOW, drafted, place, set_aside, stand_in


class Outbox:
    """Each publication waits in a folder of its serial number, until all of it is in place.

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
        """The publications that the journal has taken. Safe to repeat after a crash."""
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
        place(parcel, self._folder, names, self._stand_in_for, self._put)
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
        """A table gains the rows of the draft, and any other file is replaced."""
        if target.suffix == ".csv" and target.exists():
            try:
                append_rows(draft, target)
                return
            except ForeignTableError:
                kept = set_aside(target)
                self._warn(str(target), f"has lost its header, so {kept}, and a new one is begun")
        durable.move(draft, target)


def _delivery_order(name: str) -> tuple[bool, int]:
    """Videos and pictures come before what refers to them."""
    return name.endswith(".html"), TABLES.index(name) if name in TABLES else -1
