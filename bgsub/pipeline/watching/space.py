"""Keep a stream's folder within --max-disk and --max-age, and see a full disk coming."""

import math
import shutil

from bgsub.pipeline.watching.schedule import Schedule
from bgsub.runtime.notices import Notices
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.retention import FILLED, bytes_in

OPEN_SHARE = 0.1  # of --max-disk: open videos that pass it are closed before --segment is over
FOOTAGE_SUFFIXES = (".mp4", ".mkv", ".webm", ".png")
LEAST_FREE_BYTES = 10**9  # enough for a segment of every video, and for its copy
NOTICE_SECONDS = 86_400.0  # how long before the disk is full its owner should know
GROWTH_SECONDS = 3600.0  # over which the folder's growth is measured
RECOVERED = 2  # times what is wanted must be free again, before a new shortage is told


class Space:
    def __init__(self, archive: Archive, warnings: Notices):
        self._archive = archive
        self._warnings = warnings
        self._is_limited = archive.most_bytes < math.inf
        self._measurements = Schedule(GROWTH_SECONDS)
        self._last_usage: int | None = None
        self._growth = 0.0  # bytes a second
        self._is_short = False

    def is_crowded(self) -> bool:
        """Whether the open videos should be closed early."""
        return self._open_bytes() > OPEN_SHARE * self._archive.most_bytes

    def make_room(self, now: float, spooled_bytes: int) -> bool:
        """Delete what must go. Returns whether any event went."""
        archive = self._archive
        # An open video is copied as it is closed.
        has_deleted = archive.keep_limits(now, reserved=spooled_bytes + self._open_bytes())
        can_delete_soon = archive.retention.first_owed < math.inf
        if self._is_limited and not can_delete_soon:
            self._warn_if_too_full()
        return has_deleted

    def new_shortage(self, now: float) -> str | None:
        """Warn if the disk is nearly full, and say why. That is done once for each shortage."""
        free = shutil.disk_usage(self._archive.folder).free
        wanted = self._wanted_bytes(now)
        was_short = self._is_short
        self._is_short = free < wanted * (RECOVERED if was_short else 1)
        if was_short or not self._is_short:
            return None
        remedy = "a lower --max-disk" if self._is_limited else "--max-disk"
        shortage = (
            f"the disk is nearly full, with {free // 10**6:,} MB free; make room, or give {remedy}"
        )
        self._warnings.add(str(self._archive.folder), shortage)
        return shortage

    def _wanted_bytes(self, now: float) -> float:
        """The room that the folder may soon take."""
        usage = self._archive.retention.usage()
        is_due = self._measurements.is_due(now)
        if self._last_usage is None:
            self._last_usage = usage
        elif is_due:
            self._growth = (usage - self._last_usage) / GROWTH_SECONDS
            self._last_usage = usage
        limit = self._archive.most_bytes
        allowed = max(limit - usage, (1 - FILLED) * limit)
        return min(max(LEAST_FREE_BYTES, self._growth * NOTICE_SECONDS), allowed)

    def _open_bytes(self) -> int:
        return bytes_in(self._archive.draft, FOOTAGE_SUFFIXES) if self._is_limited else 0

    def _warn_if_too_full(self) -> None:
        if self._archive.retention.usage() > self._archive.most_bytes:
            self._warnings.add(
                str(self._archive.folder),
                "--max-disk is too small for the newest event and the open files",
            )
