"""run.json: what a folder holds, and whose it is. It is all that a batch needs to resume."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from bgsub.errors import BgsubError, OutputError
from bgsub.media.listing import list_pictures
from bgsub.options.addresses import public_name, stream_tag
from bgsub.options.settings import Settings, zones
from bgsub.options.values import later_clock

FORMAT = 3
NAME = "run.json"

NO_EFFECT_ON_ANALYSIS = (
    *("threads", "overwrite", "reconnect", "annotate", "insecure", "alerts"),
    *("segment", "max_disk", "max_age"),
)


class DamagedManifestError(OutputError):
    """The file is no JSON, or has values of the wrong kind."""


class Position(NamedTuple):
    """What a stream's next frame, event and track are numbered and timed from."""

    frame: int = 0
    seconds: float = 0.0
    clock: str = ""
    event: int = 1
    track: int = 1

    def check(self) -> None:
        """Raises an error if it was read from a damaged file."""
        _check_numbers([self.frame, self.seconds, self.event, self.track])
        later_clock(self.clock, 0)  # for its error


class Recorded(TypedDict):
    """A time without gaps, in the recording's seconds and by the clock, if there is one."""

    start: float
    end: float
    length: float  # less than from start to end if several were put together
    start_clock: str
    end_clock: str


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What run.json says.

    The fields are the file's keys. Earlier formats lack some, which then have these defaults.
    """

    format: int = FORMAT
    version: str = ""
    name: str = ""
    input: str | None = None
    fingerprint: str | None = None
    stream: str | None = None
    batch: str | None = None
    frames: int = 0
    width: int = 0
    height: int = 0
    pixel_aspect: float = 1.0
    complete: bool = False
    interrupted: bool = True
    warnings: Sequence[str] = ()
    events: int | None = None
    dropped_objects: Mapping[str, int] | None = None
    dropped_frames: int = 0
    clock: Mapping[str, str] | None = None
    seconds: Sequence[float] = (0.0, 0.0)
    recorded: Sequence[Recorded] = ()
    restarts: Sequence[Mapping[str, Any]] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    solver: Sequence[Mapping[str, Any]] = ()
    thumbnail: str | None = None
    next: Position | None = None
    files: Sequence[str] = ()
    mask_frames: Sequence[Sequence[int]] = ()
    sizes: Mapping[str, int] = field(default_factory=dict)

    @property
    def is_of_a_stream(self) -> bool:
        """Whether a stream wrote it. Such results cannot be made again."""
        return self.next is not None

    @property
    def spans(self) -> Sequence[Recorded]:
        """What was `recorded`. Format 2 knew only the first and last time, and format 1 neither."""
        start, end = self.seconds
        if self.recorded or end <= start:
            return self.recorded
        zero = self.clock["start"] if self.clock else ""
        return [
            Recorded(
                start=start,
                end=end,
                length=end - start,
                start_clock=later_clock(zero, start),
                end_clock=later_clock(zero, end),
            )
        ]

    def belongs_to_stream(self, address: str) -> bool:
        """Whether these are the results of the stream at this address.

        A user who clears the tag hands the folder to any stream.
        """
        if not self.is_of_a_stream:
            return False
        plain = str(address)  # earlier releases knew a camera by its address as it was sent
        if self.format < 3:  # which has only a name: the address without its secrets and query
            tag = stream_tag(plain, with_query=False)
            return self.name == public_name(plain) or stream_tag(self.name) == tag
        return self.stream in (None, stream_tag(address), stream_tag(plain))

    def write(self, draft: Path) -> Path:
        """Write it as run.json in a `draft` folder of its own, which is returned."""
        facts = vars(self) | {"format": FORMAT, "next": self.next and self.next._asdict()}
        return _written(facts, draft)


def claim(folder: Path, sizes: Mapping[str, int], draft: Path) -> None:
    """Write a run.json into a `draft` folder. It also lists these files, and is otherwise the same.

    It keeps its format, which says how to read the rest.
    """
    facts = json.loads((folder / NAME).read_bytes())
    facts["files"] = list(dict.fromkeys([*facts["files"], *sizes]))
    if "sizes" in facts:
        facts["sizes"] |= sizes
    _written(facts, draft)


def _written(facts: Mapping[str, object], draft: Path) -> Path:
    draft.mkdir(exist_ok=True)
    (draft / NAME).write_text(json.dumps(facts, indent=2) + "\n", encoding="utf-8")
    return draft


def read_manifest(folder: Path) -> Manifest | None:
    """A folder's run.json. None if the folder has no run.json, or another program's."""
    path = folder / NAME
    try:
        facts = json.loads(path.read_bytes())
        if not (isinstance(facts, dict) and {"format", "files", "input"} <= facts.keys()):
            return None
        if facts["format"] > FORMAT:
            raise OutputError(f"{path}: format {facts['format']} needs a newer bgsub")
        if facts["format"] not in range(1, FORMAT + 1):
            raise ValueError("no release wrote this format")
        known = {one.name: facts[one.name] for one in fields(Manifest) if one.name in facts}
        known["next"] = Position(**facts["next"]) if facts.get("next") else None
        return _checked(Manifest(**known))
    except OutputError:
        raise
    except OSError:
        return None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise DamagedManifestError(f"{path}: is damaged, and not as bgsub wrote it") from None


def _checked(manifest: Manifest) -> Manifest:
    """The manifest, checked. Raises an error for any value that would fail a later run."""
    counts = [*manifest.sizes.values(), *(manifest.dropped_objects or {}).values()]
    counts += [manifest.frames, manifest.dropped_frames, manifest.width, manifest.height]
    _check_numbers([*counts, manifest.pixel_aspect, *manifest.seconds])
    _check_texts([manifest.name, *manifest.files, *manifest.warnings, *manifest.settings.keys()])
    for span in manifest.spans:
        _check_numbers([span["start"], span["end"], span["length"]])
        later_clock(span["start_clock"], span["end"] - span["start"])  # both for their errors
        later_clock(span["end_clock"], span["length"])
    if manifest.next:
        manifest.next.check()
    return manifest


def _check_numbers(values: Iterable[float]) -> None:
    if not all(map(math.isfinite, values)):  # it raises too, for a text or a vast integer
        raise ValueError("a number is not finite")


def _check_texts(values: Iterable[object]) -> None:
    if not all(isinstance(value, str) for value in values):
        raise TypeError("a value is no text")


def manifest_if_readable(folder: Path) -> Manifest | None:
    """A folder's run.json, or None if it is damaged, for a folder that is only looked at."""
    try:
        return read_manifest(folder)
    except BgsubError:
        return None


def stored_settings(settings: Settings) -> dict[str, object]:
    """The settings for run.json, without `on_event`, since a command may hold a key."""
    return {
        one.name: getattr(settings, one.name) for one in fields(settings) if one.name != "on_event"
    }


def pictures_used(settings: Settings) -> list[Path]:
    """The files that the settings name."""
    given = (settings.background, *settings.region, *settings.ignore, *zones(settings).values())
    return [Path(one) for one in given if isinstance(one, str)]


def fingerprint(paths: Sequence[Path], settings: Settings) -> str:
    """A hash of the inputs' sizes and dates, the settings, and the pictures that those name."""
    # Only what differs from the defaults, so that a new option does not outdate old results.
    defaults = stored_settings(Settings())
    changed = {
        name: value
        for name, value in stored_settings(settings).items()
        if name not in NO_EFFECT_ON_ANALYSIS and value != defaults[name]
    }
    facts: list[object] = [changed]
    inputs = [
        file for path in paths for file in (list_pictures(path) if os.path.isdir(path) else [path])
    ]
    for file in (*inputs, *pictures_used(settings)):
        try:
            status = os.stat(file)
            facts.append((file.name, status.st_size, status.st_mtime_ns))
        except OSError:
            facts.append(file.name)
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
