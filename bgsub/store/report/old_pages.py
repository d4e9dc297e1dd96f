"""bgsub 1.0 and 1.1 kept a report's data only in its page. This takes it out, once."""

import base64
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bgsub.options.times import parse_time
from bgsub.store.event_files import snapshot_name
from bgsub.store.report.data import ACTIVITY, BACKGROUND, PAGE, Card

_JPEG = r'src="data:image/jpeg;base64,([\w+/]+=*)"'
_TITLES = {BACKGROUND: "The empty scene", ACTIVITY: "Heat map of activity"}
_EVENTS_OF_1_1 = re.compile(r'id="events">(.*?)</script>')
_EVENT_OF_1_0 = re.compile(
    rf'<li class="card" id="event-(\d+)">.*?{_JPEG}'
    r".*?<br>([\d:.]+) \u2013 ([\d:.]+)<br>.*?peak ([\d,]+) pixels",
    re.DOTALL,
)


class OldPage(NamedTuple):
    cards: list[Card]
    pictures: dict[str, bytes]  # JPEG, by the name that each has today


def read_old_page(folder: Path) -> OldPage:
    """As much as can be read."""
    found = OldPage([], {})
    with suppress(OSError, ValueError):
        text = (folder / PAGE).read_text(encoding="utf-8")
        for name, title in _TITLES.items():
            if picture := re.search(f'{_JPEG} alt="{title}"', text):
                found.pictures[name] = base64.b64decode(picture[1])
        if listed := _EVENTS_OF_1_1.search(text):
            found.cards.extend(json.loads(listed[1]))
        for number, snapshot, start, end, area in _EVENT_OF_1_0.findall(text):
            found.cards.append(_card(int(number), start, end, int(area.replace(",", ""))))
            found.pictures[snapshot_name(int(number))] = base64.b64decode(snapshot)
    return found


def _card(number: int, start_timecode: str, end_timecode: str, area: int) -> Card:
    start = parse_time("start", start_timecode)
    end = parse_time("end", end_timecode)
    duration = round(end - start, 3)
    return Card(
        event=number,
        start_seconds=start,
        end_seconds=end,
        start_clock="",
        duration=duration,
        peak_area=area,
        zones=[],
        moving=duration,
        box=None,
        paths={},
    )
