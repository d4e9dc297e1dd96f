"""Start a journal for a stream's folder that has none: one of bgsub 1.1, or one that lost it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from bgsub.store.archive.checkpoint import Checkpoint
from bgsub.store.archive.journal import Ended, File, Journal
from bgsub.store.event_files import event_of
from bgsub.store.folder import listed_names
from bgsub.store.manifest import Manifest, Position
from bgsub.store.report.recovery import Warn, data_if_whole, stored_cards

# Format 3 lists these, and events' files, only in its journal.
_SERIES = re.compile(
    r"masks/\d{6,}\.png"
    r"|(?:mask|background|foreground|cutout|preview|digest)(?:-\d{9,})?\.(?:mp4|mkv|webm)"
)


def adopt(folder: Path, manifest: Manifest, journal: Journal, warn: Warn) -> None:
    position = manifest.next or Position()
    cards = stored_cards(folder, data_if_whole(folder, warn), warn)
    files = list(_files(folder, manifest, position))
    # A crash may have come between the last event's row and run.json.
    numbers = [card["event"] for card in cards] + [event_of(file.name) or 0 for file in files]
    position = position._replace(event=max(position.event, 1 + max(numbers, default=0)))
    journal.append(Checkpoint(position), files, map(Ended.of, cards))


def _files(folder: Path, manifest: Manifest, position: Position) -> Iterator[File]:
    names = dict.fromkeys(listed_names(manifest))
    if manifest.format >= 3:
        found = (path.relative_to(folder).as_posix() for path in folder.rglob("*"))
        names |= dict.fromkeys(one for one in found if event_of(one) or _SERIES.fullmatch(one))
    ended = datetime.fromisoformat(position.clock).timestamp() if position.clock else 0.0
    for name in names:
        with suppress(FileNotFoundError):
            status = (folder / name).stat()
            age = min(max(ended - status.st_mtime, 0), position.seconds)
            yield File(name, position.seconds - age, status.st_size)
