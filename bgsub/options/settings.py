"""Every option of a run, under the names that the command line and config files use."""

import math
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any, cast

from bgsub.errors import SettingsError, quoted
from bgsub.options.addresses import is_url
from bgsub.options.shapes import Shape, parse_shapes, parse_zones
from bgsub.options.values import (
    check_number,
    parse_age,
    parse_clock,
    parse_size,
    parse_time,
    unknown,
)

NUISANCES = ("light", "weather", "still", "part", "ghost")
ALERT_KINDS = ("start", "end", "zone", "lost", "back", "disk")
CAMERAS = ("auto", "fixed", "moving")
# Far beyond any use, and within what ffmpeg takes.
MOST_FRAMES = 10**9
MOST_THREADS = 10**4
# More extreme values act alike, and would overflow.
LEAST_SENSITIVITY = 1e-6
MOST_SECONDS = 1e12

OUTPUT_CLASSES = {  # the word for --outputs, and its class under `bgsub.outputs`
    "mask": "videos.Mask",
    "background": "videos.Background",
    "plate": "pictures.Plate",
    "mask-frames": "pictures.MaskFrames",
    "foreground": "videos.Foreground",
    "cutout": "videos.CutoutVideo",
    "preview": "videos.Preview",
    "events": "tables.Tables",
    "clips": "clips.Clips",
    "report": "pages.report.Report",
    "digest": "clips.Digest",
    "mask-video": "videos.PlayableMask",
    "panorama": "pictures.Panorama",
    "synopsis": "synopsis.synopsis.Synopsis",
    "sparse": "videos.Sparse",
}
OUTPUT_NAMES = tuple(OUTPUT_CLASSES)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a run. Values are checked, and put in one form, when it is made.

    Times are seconds, "1m30s" or "HH:MM:SS.mmm".

    Attributes
    ----------
    outputs
        What `separate` writes: names, one comma-separated string, or "all".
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
        The rate of stills, in place of their EXIF times or 25. For a video it replaces
        the timestamps.
    region, ignore
        Where to look, and where not: each a list of rectangles (x, y, width, height),
        polygons (x1, y1, x2, y2, x3, y3, ...) or mask pictures.
    min_event, merge_gap, padding
        How long one object must be seen to make an event, the longest pause within an event, and
        the time added before and after it.
    live
        Use only past frames. Standard input, cameras and URLs need it.
    reconnect
        How long to keep trying when a stream drops, or "forever".
    threads
        The cores to use: all by default, up to 8. Masks and tables do not depend on it.
    overwrite
        Replace earlier results.
    zone
        Named areas that events and tracks report entering: a mapping from names to shapes, or a
        list of "NAME=SHAPE".
    min_travel, max_area
        Objects that travel fewer pixels, or cover more, make no event.
    keep
        Kinds of object that make events although they are taken for nuisances: "light",
        "weather", "still", "part" or "ghost".
    join
        The input is a list or a folder of videos, which are consecutive parts of one recording.
    clock
        The date and time of the recording's first frame: a datetime, or ISO 8601.
    on_event
        Told as each event starts and ends: a function of a dict, or a command that reads JSON.
    segment, max_disk
        For a stream: the longest event or continuous video, and the bytes (or "20G") within which
        its folder is kept, by deleting the oldest results.
    insecure
        Accept a stream's certificate without verifying it.
    camera
        "fixed", "moving", or "auto" to tell from the footage.
    annotate
        Whether clips and the digest show the time and boxes. By default only the digest does.
    alerts
        What `on_event` is told of: "start", "end", "zone", a stream that is "lost" or "back", and
        a "disk" that is nearly full.
    max_age
        For a stream: the time (or "30d") after which its results are deleted.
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
    zone: Mapping[str, Shape] | Sequence[Any] = ()
    min_travel: float = 0.0
    max_area: int | None = None
    keep: Sequence[str] = ()
    join: bool = False
    clock: datetime | str | None = None
    on_event: Callable[[dict[str, Any]], object] | str | Sequence[str] | None = None
    segment: float | str = 300.0
    max_disk: int | str | None = None
    insecure: bool = False
    camera: str = "auto"
    annotate: bool | None = None
    alerts: Sequence[str] = ("start", "end", "disk")
    max_age: float | str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is None and field.default is not None:
                raise SettingsError(f"{field.name} cannot be None")
        check_number("sensitivity", self.sensitivity, above=0, below=1000)
        check_number("min_area", self.min_area, least=0, whole=True)
        check_number("every", self.every, least=1, below=MOST_FRAMES, whole=True)
        check_number("fps", self.fps, least=1e-6, below=1001)
        check_number("threads", self.threads, least=1, below=MOST_THREADS, whole=True)
        check_number("min_travel", self.min_travel, least=0)
        check_number("max_area", self.max_area, least=1, whole=True)
        if self.camera not in CAMERAS:
            raise unknown("camera", str(self.camera), CAMERAS)
        for name in ("live", "overwrite", "join", "insecure", "annotate"):
            if not isinstance(getattr(self, name), bool | None):
                raise SettingsError(
                    f"{name} must be true or false, not {quoted(getattr(self, name))}"
                )
        if not isinstance(self.background, str | os.PathLike | None):
            raise SettingsError("background must be the path of a picture")
        if is_url(str(self.background)):
            raise SettingsError(f"background must be a file, not the URL {self.background}")
        tidy: dict[str, Any] = {
            "outputs": _parse_outputs(self.outputs),
            "sensitivity": max(float(self.sensitivity), LEAST_SENSITIVITY),
            "min_area": int(self.min_area),
            "every": int(self.every),
            "fps": self.fps and float(self.fps),
            "background": self.background and os.fspath(self.background),
            "region": parse_shapes("region", self.region),
            "ignore": parse_shapes("ignore", self.ignore),
            "absorb": _seconds("absorb", self.absorb, endless="never"),
            "reconnect": _seconds("reconnect", self.reconnect, endless="forever"),
            "zone": parse_zones(self.zone),
            "min_travel": float(self.min_travel),
            "max_area": self.max_area and int(self.max_area),
            "keep": _parse_names("keep", "kind", self.keep, NUISANCES),
            "clock": None if self.clock is None else parse_clock(self.clock).isoformat(),
            "on_event": parse_command(self.on_event),
            "max_disk": parse_size(self.max_disk),
            "max_age": _seconds("max_age", parse_age(self.max_age)),
            "alerts": _parse_names("alerts", "kind of alert", self.alerts, ALERT_KINDS),
        }
        for name in ("start", "end", "min_event", "merge_gap", "padding", "segment"):
            tidy[name] = _seconds(name, getattr(self, name))
        check_number("absorb", None if tidy["absorb"] == "never" else tidy["absorb"], above=0)
        check_number("segment", tidy["segment"], least=1)
        check_number("max_age", tidy["max_age"], least=1)
        if tidy["end"] is not None and tidy["end"] <= tidy["start"]:
            raise SettingsError(f"end ({self.end}) must come after start ({self.start})")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)


