"""A result folder: its lock and draft, and which of its files are bgsub's own."""

import errno
import itertools
import logging
import os
import re
import sys
import unicodedata
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import NoReturn

from filelock import FileLock, Timeout

from bgsub.errors import BgsubError, OutputError, reason
from bgsub.runtime.deletion import Warrant, delete
from bgsub.store import durable
from bgsub.store.archive.journal import journal_names
from bgsub.store.manifest import NAME, Manifest, manifest_if_readable
from bgsub.store.names import CONTINUOUS, JOURNAL, MODEL, event_of

DRAFT_PREFIX = ".bgsub-draft-"
HELD = "is open in another program, or read-only; close it there"
HELD_FOR_NOW = f"{HELD}, and it is brought up to date"
HELD_AND_STALE = f"{HELD}, and delete it: it is out of date"
_STAND_IN = re.compile(r"\.new\d*(?=\.\w+$)")
# With an event's files, these are all that bgsub writes into subfolders. Users add others.
_IN_A_SUBFOLDER = re.compile(
    r"masks/\d{6,}\.png|report-files/(data\.json|(background|activity)\.jpg|heat\.png|synopsis\.js)"
)

logger = logging.getLogger(__name__)

LOCK = ".bgsub-lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)  # as a share may say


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
            # Not `mkdtemp`: on Windows, its private permissions would follow the files out.
            draft = folder / (DRAFT_PREFIX + uuid.uuid4().hex[:8])
            draft.mkdir()
            try:
                yield draft
            finally:
                delete(draft)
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


def drafted(draft: Path) -> list[str]:
    """The names of the files in a draft, but for hidden ones and those in hidden folders."""
    shown = list(draft.glob("[!.]*"))
    shown += [path for folder in shown if folder.is_dir() for path in folder.rglob("[!.]*")]
    files = (path for path in shown if path.is_file())
    return sorted(path.relative_to(draft).as_posix() for path in files)


def clear_stale_drafts(draft: Path) -> None:
    """Delete the drafts that killed runs left beside this one."""
    for stale in draft.parent.glob(DRAFT_PREFIX + "*"):
        if stale != draft:
            delete(stale)


def listed_names(manifest: Manifest) -> list[str]:
    """The files that run.json itself lists."""
    names = list(manifest.files)
    for first, last, step in manifest.mask_frames:
        names += [f"masks/{number:06}.png" for number in range(first, last + 1, step)]
    return list(filter(stays_inside, names))


def owned_names(folder: Path, manifest: Manifest | None) -> list[str]:
    """The files that an earlier run wrote, by its own account."""
    if manifest is None:
        return []
    if not manifest.is_of_a_stream:
        return listed_names(manifest)
    published = journal_names(folder)
    if published is None:
        published = published_names(folder, manifest)
    names = *listed_names(manifest), *filter(stays_inside, published), MODEL, JOURNAL
    return list(dict.fromkeys(names))


def published_names(folder: Path, manifest: Manifest) -> list[str]:
    """A stream's files by their names, for when its journal, the only list of them, is lost."""
    names = listed_names(manifest)
    if manifest.format >= 3:
        names += files_named(folder, (*CONTINUOUS, "clips", "snapshots", "report-files"))
    return list(dict.fromkeys(names))


def stays_inside(name: str) -> bool:
    """Whether a stored name stays within its folder. One that does not is never followed."""
    return not Path(name).anchor and ".." not in Path(name).parts


def remove_files(folder: Path, names: Sequence[str], warrant: Warrant) -> list[str]:
    """Delete files, and the folders that this empties. Returns those that another program holds."""
    held = [name for name in names if not delete(folder / name, warrant)]
    for parent in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):
            parent.rmdir()
    return held


def belongs_to(file: str, names: Iterable[str]) -> bool:
    """Whether a file is one of an output's `names`, a segment or stand-in of one, or inside one."""
    return output_of(file) in names


def output_of(file: str) -> str:
    return re.sub(r"-\d{9,}\.", ".", _STAND_IN.sub("", file).partition("/")[0])


def free_name(folder: Path, name: str, tag: str) -> str:
    """A name that is not taken: `events.TAG.csv` for `events.csv`, then `events.TAG1.csv`."""
    return next(one for one in _tagged_names(name, tag) if not (folder / one).exists())


def _tagged_names(name: str, tag: str) -> Iterator[str]:
    stem, suffix = os.path.splitext(name)
    return (f"{stem}.{tag}{number or ''}{suffix}" for number in itertools.count())


def set_aside(path: Path) -> str:
    """Rename what is in the way and must not be lost. Returns a clause that says so."""
    name = free_name(path.parent, path.name, "old")
    durable.move(path, path.with_name(name))
    return f"it is kept as {name}"


def refuse_held(target: Path) -> NoReturn:
    raise OutputError(f"{target}: {HELD}")


