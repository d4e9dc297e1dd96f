"""Keep a stream's open files, and its folder as a whole, within --max-disk and --max-age."""

import math

from bgsub.runtime.notices import Notices
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.retention import bytes_in

OPEN_SHARE = 0.1  # of --max-disk: open videos that pass it are closed before --segment is over
FOOTAGE_SUFFIXES = (".mp4", ".mkv", ".webm", ".png")


class Space:
    def __init__(self, archive: Archive, warnings: Notices):
        self._archive = archive
        self._warnings = warnings
        self._is_limited = archive.most_bytes < math.inf

    def is_crowded(self) -> bool:
        """Whether the open videos should be closed early."""
        return self._open_bytes() > OPEN_SHARE * self._archive.most_bytes

    def make_room(self, now: float, spooled_bytes: int) -> bool:
        """Delete what must go. Returns whether any event went."""
        archive = self._archive
        # An open video is copied as it is closed.
        has_deleted = archive.retention.apply(now, reserved=spooled_bytes + self._open_bytes())
        can_delete_soon = archive.journal.first_owed_event() is not None
        if self._is_limited and not can_delete_soon:
            self._warn_if_too_full()
        return has_deleted

    def _open_bytes(self) -> int:
        return bytes_in(self._archive.draft, FOOTAGE_SUFFIXES) if self._is_limited else 0

    def _warn_if_too_full(self) -> None:
        if self._archive.retention.usage() > self._archive.most_bytes:
            self._warnings.add(
                str(self._archive.folder),
                "--max-disk is too small for the newest event and the open files",
            )
