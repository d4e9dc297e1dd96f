"""A report's events in portions, so that writing and opening it stay quick however many there are.

The newest are in the page. The others are in sheets, which are scripts, since a page that is opened
from a file may load nothing else. A full sheet changes only when some of its events expire.
"""

import json
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.options.values import face_seconds
from bgsub.store.archive.journal import Journal
from bgsub.store.names import clip_name, sheet_name, snapshot_name
from bgsub.store.report_data import Card

SHEET_EVENTS = 200
DAY = 86_400

StartTime = Callable[[Card], float]  # an event's start on the timeline


class Catalogue(NamedTuple):
    """Events in order: those of a stream's journal, and then the `cards`."""

    cards: Sequence[Card]
    journal: Journal | None = None

    def after(self, number: int, count: int) -> list[Card]:
        stored = self.journal.cards_after(number, count) if self.journal else []
        first = bisect_right(self.cards, number, key=lambda card: card["event"])
        return [*stored, *self.cards[first : first + count - len(stored)]]


class Day(NamedTuple):
    """A day's sum of the events that begin in it."""

    events: int
    start: float
    end: float


@dataclass(frozen=True)
class Sheet:
    """What the page must know of some events without loading them."""

    first: int
    last: int  # the number that it is named by
    starts: np.ndarray  # sorted
    days: dict[int, Day]
    moving: float

    @classmethod
    def of(cls, cards: Sequence[Card], timing: StartTime) -> "Sheet":
        starts = np.array([timing(card) for card in cards])
        ends = starts + [card["duration"] for card in cards]
        days = {}
        for day in np.unique(starts // DAY):
            own = starts // DAY == day
            days[int(day)] = Day(int(own.sum()), float(starts[own].min()), float(ends[own].max()))
        first = cards[0]["event"]
        moving = sum(card["moving"] for card in cards)
        return cls(first, _last_of(first), np.sort(starts), days, moving)

    @classmethod
    def of_all(cls, sheets: Sequence["Sheet"]) -> "Sheet":
        days: dict[int, Day] = {}
        for number, day in (pair for sheet in sheets for pair in sheet.days.items()):
            known = days.get(number, day._replace(events=0))
            start = min(known.start, day.start)
            end = max(known.end, day.end)
            days[number] = Day(known.events + day.events, start, end)
        starts = np.sort(np.concatenate([sheet.starts for sheet in sheets]))
        moving = sum(sheet.moving for sheet in sheets)
        return cls(sheets[0].first, sheets[-1].last, starts, days, moving)


class Sheets:
    """A report's events, in portions.

    `full` are those with a file of their own, and `newest` the events after them. `earlier` sums up
    the full ones, if there are any.
    """

    def __init__(self, draft: Path, kept_in: Path | None = None):
        """The sheets that the folder `kept_in` has already are not written again."""
        self._draft = draft
        self._kept_in = kept_in
        self.full: deque[Sheet] = deque()
        self.earlier: Sheet | None = None
        self.newest: list[Card] = []

    def renew(self, catalogue: Catalogue, timing: StartTime) -> list[str]:
        """Bring the portions up to date with the catalogue.

        Returns the files that it wrote into the draft.
        """
        names = self._expire(catalogue, timing)
        while cards := self._unsealed(catalogue):
            own = _of_first_sheet(cards)
            if len(own) == len(cards):
                break
            name = sheet_name(_last_of(own[0]["event"]))
            is_kept = self._kept_in and (self._kept_in / name).exists()
            if not (is_kept and self.full):  # the oldest may have lost events meanwhile
                names.append(self._write(name, own))
            self.full.append(Sheet.of(own, timing))
            self.newest = cards[len(own) :]
        self.newest = cards
        if not self.full:
            self.earlier = None
        elif not self._is_summed_up():
            self.earlier = Sheet.of_all(self.full)
        return names

    def _unsealed(self, catalogue: Catalogue) -> list[Card]:
        """The next cards after the full sheets. Those that it has already are not read again."""
        known = self.newest if self.full else []  # without a full sheet, these may have expired
        last_sealed = self.full[-1].last if self.full else 0
        last = known[-1]["event"] if known else last_sealed
        return known + catalogue.after(last, SHEET_EVENTS + 1 - len(known))

    def _is_summed_up(self) -> bool:
        span = self.full[0].first, self.full[-1].last
        return self.earlier is not None and (self.earlier.first, self.earlier.last) == span

    def _expire(self, catalogue: Catalogue, timing: StartTime) -> list[str]:
        oldest = catalogue.after(0, 1)
        while self.full and not (oldest and oldest[0]["event"] <= self.full[0].last):
            self.full.popleft()
        if not self.full or self.full[0].first == oldest[0]["event"]:
            return []
        own = _of_first_sheet(catalogue.after(0, SHEET_EVENTS))
        self.full[0] = Sheet.of(own, timing)
        return [self._write(sheet_name(self.full[0].last), own)]

    def _write(self, name: str, cards: list[Card]) -> str:
        text = json.dumps(with_files(cards), separators=(",", ":"))
        (self._draft / name).write_text(f"takeEvents({text});\n", encoding="ascii")
        return name


def with_files(cards: Sequence[Card]) -> list[dict[str, object]]:
    """The cards as the page's scripts take them."""
    return [
        {**card, "clip": clip_name(card["event"]), "snapshot": snapshot_name(card["event"])}
        for card in cards
    ]


def timing_from(zero: float | None) -> StartTime:
    """How an event's start is read: by the clock, or with None by the recording.

    `zero` is the clock's `face_seconds` at 0 s.
    """

    def timing(card: Card) -> float:
        if zero is not None and card["start_clock"]:
            return face_seconds(card["start_clock"])
        return card["start_seconds"] + (zero or 0)

    return timing


def _last_of(number: int) -> int:
    """The highest number that belongs in the same sheet as this event."""
    return number + -number % SHEET_EVENTS


def _of_first_sheet(cards: list[Card]) -> list[Card]:
    return [card for card in cards if card["event"] <= _last_of(cards[0]["event"])]