def place(
    draft: Path,
    folder: Path,
    names: Sequence[str],
    if_held: Callable[[Path], str | None] = refuse_held,
    put: Callable[[Path, Path], None] = durable.move,
    is_synced: bool = False,
) -> None:
    """Move whole files from a draft into a folder, in order, so that they outlast a power cut.

    On Windows, a file that is open in Excel or a player cannot be replaced. `if_held` is given its
    path, and returns a `stand_in` for the new one, or None to leave that in the draft.
    `is_synced` says that the caller has synced the files already.
    """
    if not is_synced:
        for name in names:
            durable.sync_file(draft / name)
    for name in names:
        target = folder / name
        target.parent.mkdir(exist_ok=True)
        try:
            put(draft / name, target)
        except PermissionError:
            if other := if_held(target):
                put(draft / name, folder / other)
    for parent in {(folder / name).parent for name in names}:
        durable.sync_folder(parent)


def stand_in(folder: Path, name: str) -> str:
    """A free name such as `events.new.csv`, for what cannot take the place of a held file."""
    return free_name(folder, name, "new")


def latest_stand_in(folder: Path, name: str) -> str | None:
    taken = takewhile(lambda one: (folder / one).exists(), _tagged_names(name, "new"))
    return next(reversed(list(taken)), None)


def is_whole(folder: Path, manifest: Manifest, names: Collection[str]) -> bool:
    """Whether an output's files are all there, and none is shorter than when it was written.

    Format 1 recorded no sizes. A file that has grown was edited by its user, not damaged.
    """
    sizes = manifest.sizes
    found = Counter[str]()
    for name in listed_names(manifest):
        if belongs_to(name, names):
            if _STAND_IN.search(name) or not (folder / name).is_file():
                return False
            found[size_key(name)] += (folder / name).stat().st_size
    return all(size >= sizes.get(key, 0) for key, size in found.items())


def size_key(name: str) -> str:
    """The key under which a file's size is recorded.

    Mask frames are too many to list, so only their total size is recorded.
    """
    return "masks" if name.startswith("masks/") else name


def refuse_an_archive(folder: Path, owner: Manifest | None = None) -> None:
    """Raise OutputError if the folder is a stream's.

    The error does not mention --overwrite, since a stream's results cannot be made again.
    """
    owner = owner or manifest_if_readable(folder)
    if owner and owner.is_of_a_stream:
        raise OutputError(
            f"{folder}: holds the recordings of another stream, {owner.name}; choose another folder"
        )


def files_named(folder: Path, names: Iterable[str]) -> Iterator[str]:
    """The files that are called as those of these outputs would be, whoever wrote them."""
    for name in names:
        is_subfolder = "." not in name and (folder / name).is_dir()
        segments = name.replace(".", f"-{'[0-9]' * 9}.")
        for pattern in [f"{name}/*"] if is_subfolder else {name, segments}:
            for path in folder.glob(pattern):
                found = path.relative_to(folder).as_posix()
                if not is_subfolder or event_of(found) or _IN_A_SUBFOLDER.fullmatch(found):
                    yield found


def check_inputs_spared(folder: Path, earlier: Manifest | None, inputs: Sequence[Path]) -> None:
    """Refuse, before any work, to replace an input."""
    if not inputs:
        return
    home = os.path.realpath(folder)
    real = {os.path.normpath(os.path.join(home, name)) for name in owned_names(folder, earlier)}
    folders = {os.path.dirname(path) for path in real} | {home}
    for given in inputs:
        if os.path.realpath(given) in (folders if given.is_dir() else real):
            raise OutputError(f"{folder}: the results would replace or join the input {given}")


def check_outputs_replaceable(folder: Path, names: Iterable[str], earlier: Manifest | None) -> None:
    """Refuse, before any work, to replace a file that bgsub did not write."""
    owned = {*owned_names(folder, earlier), *([NAME] if earlier else [])}
    for name in files_named(folder, (NAME, *names)):
        if name not in owned:
            raise OutputError(
                f"{folder / name}: is in the way, and no run.json says bgsub wrote it"
            )


def has_sign(path: Path, sign: str) -> bool:
    """Whether a file that no run.json lists is bgsub's.

    bgsub's own match this pattern near their start.
    """
    with suppress(FileNotFoundError), path.open("rb") as file:
        return bool(re.search(sign.encode(), file.read(1000)))
    return False


def make_way(path: Path, sign: str, is_own_folder: bool, author: str = "bgsub") -> None:
    """Refuse a file that lacks the sign, or in a folder of earlier results set it aside."""
    if not path.exists() or has_sign(path, sign):
        return
    if not is_own_folder:
        raise OutputError(f"{path}: is in the way, and {author} did not write it")
    logger.warning("%s: is not as %s wrote it, so %s", path, author, set_aside(path))


def name_key(name: str) -> str:
    """A key that two names share if Windows or macOS would take them for one."""
    return unicodedata.normalize("NFC", name).casefold()


class BusyError(OutputError):
    """Another run holds the lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise `BusyError`. On a share without locks it holds nothing."""
    lock = _acquired(folder)
    try:
        yield
    finally:
        if sys.platform == "win32":  # it cannot delete an open file, which makes this order safe
            lock.release()
        with suppress(OSError):
            delete(folder / LOCK)
        lock.release()


def is_locked(folder: Path) -> bool:
    try:
        if (folder / LOCK).exists():
            _acquired(folder).release()
    except OSError as error:
        return isinstance(error, BusyError)
    return False


def _acquired(folder: Path) -> FileLock:
    # A soft lock would outlast a power cut, and then keep a camera from starting.
    lock = FileLock(folder / LOCK, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(f"{folder}: another bgsub is writing into this folder") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return lock
