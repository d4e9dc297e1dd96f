"""Move whole files from a draft into the result folder, and keep run.json true meanwhile."""

import codecs
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from bgsub.store import durable
from bgsub.store import record as run_json
from bgsub.store.folder import belongs_to, owned_names, size_key
from bgsub.store.record import Record

VIDEO_SUFFIXES = (".mp4", ".mkv", ".webm")


class Publisher:
    """At every moment, run.json lists each file that bgsub has put into the folder.

    The `earlier` run's files that it `keeps` stay. The others go at the first publication.
    A table that is already published grows by the rows of a later draft.
    """

    def __init__(
        self, draft: Path, folder: Path, earlier: Record | None, keeps: Callable[[str], bool]
    ):
        self._draft, self._folder = draft, folder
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
        growing = {
            name
            for name in names
            if name.endswith(".csv") and name in self._sizes and (folder / name).exists()
        }
        for name in names:
            durable.sync_file(draft / name)
            self._count(name, (draft / name).stat().st_size)
            if name in growing:
                self._sizes[name] = (folder / name).stat().st_size
        for number in sorted(int(Path(name).stem) for name in names if size_key(name) == "masks"):
            _extend_runs(self._mask_frames, number)
        # Both are written first, since a disk can fill up but a rename needs no room.
        run_json.write_record(draft / ".during", meanwhile | self._claims())
        stale, self._stale = owned_names(self._stale), {"files": [], "mask_frames": []}
        if record:
            run_json.write_record(draft / ".after", record | self._claims())
        durable.replace(draft / ".during", folder / run_json.NAME)
        self._remove(stale)
        parents = {(folder / name).parent for name in names}
        for parent in parents | {folder / part.name for part in draft.iterdir() if part.is_dir()}:
            parent.mkdir(exist_ok=True)
        for name in names:
            if name in growing:
                _append_rows(draft / name, folder / name)
            else:
                shutil.move(draft / name, folder / name)
        for parent in parents:
            durable.sync_folder(parent)
        if record:
            durable.replace(draft / ".after", folder / run_json.NAME)

    def limit_disk(self, most_bytes: int) -> bool:
        """Delete the oldest published videos until the results fit. Return whether any went."""
        excess, before = sum(self._sizes.values()) - most_bytes, len(self._sizes)
        for name in [name for name in self._sizes if name.endswith(VIDEO_SUFFIXES)]:
            if excess > 0:
                excess -= self._sizes.pop(name)
                (self._folder / name).unlink(missing_ok=True)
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

    def _remove(self, names: Sequence[str]) -> None:
        for name in names:
            (self._folder / name).unlink(missing_ok=True)
        for parent in {(self._folder / name).parent for name in names} - {self._folder}:
            with suppress(OSError):
                parent.rmdir()


def _append_rows(draft: Path, table: Path) -> None:
    """A last line that a power cut left unfinished is dropped first."""
    _add_new_columns(draft, table)
    with draft.open("rb") as new, table.open("rb+") as old:
        new.readline()
        tail = old.seek(max(old.seek(0, os.SEEK_END) - (1 << 16), 0))
        old.truncate(old.seek(tail + old.read().rfind(b"\n") + 1))
        while rows := new.readlines(1 << 20):
            old.write(b"".join(rows))
            old.flush()
    durable.sync_file(table)
    draft.unlink()


def _add_new_columns(draft: Path, table: Path) -> None:
    """An earlier release's table gets the columns that it lacks, with empty cells."""
    wider = draft.with_name(".wider")
    with draft.open("rb") as new, table.open("rb") as old:
        header, known = new.readline(), old.readline().removeprefix(codecs.BOM_UTF8).rstrip()
        if not header.startswith(known + b","):
            return
        empty_cells = b"," * (header.count(b",") - known.count(b","))
        with wider.open("wb") as file:
            file.write(header)
            is_quoted = False  # a cell may hold a line break
            for line in old:
                is_quoted ^= line.count(b'"') % 2 == 1
                ends_row = line.endswith(b"\n") and not is_quoted
                file.write(line.rstrip(b"\r\n") + empty_cells + b"\r\n" if ends_row else line)
    durable.replace(wider, table)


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
