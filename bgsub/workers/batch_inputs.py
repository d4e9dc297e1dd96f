"""From what the user typed to a batch's inputs, and a free folder for each."""

import glob
import hashlib
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bgsub.api import input_stem
from bgsub.errors import BgsubError, InputError
from bgsub.media.ffmpeg.contents import VIDEO_SUFFIXES
from bgsub.media.listing import Holdings, natural_key
from bgsub.options.addresses import is_stream, is_url
from bgsub.options.settings import Settings, settings_of
from bgsub.outputs.pages.batch import INDEX_NAME, TABLE_NAME
from bgsub.pipeline.finding import UNREADABLE_PHOTOGRAPHS, left_out, search, unknown_files
from bgsub.pipeline.plan import plan_for
from bgsub.store.folder import name_key
from bgsub.store.manifest import NAME, fingerprint, manifest_if_readable
from bgsub.store.names import JOURNAL

_TAGGED = re.compile(r"(.*)-[0-9a-f]{8}", re.DOTALL)

Searched = dict[str, list[tuple[Path, Holdings]]]  # for each folder as given, all that lies below


class Omission(NamedTuple):
    warning: str
    is_loss: bool  # whether there is footage that no way of calling would read


def expand(words: Sequence[str]) -> list[str]:
    """Resolve wildcards. Each input is listed once."""
    return _once_each([match for word in words for match in _matches(word)])


def search_folders(inputs: Sequence[str], output: Path | None) -> Searched:
    return {one: list(search(Path(one), output)) for one in inputs if os.path.isdir(one)}


def footage_in(inputs: Sequence[str], searched: Searched, is_joined: bool) -> list[str]:
    """The inputs, with each folder's films and, unless those are joined, folders of stills."""
    found = []
    for given in inputs:
        if given not in searched:
            found.append(given)
            continue
        for folder, held in searched[given]:
            if held.stills and not is_joined:
                found.append(str(folder))
            videos = [one for one in held.films if one.suffix.lower() in VIDEO_SUFFIXES]
            found += map(str, videos if is_joined else held.films)
    return _once_each(found)


def omissions(searched: Searched, read: Sequence[str]) -> list[Omission]:
    """What the folders hold besides the inputs that are `read`."""
    real = set(map(os.path.realpath, read))
    found = []
    for folder, contents in searched.items():
        if words := left_out(contents, real):
            suffixes = {one.suffix.lower() for _, held in contents for one in unknown_files(held)}
            has_fault = any(held.fault for _, held in contents)
            is_loss = has_fault or bool(suffixes & UNREADABLE_PHOTOGRAPHS)
            found.append(Omission(f"{folder}: {words}", is_loss))
    return found


def _matches(word: str) -> list[str]:
    is_literal = is_stream(word) or is_url(word) or os.path.lexists(word)
    if is_literal or not glob.has_magic(word):
        return [word]
    try:
        matches = glob.glob(word, recursive=True)
    except RecursionError:
        raise InputError(f"{word}: its folders lie too deep within each other") from None
    # A pattern that finds nothing fails as a missing file.
    return sorted(matches, key=lambda one: natural_key(Path(one))) or [word]


def _once_each(inputs: Sequence[str]) -> list[str]:
    found: dict[str, str] = {}
    for one in inputs:
        found.setdefault(os.path.realpath(one), one)
    return list(found.values())


class Choice(NamedTuple):
    name: str
    beside: str | None = None  # a folder of other results from the same path, which stay


def folders_for(inputs: Sequence[str], output: Path, settings: Settings) -> list[Choice]:
    """Each input's folder: its name, with a tag wherever two would meet, now or across runs."""
    stems = [input_stem(one) for one in inputs]
    uses = Counter(map(name_key, [*stems, INDEX_NAME, TABLE_NAME]))
    tagged = defaultdict(list)
    for folder in sorted(output.iterdir()):
        if match := _TAGGED.fullmatch(folder.name):
            tagged[name_key(match[1])].append(folder)
    choices = []
    for given, stem in zip(inputs, stems, strict=True):
        path = Path(os.path.abspath(given))
        earlier = [one for one in (output / stem, *tagged[name_key(stem)]) if _is_from(path, one)]
        if own := _to_go_on_in(earlier, path, settings):
            choices.append(Choice(own.name))
            continue
        plain = [stem] if uses[name_key(stem)] == 1 else []
        with_tags = (f"{stem}-{_tag(path, turn)}" for turn in itertools.count())
        names = itertools.chain(plain, with_tags)
        free = next(name for name in names if not _is_taken(output / name))
        choices.append(Choice(free, earlier[0].name if earlier else None))
    return choices


def _tag(path: Path, turn: int) -> str:
    return hashlib.sha256(os.fsencode(path) + b"\0" * turn).hexdigest()[:8]


def _is_taken(folder: Path) -> bool:
    return any((folder / name).exists() for name in (NAME, JOURNAL))


def _is_from(path: Path, folder: Path) -> bool:
    manifest = manifest_if_readable(folder)
    return manifest is not None and manifest.input == str(path)


def _to_go_on_in(folders: Sequence[Path], path: Path, settings: Settings) -> Path | None:
    """The folder of the same file and settings.

    If there is none, --overwrite replaces the newest results of that file, or else of its path.
    """
    newest_first = sorted(folders, key=lambda one: -(one / NAME).stat().st_mtime_ns)
    keeping = replace(settings, overwrite=False)
    for folder in newest_first:
        if plan_for(path, folder, keeping).action != "conflict":
            return folder
    if not (settings.overwrite and folders):
        return None
    return next((one for one in newest_first if _is_of_this_file(path, one)), newest_first[0])


def _is_of_this_file(path: Path, folder: Path) -> bool:
    with suppress(BgsubError):
        if manifest := manifest_if_readable(folder):
            return manifest.fingerprint == fingerprint([path], settings_of(manifest.settings))
    return False
