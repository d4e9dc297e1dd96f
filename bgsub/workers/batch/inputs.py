"""From what the user typed to a list of inputs."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import InputError
from bgsub.media.listing import VIDEO_SUFFIXES, natural_key
from bgsub.options.addresses import is_stream, is_url
from bgsub.pipeline.finding import UNREADABLE_PHOTOGRAPHS, left_out, search, unknown_files


class Omission(NamedTuple):
    warning: str
    is_loss: bool  # whether there is footage that no way of calling would read


def expand(words: Sequence[str]) -> list[str]:
    """Resolve wildcards. Each input is listed once."""
    return _once_each([match for word in words for match in _matches(word)])


def footage_in(inputs: Sequence[str], output: Path | None, is_joined: bool) -> list[str]:
    """Search the folders among them for films and, unless those are joined, folders of stills."""
    found = []
    for given in inputs:
        if not os.path.isdir(given):
            found.append(given)
            continue
        for folder, held in search(Path(given), output):
            if held.stills and not is_joined:
                found.append(str(folder))
            videos = [one for one in held.films if one.suffix.lower() in VIDEO_SUFFIXES]
            found += map(str, videos if is_joined else held.films)
    return _once_each(found)


def omissions(given: Sequence[str], read: Sequence[str], output: Path | None) -> list[Omission]:
    """What the folders that were `given` hold besides the inputs that are `read`."""
    real = set(map(os.path.realpath, read))
    found = []
    for folder in filter(os.path.isdir, given):
        contents = list(search(Path(folder), output))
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
