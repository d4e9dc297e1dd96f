"""Move whole files from a draft into the result folder, and keep run.json true meanwhile."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from bgsub.sources.source import Source
from bgsub.store import durable
from bgsub.store import record as run_json
from bgsub.store.folder import belongs_to, owned_names, size_key, stand_in
from bgsub.store.growing import append_rows
from bgsub.store.record import Record

VIDEO_SUFFIXES = (".mp4", ".mkv", ".webm")
_HELD = "is open in another program, or read-only; close it there"


class Publisher:
    """At every moment, run.json lists each file that bgsub has put into the folder.

    The `earlier` run's files that it `keeps` stay. The others go at the first publication.
    A table that is already published grows by the rows of a later draft.

    On Windows, a file that is open in Excel or a player cannot be replaced. Its draft waits for
    the next publication, and at the last gets another name. The `source` is warned of both.
    """

    def __init__(
        self,
        draft: Path,
        folder: Path,
        earlier: Record | None,
        keeps: Callable[[str], bool],
        source: Source,
    ):
        self._draft, self._folder, self._source = draft, folder, source
        self._waiting: dict[str, bool] = {}  # for each name, whether it is a table that grows
        self._sizes: dict[str, int] = {}  # by `size_key`, oldest first
        self._mask_frames: list[list[int]] = []
        self._stale: Record = {"files": [], "mask_frames": []}
        if earlier:
            self._stale["files"] = [
                name for name in owned_names(earlier | {"mask_frames": ()}) if not keeps(name)
            ]
            (self._mask_frames if keeps("masks/") else self._stale["mask_frames"]).extend(
                earlier.get("mask_frames", ())
            )
            for name in filter(keeps, owned_names(earlier)):
                with suppress(FileNotFoundError):
                    self._count(name, (folder / name).stat().st_size)
            for key in self._sizes:  # so that damage to a kept file is still noticed later
                self._sizes[key] = max(self._sizes[key], earlier.get("sizes", {}).get(key, 0))

    def drafted(self) -> list[str]:
        """All that is in the draft."""
        files = (path for path in self._draft.rglob("[!.]*") if path.is_file())
        return sorted(path.relative_to(self._draft).as_posix() for path in files)

    def publish(
        self, names: Sequence[str], meanwhile: Record, record: Record | None = None
    ) -> None:
        """run.json says `meanwhile` until the files are in place, and then `record` if given."""
        draft, folder = self._draft, self._folder
        grows = {name: self._grows(name) for name in names} | self._waiting
        for name, is_growing in grows.items():
            durable.sync_file(draft / name)
            self._count(name, (draft / name).stat().st_size)
            if is_growing:
                self._sizes[name] = (folder / name).stat().st_size
        for number in sorted(int(Path(name).stem) for name in names if size_key(name) == "masks"):
            _extend_runs(self._mask_frames, number)
        # Both are written first, since a disk can fill up but a rename needs no room.
        run_json.write_record(draft / ".during", meanwhile | self._claims())
        stale, self._stale = owned_names(self._stale), {"files": [], "mask_frames": []}
        if record:
            run_json.write_record(draft / ".after", record | self._claims())
        self._replace_record(draft / ".during")
        self._stale["files"] = self._remove(stale)
        parents = {(folder / name).parent for name in grows}
        for parent in parents | {folder / part.name for part in draft.iterdir() if part.is_dir()}:
            parent.mkdir(exist_ok=True)
        self._waiting = {}
        for name, is_growing in grows.items():
            self._place(name, is_growing, is_last_chance=record is not None)
        for parent in parents:
            durable.sync_folder(parent)
        if record:
            self._replace_record(draft / ".after", is_last_chance=True)

    def limit_disk(self, most_bytes: int) -> bool:
        """Delete the oldest published videos until the results fit. Return whether any went."""
        excess, before = sum(self._sizes.values()) - most_bytes, len(self._sizes)
        for name in [name for name in self._sizes if name.endswith(VIDEO_SUFFIXES)]:
            if excess > 0:
                with suppress(PermissionError):  # someone is watching it
                    (self._folder / name).unlink(missing_ok=True)
                    excess -= self._sizes.pop(name)
        return len(self._sizes) < before

    def top_names(self, names: Sequence[str]) -> list[str]:
        """Those of these files and folders that are there, or for a video its last segment."""
        found = (
            name
            if "." not in name
            else next((one for one in reversed(self._sizes) if belongs_to(one, [name])), None)
            for name in names
        )
        return [name for name in found if name and (self._folder / name).exists()]

    def _grows(self, name: str) -> bool:
        return name.endswith(".csv") and name in self._sizes and (self._folder / name).exists()

    def _place(self, name: str, is_growing: bool, is_last_chance: bool) -> None:
        draft, target = self._draft / name, self._folder / name
        try:
            (append_rows if is_growing else durable.move)(draft, target)
        except PermissionError:
            if is_last_chance:
                other = self._set_aside(draft, name)
                self._count(other, (self._folder / other).stat().st_size)
            else:
                self._waiting[name] = is_growing
                self._source.warn(f"{_HELD}, and it is brought up to date", str(target))

    def _replace_record(self, draft: Path, is_last_chance: bool = False) -> None:
        target = self._folder / run_json.NAME
        try:
            durable.replace(draft, target)
        except PermissionError:
            if is_last_chance:
                self._set_aside(draft, run_json.NAME)
            else:
                self._source.warn(f"{_HELD}, and it is brought up to date", str(target))

    def _set_aside(self, draft: Path, name: str) -> str:
        other = stand_in(self._folder, name)
        durable.move(draft, self._folder / other)
        self._source.report_damage(
            f"{_HELD}; the new results are in {other}", str(self._folder / name)
        )
        return other

    def _count(self, name: str, size: int) -> None:
        key = size_key(name)
        self._sizes[key] = size + (self._sizes.get(key, 0) if key != name else 0)

    def _claims(self) -> Record:
        files = [name for name in self._sizes if name != "masks"]
        return {
            "files": list(dict.fromkeys([*files, *self._stale["files"]])),
            "mask_frames": [*self._mask_frames, *self._stale["mask_frames"]],
            "sizes": self._sizes,
        }

    def _remove(self, names: Sequence[str]) -> list[str]:
        """Return those that another program holds, and that nothing new will replace."""
        held = []
        for name in names:
            try:
                (self._folder / name).unlink(missing_ok=True)
            except PermissionError:
                if size_key(name) not in self._sizes:
                    held.append(name)
                    self._source.warn(
                        f"{_HELD}, and delete it: it is out of date", str(self._folder / name)
                    )
        for parent in {(self._folder / name).parent for name in names} - {self._folder}:
            with suppress(OSError):
                parent.rmdir()
        return held


def _extend_runs(runs: list[list[int]], number: int) -> None:
    """Rising numbers are kept as [first, last, step] runs."""
    if (
        runs
        and number > runs[-1][1]
        and (runs[-1][0] == runs[-1][1] or number - runs[-1][1] == runs[-1][2])
    ):
        runs[-1] = [runs[-1][0], number, number - runs[-1][1]]
    else:
        runs.append([number, number, 1])
