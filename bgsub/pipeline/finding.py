"""Find the footage in folders, and say what a way of reading them leaves out.

People wipe a camera's card once it has been read, so nothing may be passed over in silence.
"""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from bgsub.errors import InputError
from bgsub.media.listing import Holdings, holdings
from bgsub.media.opening import Clip
from bgsub.media.parts import parts_of
from bgsub.media.source import Source
from bgsub.store.folder import owned_names
from bgsub.store.manifest import manifest_if_readable

# What cameras, editors and bgsub itself keep beside footage.
NOTES = {
    *(".txt", ".csv", ".json", ".xml", ".xmp", ".aae", ".thm", ".lrv", ".srt", ".log", ".ini"),
    *(".db", ".toml", ".md", ".html", ".js", ".py"),
}
UNREADABLE_PHOTOGRAPHS = {
    *(".heic", ".heif", ".hif", ".jxl", ".exr", ".dng", ".raw", ".cr2", ".cr3", ".nef", ".arw"),
    *(".orf", ".rw2", ".raf", ".pef"),
}


def search(top: Path, output: Path | None = None) -> Iterator[tuple[Path, Holdings]]:
    """Each folder from `top` down, without what bgsub wrote, or each run would feed on the last."""
    seen = {os.path.realpath(output)} - {os.path.realpath(top)} if output else set()
    written: set[Path] = set()
    waiting = [(top, os.path.realpath(top))]
    while waiting:
        folder, real = waiting.pop()
        if real in seen:  # links may lead in a circle
            continue
        seen.add(real)
        written |= {folder / name for name in owned_names(folder, manifest_if_readable(folder))}
        try:
            found = holdings(folder, without=written)
        except InputError as error:
            found = Holdings([], [], [], [], fault=str(error))
        yield folder, found
        for child in reversed(found.folders):
            is_link = os.path.islink(child)
            waiting.append(
                (child, os.path.realpath(child) if is_link else os.path.join(real, child.name))
            )


def unknown_files(found: Holdings) -> list[Path]:
    """The files of no known kind that may be footage.

    A raw photograph beside its JPEG is read as that.
    """
    stems = {path.stem for path in found.stills}

    def is_known(path: Path) -> bool:
        suffix = path.suffix.lower()
        return suffix in NOTES or (suffix in UNREADABLE_PHOTOGRAPHS and path.stem in stems)

    return [path for path in found.others if not is_known(path)]


def left_out(found: Iterable[tuple[Path, Holdings]], read: Collection[str]) -> str | None:
    """What a folder holds that is not read, in words.

    `read` are the real paths of the films, and of the folders of stills, that are.
    """
    kinds: dict[str, list[Path]] = {"photograph": [], "video": []}
    unknown: list[Path] = []
    faults = []
    for folder, held in found:
        faults += [held.fault] if held.fault else []
        if held.stills and os.path.realpath(folder) not in read:
            kinds["photograph"] += held.stills
        kinds["video"] += [path for path in held.films if os.path.realpath(path) not in read]
        unknown += [path for path in unknown_files(held) if os.path.realpath(path) not in read]
    clauses = []
    if counts := [_counted(paths, kind) for kind, paths in kinds.items() if paths]:
        clauses.append(f"{' and '.join(counts)}, which `bgsub separate --recursive` would read")
    if unknown:
        suffixes = Counter(path.suffix.lower() for path in unknown if path.suffix)
        named = ", ".join(suffix for suffix, _ in suffixes.most_common(5)) or "no extension"
        clauses.append(f"{_counted(unknown, 'file')} of a kind not known as footage: {named}")
    if faults:
        clauses.append(f"{_counted(faults, 'folder')} that cannot be listed")
    return f"left out {'; and '.join(clauses)}" if clauses else None


def _counted(paths: Sequence[object], kind: str) -> str:
    if len(paths) == 1:
        return f"1 {kind} ({paths[0]})"
    return f"{len(paths)} {kind}s ({paths[0]}, ...)"


def warn_of_left_out(source: Source, clip: Clip, is_joined: bool) -> None:
    """Warn of what is left out of a folder that is read as one clip, of stills or joined."""
    given = clip if is_joined and isinstance(clip, list | tuple) else [clip]
    folders = [
        Path(one) for one in given if isinstance(one, str | os.PathLike) and os.path.isdir(one)
    ]
    read = set(map(os.path.realpath, parts_of(clip) if is_joined else folders))
    for folder in folders:
        if words := left_out(search(folder), read):
            source.warn(words, str(folder))
