"""Move a file's results from their draft into the folder, and keep run.json true meanwhile."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bgsub.media.source import Source
from bgsub.runtime.deletion import Warrant
from bgsub.store import durable
from bgsub.store.folder import (
    HELD,
    HELD_AND_STALE,
    HELD_FOR_NOW,
    owned_names,
    place,
    remove_files,
    set_aside,
    size_key,
    stand_in,
)
from bgsub.store.manifest import NAME, Manifest


class Publisher:
    """Moves a file's results from their draft into the folder.

    At every moment, run.json lists each file that bgsub has put into the folder. The `earlier`
    run's files that it `keeps` stay. The others go at the first publication, by the `warrant`.

    On Windows, a file that is open in Excel or a player cannot be replaced. Its draft waits for
    the next publication, and at the last gets another name. The `source` is warned of both.
    """

    def __init__(
        self,
        draft: Path,
        earlier: Manifest | None,
        keeps: Callable[[str], bool],
        warrant: Warrant,
        source: Source,
    ):
        folder = draft.parent
        self._draft = draft
        self._folder = folder
        self._source = source
        self._warrant = warrant
        self._written = earlier.sizes if earlier else {}
        self._written_at = (folder / NAME).stat().st_mtime if (folder / NAME).exists() else 0.0
        self._waiting: list[str] = []
        self._sizes: dict[str, int] = {}  # by `size_key`
        self._mask_frames: list[list[int]] = []
        owned = owned_names(folder, earlier)
        self._stale = [name for name in owned if not keeps(name)]
        if earlier:
            self._mask_frames = [list(run) for run in earlier.mask_frames if keeps("masks/")]
            for name in filter(keeps, owned):
                with suppress(FileNotFoundError):
                    self._count(name, (folder / name).stat().st_size)
            for key in self._sizes:  # so that damage to a kept file is still noticed later
                self._sizes[key] = max(self._sizes[key], earlier.sizes.get(key, 0))

    def publish(
        self, names: Sequence[str], meanwhile: Manifest, final: Manifest | None = None
    ) -> None:
        """Move these files in.

        run.json says `meanwhile` until the files are in place, and then `final` if given.
        """
        draft = self._draft
        folder = self._folder
        names = list(dict.fromkeys([*names, *self._waiting]))
        for name in names:
            durable.sync_file(draft / name)  # a full disk may show only now, and nothing has gone
            self._count(name, (draft / name).stat().st_size)
        for number in sorted(int(Path(name).stem) for name in names if size_key(name) == "masks"):
            _extend_runs(self._mask_frames, number)
        # Both are written first, since a disk can fill up but a rename needs no room.
        during = self._with_claims(meanwhile).write(draft / ".during")
        stale = self._stale
        self._stale = []
        after = self._with_claims(final).write(draft / ".after") if final else None
        place(during, folder, [NAME], self._warn_of_held)
        self._spare_edited_tables(stale)
        self._stale = self._remove(stale)
        for part in draft.glob("[!.]*"):
            if part.is_dir():  # `clips` is there even with no events
                (folder / part.name).mkdir(exist_ok=True)
        self._waiting = []
        place(draft, folder, names, self._put_beside if after else self._put_off, is_synced=True)
        if after:
            place(after, folder, [NAME], self._put_beside)

    @property
    def names(self) -> list[str]:
        """The names of the files that are published, with one for all mask frames."""
        return list(self._sizes)

    def _warn_of_held(self, target: Path) -> None:
        self._source.warn(HELD_FOR_NOW, str(target))

    def _put_off(self, target: Path) -> None:
        self._waiting.append(target.relative_to(self._folder).as_posix())
        self._warn_of_held(target)

    def _put_beside(self, target: Path) -> str:
        name = target.relative_to(self._folder).as_posix()
        other = stand_in(self._folder, name)
        self._source.report_damage(f"{HELD}; the new results are in {other}", str(target))
        if name != NAME:
            self._count(other, (self._draft / name).stat().st_size)
        return other

    def _count(self, name: str, size: int) -> None:
        key = size_key(name)
        is_total = key != name
        self._sizes[key] = size + self._sizes.get(key, 0) if is_total else size

    def _with_claims(self, manifest: Manifest) -> Manifest:
        own = [name for name in self._sizes if name != "masks"]
        files = list(dict.fromkeys([*own, *self._stale]))
        return replace(manifest, files=files, mask_frames=self._mask_frames, sizes=self._sizes)

    def _spare_edited_tables(self, names: Sequence[str]) -> None:
        """Set aside the tables that a user has edited.

        A user's notes cannot be made again. A table that was only cut short holds none.
        """
        if self._warrant is Warrant.OVERWRITE:
            return
        for name in names:
            old = self._folder / name
            new = self._draft / name
            if old.suffix != ".csv" or not old.is_file():
                continue
            now = old.stat()
            is_same_size = now.st_size == self._written.get(name, now.st_size)
            if is_same_size and now.st_mtime <= self._written_at:
                continue
            remade = new.read_bytes() if new.exists() else b""
            if not remade.startswith(old.read_bytes().rstrip(b"\0")):
                with suppress(PermissionError):  # then it cannot be replaced either
                    self._source.warn(f"has been edited, so {set_aside(old)}", str(old))

    def _remove(self, names: Sequence[str]) -> list[str]:
        """Delete files. Returns those that another program holds, and nothing new will replace."""
        held = [
            one
            for one in remove_files(self._folder, names, self._warrant)
            if size_key(one) not in self._sizes
        ]
        for name in held:
            self._source.warn(HELD_AND_STALE, str(self._folder / name))
        return held


def _extend_runs(runs: list[list[int]], number: int) -> None:
    """Add a number to rising ones, which are kept as [first, last, step] runs."""
    if runs:
        first, last, step = runs[-1]
        is_in_step = first == last or number - last == step
        if number > last and is_in_step:
            runs[-1] = [first, number, number - last]
            return
    runs.append([number, number, 1])
