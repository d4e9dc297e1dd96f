"""Gather a folder's events from wherever they are stored: its report's data, page or tables."""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from itertools import groupby
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

from bgsub.errors import reason
from bgsub.options.text_files import from_cell
from bgsub.store.edited_tables import named_rows
from bgsub.store.report.data import Card, DamagedDataError, ReportData, read_report_data
from bgsub.store.report.old_pages import read_old_page
from bgsub.tracking.records import Rectangle, centre_of
from bgsub.tracking.timeline import MOST_PATHS, PATH_POINTS

T = TypeVar("T")
Warn = Callable[[str, str], None]  # a file, and what is wrong with it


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
    """In order. A row of events.csv stands in for an event that has no card."""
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
    """There may be no such table. A spreadsheet may have saved it in a form of its own."""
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
