"""report-files/data.json: all that a report shows and run.json does not hold."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NotRequired, TypedDict

from bgsub.errors import OutputError

FORMAT = 1
PAGE = "report.html"
FOLDER = "report-files"
DATA = f"{FOLDER}/data.json"
BACKGROUND = f"{FOLDER}/background.jpg"
ACTIVITY = f"{FOLDER}/activity.jpg"
HEAT = f"{FOLDER}/heat.png"  # the activity as numbers, which a stream's next run adds to

Outline = list[list[int]]  # closed lines, each as x, y, x, y, ...; one within another is a hole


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
    """The fields are the file's keys. A stream keeps its `events` in its journal."""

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
