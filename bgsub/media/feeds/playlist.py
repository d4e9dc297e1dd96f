"""What an HLS stream's playlists say: whether it is live, and how old its first frame is.

Tags are those of RFC 8216, and EXT-X-GAP is from its second edition.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

JOINED_BACK = 3  # segments, by ffmpeg's `live_start_index`
LONGEST_DELAY = 900.0  # seconds; a playlist dated earlier than this has a wrong clock
DEAD_LINKS = "/skipped"  # before a link, it has the relay refuse it
_END = "#EXT-X-ENDLIST"
_UNCHANGING = "#EXT-X-PLAYLIST-TYPE:VOD"
_URI = re.compile(r'(?<=URI=")[^"]+')


class Lag(NamedTuple):
    filmed: float  # the first frame, by the monotonic clock, if the playlist's end is the present
    delay: float = 0.0  # seconds from that end to the present, if the playlist has dates


class _Segment(NamedTuple):
    line: int
    sequence: int
    seconds: float
    date: float | None  # of its start, as a Unix time
    is_gap: bool
    follows_break: bool  # a gap or a discontinuity, after which stamps may start anywhere


class Playlists:
    """Follows those of one stream through all its connections. Any thread may call it.

    `is_live` is None until a playlist of segments has come. `lag` is of the latest connection.
    """

    def __init__(self) -> None:
        self.is_live: bool | None = None
        self.has_ended = False
        self.lag: Lag | None = None
        self.resumed_at: float | None = None  # when the footage after the last break was filmed
        self._joined_at: int | None = None  # the sequence number at which this connection begins
        self._reached = -1  # the last that was offered while the stream was live
        self._first_unread = 0
        self._lock = threading.Lock()

    def reconnect(self) -> None:
        with self._lock:
            self.lag = None
            self._joined_at = None
            self._first_unread = self._reached + 1

    def passed_on(self, text: str, link: Callable[[str], str]) -> str:
        """A playlist with each address replaced by its `link`, but those that must not be read."""
        lines = [line.strip() for line in text.splitlines()]
        if _UNCHANGING in lines and _END not in lines:  # ffmpeg would join it near its end
            lines.append(_END)
        segments = list(_segments(lines))
        with self._lock:
            unwanted = self._take(segments, _END in lines) if segments else ()
        for place, line in enumerate(lines):
            if line.startswith("#"):
                lines[place] = _URI.sub(lambda found: link(found[0]), line)
            elif line:
                lines[place] = DEAD_LINKS * (place in unwanted) + link(line)
        return "\n".join([*lines, ""])

    def _take(self, segments: list[_Segment], has_ended: bool) -> set[int]:
        """Take in a playlist's segments.

        Returns the lines of the segments that are no footage, or no news.
        """
        if self.is_live is None:
            self.is_live = not has_ended
        self.has_ended = has_ended
        if self._joined_at is None:
            if segments[-1].sequence < self._reached:  # the sender has begun to count anew
                self._first_unread = 0
            # ffmpeg would play a playlist that has ended from its top.
            joined = segments[-JOINED_BACK:][0].sequence
            self._joined_at = self._first_unread if has_ended else joined
        ahead = [one for one in segments if one.sequence >= self._joined_at]
        if self.is_live and self.lag is None:
            self.lag = _lag_of(ahead)
        for place, one in enumerate(ahead):
            if one.follows_break and one.sequence > self._reached:
                lag = _lag_of(ahead[place:])
                self.resumed_at = lag and lag.filmed
        self._reached = segments[-1].sequence
        first = self._first_unread if has_ended else 0
        return {one.line for one in segments if one.is_gap or one.sequence < first}


def _lag_of(ahead: list[_Segment]) -> Lag | None:
    """How old the first of these segments is. None while there are only gaps."""
    for place, first in enumerate(ahead):
        if not first.is_gap:
            backlog = sum(one.seconds for one in ahead[place:])
            delay = time.time() - first.date - backlog if first.date else 0.0
            return Lag(time.monotonic() - backlog, delay if 0 < delay < LONGEST_DELAY else 0.0)
    return None


def _segments(lines: list[str]) -> Iterator[_Segment]:
    """A playlist's segments. A master playlist has none."""
    sequence = 0
    seconds = None
    date = None
    is_gap = False
    follows_break = False
    for place, line in enumerate(lines):
        tag, _, value = line.partition(":")
        with suppress(ValueError):
            if tag == "#EXTINF":
                seconds = 0.0
                stated = float(value.partition(",")[0])
                seconds = stated if math.isfinite(stated) else seconds
            elif tag == "#EXT-X-MEDIA-SEQUENCE":
                sequence = int(value)
            elif tag == "#EXT-X-PROGRAM-DATE-TIME":
                date = datetime.fromisoformat(value).timestamp()
        is_gap |= tag == "#EXT-X-GAP"
        follows_break |= tag == "#EXT-X-DISCONTINUITY"
        if line and not line.startswith("#") and seconds is not None:
            yield _Segment(place, sequence, seconds, date, is_gap, follows_break)
            sequence += 1
            date = date and date + seconds
            seconds = None
            follows_break = is_gap
            is_gap = False
