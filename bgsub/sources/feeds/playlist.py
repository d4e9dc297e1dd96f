"""How old the first frame of an HLS stream is. ffmpeg joins it a few segments back."""

import math
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from bgsub.sources.feeds.web import FETCH_ERRORS, Web

MOST_BYTES = 8 << 20  # of a playlist: days of segments
JOINED_BACK = 3  # segments, by ffmpeg's `live_start_index`
LONGEST_DELAY = 900.0  # seconds; a playlist dated earlier than this has a wrong clock


class Lag(NamedTuple):
    """In seconds."""

    backlog: float = 0.0  # from the first frame to the end of the playlist
    delay: float = 0.0  # from that end to now, if the playlist has dates


class _Segment(NamedTuple):
    name: str
    seconds: float
    date: float | None  # of its start, as a Unix time


def lag_of(address: str, insecure: bool, opened: Collection[str]) -> Lag | None:
    """`opened` are the URLs that ffmpeg has fetched. None if the playlist cannot be read."""
    try:
        segments = list(_segments(_media_playlist(Web(address, insecure), address)))
    except FETCH_ERRORS:
        return None
    names = set(map(_name_in, opened))
    opened_at = [at for at, one in enumerate(segments) if one.name in names]
    # Segments that differ only in their query or byte range cannot be told apart.
    is_known = opened_at and len({one.name for one in segments}) == len(segments)
    first = opened_at[0] if is_known else -JOINED_BACK
    played = segments[first:]
    backlog = sum(one.seconds for one in played)
    if not (played and math.isfinite(backlog)):
        return None
    delay = time.time() - played[0].date - backlog if played[0].date else 0.0
    return Lag(backlog, delay if 0 < delay < LONGEST_DELAY else 0.0)


def _media_playlist(web: Web, address: str) -> list[str]:
    """Its lines. A master playlist stands for its first variant."""
    lines, address = _fetch_lines(web, address)
    if any(line.startswith("#EXT-X-STREAM-INF") for line in lines):
        variant = next((line for line in lines if not line.startswith("#")), "")
        lines, _ = _fetch_lines(web, urljoin(address, variant))
    return lines


def _fetch_lines(web: Web, address: str) -> tuple[list[str], str]:
    with web.open(address) as answer:
        lines = answer.read(MOST_BYTES).decode(errors="replace").splitlines()
        return [line.strip() for line in lines if line.strip()], answer.url


def _segments(lines: list[str]) -> Iterator[_Segment]:
    seconds = 0.0
    date = None
    for line in lines:
        tag, _, value = line.partition(":")
        if tag == "#EXTINF":
            seconds = float(value.partition(",")[0])
        elif tag == "#EXT-X-PROGRAM-DATE-TIME":
            with suppress(ValueError):
                date = datetime.fromisoformat(value).timestamp()
        elif not line.startswith("#"):
            yield _Segment(_name_in(line), seconds, date)
            date = date and date + seconds


def _name_in(url: str) -> str:
    return PurePosixPath(urlsplit(url).path).name
