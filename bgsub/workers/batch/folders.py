"""Give each input of a batch a folder, in which no other results are in its way."""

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
from bgsub.errors import BgsubError
from bgsub.options.settings import Settings, settings_of
from bgsub.pipeline.plan import plan_for
from bgsub.store.archive.names import JOURNAL
from bgsub.store.fingerprint import fingerprint
from bgsub.store.folder import name_key
from bgsub.store.manifest import NAME, manifest_if_readable

INDEX_NAME = "index.html"
TABLE_NAME = "summary.csv"
_TAGGED = re.compile(r"(.*)-[0-9a-f]{8}", re.DOTALL)


class Choice(NamedTuple):
    name: str
    beside: str | None = None  # a folder of other results from the same path, which stay


def folders_for(inputs: Sequence[str], output: Path, settings: Settings) -> list[Choice]:
    """The input's name, with a tag wherever two would meet, now or across runs."""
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
