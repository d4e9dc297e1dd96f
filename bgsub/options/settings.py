"""Every option of a separation, under the names that the command line and config files use."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from bgsub.errors import SettingsError
from bgsub.options.checks import check_number, unknown
from bgsub.options.output_names import OUTPUT_NAMES
from bgsub.options.shapes import Shape, parse_shapes
from bgsub.options.times import parse_time


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Values are checked, and put in one form, when it is made.

    Times are seconds or "HH:MM:SS.mmm".

    Attributes
    ----------
    outputs
        What `separate` writes: names, or one comma-separated string.
    sensitivity
        Multiplies the evidence: 2 finds things half as distinct, 0.5 only twice as distinct.
    min_area
        Objects of fewer pixels are dropped.
    background
        A picture file of the empty scene.
    absorb
        How long a thing must stay put to become background, or "never". The default outlasts a
        red light or a chat, and still ends the event of a parked car.
    start, end, every
        The part of the recording to read, and the step between frames.
    fps
        The rate of stills (default 25). For a video it replaces the timestamps.
    region, ignore
        Where to look, and where not: each a list of rectangles (x, y, width, height),
        polygons (x1, y1, x2, y2, x3, y3, ...) or mask pictures.
    min_event, merge_gap, padding
        The least movement that makes an event, the longest pause within one, and the time added
        before and after it.
    live
        Use only past frames. Standard input, cameras and URLs need it.
    reconnect
        How long to keep trying when a stream drops, or "forever".
    threads
        A limit on the threads that decode and encode. Results do not depend on it.
    overwrite
        Replace earlier results.
    """

    outputs: Sequence[str] = ("mask", "background", "plate", "events")
    sensitivity: float = 1.0
    min_area: int = 0
    background: str | os.PathLike[str] | None = None
    absorb: float | str = 120.0
    start: float | str = 0.0
    end: float | str | None = None
    every: int = 1
    fps: float | None = None
    region: Sequence[Shape] = ()
    ignore: Sequence[Shape] = ()
    min_event: float | str = 0.5
    merge_gap: float | str = 2.0
    padding: float | str = 0.0
    live: bool = False
    reconnect: float | str = 60.0
    threads: int | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is None and field.default is not None:
                raise SettingsError(f"{field.name} cannot be None")
        check_number("sensitivity", self.sensitivity, above=0, below=1000)
        check_number("min_area", self.min_area, least=0, whole=True)
        check_number("every", self.every, least=1, whole=True)
        check_number("fps", self.fps, least=1e-6, below=1001)
        check_number("threads", self.threads, least=1, whole=True)
        for name in ("live", "overwrite"):
            if not isinstance(getattr(self, name), bool):
                raise SettingsError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if not isinstance(self.background, str | os.PathLike | None):
            raise SettingsError("background must be the path of a picture")
        tidy: dict[str, Any] = {
            "outputs": _parse_outputs(self.outputs),
            "sensitivity": float(self.sensitivity),
            "min_area": int(self.min_area),
            "every": int(self.every),
            "fps": self.fps and float(self.fps),
            "background": self.background and os.fspath(self.background),
            "region": parse_shapes("region", self.region),
            "ignore": parse_shapes("ignore", self.ignore),
            "absorb": _seconds("absorb", self.absorb, endless="never"),
            "reconnect": _seconds("reconnect", self.reconnect, endless="forever"),
        }
        for name in ("start", "end", "min_event", "merge_gap", "padding"):
            tidy[name] = _seconds(name, getattr(self, name))
        check_number("absorb", None if tidy["absorb"] == "never" else tidy["absorb"], above=0)
        if tidy["end"] is not None and tidy["end"] <= tidy["start"]:
            raise SettingsError(f"end ({self.end}) must come after start ({self.start})")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)


NAMES = tuple(field.name for field in fields(Settings))


def changed(settings: Settings | None, changes: dict[str, Any]) -> Settings:
    """`settings`, or the defaults, with some fields replaced."""
    if not isinstance(settings, Settings | None):
        raise SettingsError(f"settings must be a bgsub.Settings, not {type(settings).__name__}")
    for name in changes:
        if name not in NAMES:
            raise unknown("setting", name, NAMES)
    return replace(settings or Settings(), **changes)


def seconds(value: float | str | None) -> float:
    """A checked time as a number; infinite where it is "never", "forever" or unset."""
    return math.inf if value is None or isinstance(value, str) else value


def _seconds(name: str, value: Any, endless: str | None = None) -> float | str | None:
    if value is None or (endless and value in (endless, math.inf)):
        return endless
    number = parse_time(name, value, endless) if isinstance(value, str) else value
    check_number(name, number, least=0)
    return float(number)


def _parse_outputs(given: Sequence[str]) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given
    if not isinstance(words, list | tuple | set | frozenset):
        raise SettingsError(f"outputs must be a list of names, not {given!r}")
    wanted = {str(word).strip() for word in words} - {""}
    for word in sorted(wanted - set(OUTPUT_NAMES)):
        raise unknown("output", word, OUTPUT_NAMES)
    if not wanted:
        raise SettingsError(f"outputs is empty; choose from {', '.join(OUTPUT_NAMES)}")
    if "report" in wanted:
        wanted.add("clips")  # the report plays them
    return tuple(name for name in OUTPUT_NAMES if name in wanted)
