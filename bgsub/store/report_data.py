"""report-files/data.json, and the recovery of a folder's events from wherever else they are."""

import base64
import csv
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path, PurePath
from typing import NamedTuple, NotRequired, TypedDict, TypeVar

from bgsub.errors import OutputError, reason
from bgsub.options.text_files import from_cell
from bgsub.options.values import parse_time
from bgsub.store.names import snapshot_name
from bgsub.store.tables import named_rows
from bgsub.tracking.records import Rectangle, centre_of
from bgsub.tracking.timeline import MOST_PATHS, PATH_POINTS

FORMAT = 1
PAGE = "report.html"
FOLDER = "report-files"
DATA = f"{FOLDER}/data.json"
BACKGROUND = f"{FOLDER}/background.jpg"
ACTIVITY = f"{FOLDER}/activity.jpg"
HEAT = f"{FOLDER}/heat.png"  # the activity as numbers, which a stream's next run adds to

Outline = list[list[int]]  # closed lines, each as x, y, x, y, ...; one within another is a hole

T = TypeVar("T")
Warn = Callable[[str, str], None]  # a file, and what is wrong with it

_JPEG = r'src="data:image/jpeg;base64,([\w+/]+=*)"'
_TITLES = {BACKGROUND: "The empty scene", ACTIVITY: "Heat map of activity"}
_EVENTS_OF_1_1 = re.compile(r'id="events">(.*?)</script>')
_EVENT_OF_1_0 = re.compile(
    rf'<li class="card" id="event-(\d+)">.*?{_JPEG}'
    r".*?<br>([\d:.]+) \u2013 ([\d:.]+)<br>.*?peak ([\d,]+) pixels",
    re.DOTALL,
)


class Card(TypedDict):
    """An event. The first keys are columns of events.csv. Earlier releases lack the last ones."""

    event: int
    start_seconds: float
    end_seconds: float
    start_clock: str
    duration: float
    peak_area: int
    zones: list[str]
    moving: float  # seconds in which something was seen
    box: Sequence[int] | None  # x, y, width and height of the object in its snapshot
    paths: dict[str, list[int]]  # by track, as x, y, x, y, ...
    score: NotRequired[float]
    photos: NotRequired[list[str]]  # the first and last, in a folder of stills
    levels: NotRequired[list[int]]  # the root of the moving area, at even steps through it


class Reject(TypedDict):
    """An object that made no event."""

    start: float
    clock: str
    seconds: float
    box: Sequence[int]
    reason: str
    score: float


class DamagedDataError(OutputError):
    """The file is not what bgsub wrote."""


@dataclass(frozen=True)
class ReportData:
    """What data.json says.

    The fields are the file's keys. A stream keeps its `events` in its journal.
    """

    events: Sequence[Card] = ()
    zones: Mapping[str, Outline] = field(default_factory=dict)
    watched: Outline | None = None
    rejects: Sequence[Reject] = ()
    heat_peak: float = 0.0  # what white stands for in `HEAT`

    def write(self, folder: Path) -> None:
        text = json.dumps({"format": FORMAT} | vars(self), separators=(",", ":"))
        (folder / DATA).write_text(text, encoding="utf-8")


def read_report_data(folder: Path) -> ReportData | None:
    try:
        facts = json.loads((folder / DATA).read_bytes())
        if (version := facts.pop("format")) > FORMAT:
            raise OutputError(f"{folder / DATA}: format {version} needs a newer bgsub")
        data = ReportData(**facts)
        if not all(one.keys() >= Reject.__required_keys__ for one in data.rejects):
            raise KeyError("rejects")
        return replace(data, heat_peak=float(data.heat_peak))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise DamagedDataError(f"{folder / DATA}: is damaged") from None


class BoxRow(NamedTuple):
    event: int
    track: str  # empty in bgsub 1.0, which had no tracks
    rectangle: Rectangle
    area: int


def data_if_whole(folder: Path, warn: Warn) -> ReportData | None:
    try:
        return read_report_data(folder)
    except DamagedDataError as error:
        warn(str(error), "the report is made from the folder's other files")
        return None


