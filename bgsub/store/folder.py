"""Results are made in a hidden folder and moved into place only when they are whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bgsub.errors import BgsubError, OutputError, reason
from bgsub.store import record as run_json
from bgsub.store.lock import locked
from bgsub.store.record import Record

DRAFT_PREFIX = ".bgsub-draft-"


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
            draft = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=folder))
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


def owned_files(folder: Path, record: Record | None) -> set[Path]:
    """The files that an earlier run wrote, by its own record."""
    if record is None:
        return set()
    names = [run_json.NAME, *record["files"]]
    for first, last, step in record.get("mask_frames", ()):
        names += [f"masks/{number:06}.png" for number in range(first, last + 1, step)]
    # A record is only text: never follow one out of its folder.
    return {
        folder / name for name in names if not Path(name).anchor and ".." not in Path(name).parts
    }


def check_free(
    folder: Path, names: Iterable[str], owned: set[Path], inputs: Iterable[Path]
) -> None:
    """Refuse, before any work, to replace an input or a file that bgsub did not write."""
    real = {os.path.join(os.path.realpath(folder), path.relative_to(folder)) for path in owned}
    places = {os.path.dirname(path) for path in real} | {os.path.realpath(folder)}
    for given in inputs:
        if os.path.realpath(given) in (places if given.is_dir() else real):
            raise OutputError(f"{folder}: the results would replace or join the input {given}")
    for name in (run_json.NAME, *names):
        target = folder / name
        is_series = "." not in name and target.is_dir()
        for path in target.glob(_SERIES[name]) if is_series else [target]:
            if os.path.lexists(path) and path not in owned:
                raise OutputError(f"{path}: is in the way, and no run.json says bgsub wrote it")


_SERIES = {"masks": "[0-9][0-9][0-9][0-9][0-9]*[0-9].png", "clips": "event-[0-9]*.mp4"}


def publish(draft: Path, folder: Path, record: Record, earlier: Record | None) -> Record:
    """Swap the draft in. At every moment run.json owns all the files, and claims no more."""
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    names = [path.relative_to(draft).as_posix() for path in files]
    numbers = sorted(int(path.stem) for path in files if path.parent.name == "masks")
    record = record | {
        "files": [name for name in names if not name.startswith("masks/")],
        "mask_frames": _runs(numbers),
    }
    both = {key: [*record[key], *(earlier or {}).get(key, ())] for key in ("files", "mask_frames")}
    # Both are written first, since a disk can fill up but a rename needs no room.
    run_json.write_record(
        draft / "during", record | both | {"complete": False, "interrupted": True}
    )
    run_json.write_record(draft / "after", record)
    stale = owned_files(folder, earlier) - {folder / run_json.NAME}
    os.replace(draft / "during", folder / run_json.NAME)
    for path in stale:
        path.unlink(missing_ok=True)
    for parent in {path.parent for path in stale} - {folder}:
        with suppress(OSError):
            parent.rmdir()
    for part in draft.iterdir():
        if part.is_dir():
            (folder / part.name).mkdir(exist_ok=True)
    for name in names:
        shutil.move(draft / name, folder / name)
    os.replace(draft / "after", folder / run_json.NAME)
    return record


def _runs(numbers: list[int]) -> list[list[int]]:
    """Rising numbers as [first, last, step] runs."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and (runs[-1][0] == runs[-1][1] or number - runs[-1][1] == runs[-1][2]):
            runs[-1][1:] = number, number - runs[-1][1]
        else:
            runs.append([number, number, 1])
    return runs
