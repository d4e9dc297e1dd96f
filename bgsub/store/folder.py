"""A result folder: its lock and draft, and which of its files are bgsub's own."""

import itertools
import os
import re
import shutil
import uuid
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bgsub.errors import BgsubError, OutputError, reason
from bgsub.store import record as run_json
from bgsub.store.lock import locked
from bgsub.store.record import Record

DRAFT_PREFIX = ".bgsub-draft-"
_STAND_IN = re.compile(r"\.new\d*(?=\.\w+$)")


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Lock a folder and give a draft folder within it. A failure leaves nothing new behind."""
    made: list[Path] = []
    try:
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        if folder.exists() and not folder.is_dir():
            raise OutputError(f"{folder}: is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            for stale in folder.glob(DRAFT_PREFIX + "*"):  # of a run that was killed
                shutil.rmtree(stale, ignore_errors=True)
            # Not `mkdtemp`: on Windows, its private permissions would follow the files out.
            draft = folder / (DRAFT_PREFIX + uuid.uuid4().hex[:8])
            draft.mkdir()
            try:
                yield draft
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except BgsubError as error:
        if isinstance(error, OutputError) and not str(error).startswith(str(folder)):
            raise OutputError(f"{folder}: {error}") from None
        raise
    except OSError as error:
        raise OutputError(f"{folder}: cannot write there ({reason(error)})") from None
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty


def owned_names(record: Record | None) -> list[str]:
    """The files that an earlier run wrote, by its own record."""
    if record is None:
        return []
    names = list(record["files"])
    for first, last, step in record.get("mask_frames", ()):
        names += [f"masks/{number:06}.png" for number in range(first, last + 1, step)]
    # A record is only text: never follow one out of its folder.
    return [name for name in names if not Path(name).anchor and ".." not in Path(name).parts]


def belongs_to(file: str, names: Iterable[str]) -> bool:
    """Whether a file is one of an output's `names`, a segment or stand-in of one, or inside one."""
    return re.sub(r"-\d{9,}\.", ".", _STAND_IN.sub("", file).partition("/")[0]) in names


def stand_in(folder: Path, name: str) -> str:
    """A free name for a file whose own is held by another program: `events.new.csv`."""
    stem, suffix = os.path.splitext(name)
    choices = (f"{stem}.new{number or ''}{suffix}" for number in itertools.count())
    return next(one for one in choices if not (folder / one).exists())


def is_whole(folder: Path, record: Record, names: Collection[str]) -> bool:
    """Whether an output's files are all there, and none is shorter than when it was written.

    Format 1 recorded no sizes. A file that has grown was edited by its user, not damaged.
    """
    sizes, found = record.get("sizes", {}), Counter[str]()
    for name in owned_names(record):
        if belongs_to(name, names):
            if _STAND_IN.search(name) or not (folder / name).is_file():
                return False
            found[size_key(name)] += (folder / name).stat().st_size
    return all(size >= sizes.get(key, 0) for key, size in found.items())


def size_key(name: str) -> str:
    """Mask frames are too many to list, so only their total size is recorded."""
    return "masks" if name.startswith("masks/") else name


def check_free(
    folder: Path, names: Iterable[str], earlier: Record | None, inputs: Iterable[Path]
) -> None:
    """Refuse, before any work, to replace an input or a file that bgsub did not write."""
    owned = {*owned_names(earlier), *([run_json.NAME] if earlier else [])}
    home = os.path.realpath(folder)
    real = {os.path.normpath(os.path.join(home, name)) for name in owned}
    places = {os.path.dirname(path) for path in real} | {home}
    for given in inputs:
        if os.path.realpath(given) in (places if given.is_dir() else real):
            raise OutputError(f"{folder}: the results would replace or join the input {given}")
    for name in (run_json.NAME, *names):
        is_series = "." not in name and (folder / name).is_dir()
        patterns = [_SERIES[name]] if is_series else [name, name.replace(".", f"-{'[0-9]' * 9}.")]
        for path in (path for pattern in patterns for path in folder.glob(pattern)):
            if path.relative_to(folder).as_posix() not in owned:
                raise OutputError(f"{path}: is in the way, and no run.json says bgsub wrote it")


_SERIES = {
    "masks": "masks/[0-9][0-9][0-9][0-9][0-9]*[0-9].png",
    "clips": "clips/event-[0-9]*.mp4",
    "snapshots": "snapshots/event-[0-9]*.jpg",
}