NAMES = tuple(field.name for field in fields(Settings))


def changed(settings: Settings | None, changes: Mapping[str, object]) -> Settings:
    """`settings`, or the defaults, with some fields replaced by values that are then checked."""
    if not isinstance(settings, Settings | None):
        raise SettingsError(f"settings must be a bgsub.Settings, not {type(settings).__name__}")
    for name in changes:
        if name not in NAMES:
            raise unknown("setting", name, NAMES)
    return replace(settings or Settings(), **cast(Any, changes))


def settings_of(options: Mapping[str, object]) -> Settings:
    """From options by name, of which each is checked. The rest keep their defaults."""
    return changed(None, options)


def seconds(value: float | str | None) -> float:
    """A checked time as a number; infinite where it is "never", "forever" or unset."""
    return math.inf if value is None or isinstance(value, str) else value


def _seconds(name: str, value: Any, endless: str | None = None) -> float | str | None:
    if value is None or (endless and value in (endless, math.inf)):
        return endless
    number = parse_time(name, value, endless) if isinstance(value, str) else value
    check_number(name, number, least=0)
    return min(float(number), MOST_SECONDS)


def zones(settings: Settings) -> dict[str, Shape]:
    """The checked zones, by name."""
    return dict(settings.zone)


def with_absolute_paths(settings: Settings) -> Settings:
    """The same settings for a process that has another working folder."""

    def absolute(shapes: Sequence[Shape]) -> list[Shape]:
        return [os.path.abspath(shape) if isinstance(shape, str) else shape for shape in shapes]

    return replace(
        settings,
        background=settings.background and os.path.abspath(settings.background),
        region=absolute(settings.region),
        ignore=absolute(settings.ignore),
        zone=dict(zip(zones(settings), absolute([*zones(settings).values()]), strict=True)),
    )


def _parse_names(option: str, kind: str, given: object, known: Sequence[str]) -> tuple[str, ...]:
    """Words from `known`, in its order, out of a list or comma-separated text; "all" is each."""
    entries = [given] if isinstance(given, str) else given
    if not isinstance(entries, list | tuple | set | frozenset):
        raise SettingsError(f"{option} must be a list of names, not {quoted(given)}")
    wanted = {word.strip() for entry in entries for word in str(entry).split(",")} - {""}
    for word in sorted(wanted - {"all", *known}):
        raise unknown(kind, word, known)
    return tuple(name for name in known if name in wanted or "all" in wanted)


def _parse_outputs(given: Sequence[str]) -> tuple[str, ...]:
    wanted = set(_parse_names("outputs", "output", given, OUTPUT_NAMES))
    if not wanted:
        raise SettingsError(f"outputs is empty; choose from {', '.join(OUTPUT_NAMES)}")
    if "report" in wanted:
        wanted.add("clips")  # the report plays them
    return tuple(name for name in OUTPUT_NAMES if name in wanted)


def parse_command(given: Any) -> Any:
    """A function as it is, or a command as its words. No message repeats it: it may hold a key."""
    if given is None or callable(given):
        return given
    try:
        if isinstance(given, str):
            given = shlex.split(given.replace("\\", "\\\\") if os.name == "nt" else given)
    except ValueError as error:
        raise SettingsError(f"on_event cannot be split into words: {error}") from None
    is_words = isinstance(given, list | tuple) and all(isinstance(one, str) for one in given)
    if not (is_words and given):
        raise SettingsError("on_event must be a command, or from Python a function")
    return tuple(given)