def stored_cards(folder: Path, data: ReportData | None, warn: Warn) -> list[Card]:
    """The cards of a folder's events, in order.

    A row of events.csv stands in for an event that has no card.
    """
    known = data.events if data else read_old_page(folder).cards
    cards = {card["event"]: card for card in _rows(folder / "events.csv", _card, warn)}
    cards |= {card["event"]: cards.get(card["event"], card) | card for card in known}
    return [cards[number] for number in sorted(cards)]


def placed_cards(folder: Path, data: ReportData | None, warn: Warn) -> list[Card]:
    """The `stored_cards`. Those made from a row get their box and paths from boxes.csv."""
    cards = stored_cards(folder, data, warn)
    if unplaced := {card["event"]: card for card in cards if not card["box"]}:
        for number, boxes in groupby(box_rows(folder, warn), lambda box: box.event):
            if number in unplaced:
                _place(unplaced[number], list(boxes))
    return cards


def box_rows(folder: Path, warn: Warn) -> Iterator[BoxRow]:
    return _rows(folder / "boxes.csv", _box, warn)


def _rows(path: Path, parse: Callable[[Mapping[str, str]], T], warn: Warn) -> Iterator[T]:
    """A table's rows, parsed.

    There may be no such table. A spreadsheet may have saved it in a form of its own.
    """
    unread: list[int] = []
    try:
        for line, row in named_rows(path):
            try:
                yield parse(row)
            except (KeyError, ValueError):
                unread.append(line)
    except FileNotFoundError:
        return
    except (OSError, UnicodeError, csv.Error) as error:
        warn(str(path), f"cannot be read to its end ({reason(error)})")
    if unread:
        others = f", and so are {len(unread) - 1} more" if len(unread) > 1 else ""
        warn(str(path), f"line {unread[0]} is not as bgsub wrote it, and is left out{others}")


def _card(row: Mapping[str, str]) -> Card:
    if clock := row.get("start_clock", ""):
        datetime.fromisoformat(clock)  # for its error
    card = Card(
        event=int(row["event"]),
        start_seconds=_number(row["start_seconds"]),
        end_seconds=_number(row["end_seconds"]),
        start_clock=clock,
        duration=_number(row["duration"]),
        peak_area=int(row["peak_area"]),
        zones=[zone for zone in from_cell(row.get("zones", "")).split(";") if zone],
        moving=_number(row["duration"]),
        box=None,
        paths={},
    )
    if row.get("score"):
        card["score"] = _number(row["score"])
    if row.get("end_file"):
        photos = (PurePath(from_cell(row[key])).name for key in ("file", "end_file"))
        card["photos"] = list(dict.fromkeys(photos))
    return card


def _number(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(text)
    return number


def _box(row: Mapping[str, str]) -> BoxRow:
    rectangle = int(row["x"]), int(row["y"]), int(row["width"]), int(row["height"])
    return BoxRow(int(row["event"]), row.get("track", ""), rectangle, int(row["area"]))


def _place(card: Card, boxes: list[BoxRow]) -> None:
    card["box"] = max(boxes, key=lambda box: box.area).rectangle
    paths = defaultdict(list)
    for box in boxes:
        if box.track.isdigit():
            paths[box.track].append(centre_of(box.rectangle))
    for track, path in list(paths.items())[:MOST_PATHS]:
        points = [*path[: -1 : math.ceil(len(path) / PATH_POINTS)], path[-1]]
        card["paths"][track] = [at for point in points for at in point]


class OldPage(NamedTuple):
    cards: list[Card]
    pictures: dict[str, bytes]  # JPEG, by the name that each has today


def read_old_page(folder: Path) -> OldPage:
    """The data in a page of 1.0 or 1.1, as far as it can be read."""
    found = OldPage([], {})
    with suppress(OSError, ValueError):
        text = (folder / PAGE).read_text(encoding="utf-8")
        for name, title in _TITLES.items():
            if picture := re.search(f'{_JPEG} alt="{title}"', text):
                found.pictures[name] = base64.b64decode(picture[1])
        if listed := _EVENTS_OF_1_1.search(text):
            found.cards.extend(json.loads(listed[1]))
        for number, snapshot, start, end, area in _EVENT_OF_1_0.findall(text):
            found.cards.append(_card_in_page(int(number), start, end, int(area.replace(",", ""))))
            found.pictures[snapshot_name(int(number))] = base64.b64decode(snapshot)
    return found


def _card_in_page(number: int, start_timecode: str, end_timecode: str, area: int) -> Card:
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
