"""Which files make a recording, and in what order."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import InputError, SettingsError
from bgsub.media.clock import trust
from bgsub.media.clock.trust import Clock, seconds_between
from bgsub.media.ffmpeg.contents import Contents, contents_of
from bgsub.media.listing import list_videos, natural_key
from bgsub.options.addresses import is_stream, is_url


class Listing(NamedTuple):
    """A file, as far as its header and name tell."""

    path: Path
    contents: Contents | InputError
    clock: Clock | None = None
    follows_on: bool = False  # it has only the date of the recording that it is a later piece of

    @property
    def duration(self) -> float:
        return (isinstance(self.contents, Contents) and self.contents.duration) or 0.0


def parts_of(clip: object) -> list[Path]:
    """The files of a folder, or of a list of files and folders, in natural order."""
    given = clip if isinstance(clip, list | tuple) else [clip]
    found: dict[str, Path] = {}
    for one in given:
        if not isinstance(one, str | os.PathLike) or is_stream(str(one)) or is_url(str(one)):
            raise SettingsError("join needs video files, or a folder of them")
        for path in list_videos(Path(one)) if os.path.isdir(one) else [Path(one)]:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise InputError(f"{', '.join(map(str, given)) or 'join'}: no videos found")
    return sorted(found.values(), key=natural_key)


def in_order(paths: Sequence[Path]) -> list[Listing]:
    """By their times. A file with none stays behind the one that it was given after."""
    entries = _entries(paths)
    first = next((one.clock.start for one in entries if one.clock), None)
    if first is None:
        return entries
    start = 0.0
    starts: dict[Path, float] = {}
    for entry in entries:
        since = seconds_between(first, entry.clock.start) if entry.clock else start
        if since is None:
            return entries
        start = since
        starts[entry.path] = start
    ordered = sorted(entries, key=lambda one: starts[one.path])
    return entries if _are_dates_of_export(ordered, starts) else ordered


def _entries(paths: Sequence[Path]) -> list[Listing]:
    entries = []
    stamps = set()
    for path, contents in zip(paths, contents_of(paths), strict=True):
        if isinstance(contents, InputError):
            entries.append(Listing(path, contents))
            continue
        stamp = contents.tags.get("creation_time")
        own = trust.of_video(path, contents, has_own_tags=not stamp or stamp not in stamps)
        shared = None if own else trust.of_video(path, contents)
        entries.append(Listing(path, contents, own or shared, follows_on=bool(shared)))
        stamps.add(stamp)
    return entries


def _are_dates_of_export(ordered: Sequence[Listing], starts: dict[Path, float]) -> bool:
    """Files that were stamped faster than they play were not stamped as they were recorded."""
    stamped = [
        one
        for one in ordered
        if one.clock and one.clock.origin == trust.CONTAINER and not one.follows_on
    ]
    crowded = [
        starts[after.path] - starts[before.path] < before.duration / 2
        for before, after in pairwise(stamped)
    ]
    return sum(crowded) > len(crowded) / 2
