"""run.json, which is also all the state that a batch needs to resume."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from bgsub.errors import OutputError
from bgsub.options.settings import Settings, zones
from bgsub.sources.listing import list_stills

FORMAT = 2  # it only adds keys to format 1
NAME = "run.json"
NO_EFFECT_ON_ANALYSIS = (
    "threads",
    "overwrite",
    "reconnect",
    "annotate",
    "segment",
    "max_disk",
    "insecure",
)

Record = dict[str, Any]


def read_record(folder: Path) -> Record | None:
    """None if the folder has no run.json that bgsub wrote."""
    try:
        record = json.loads((folder / NAME).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    if not (isinstance(record, dict) and {"format", "files", "input"} <= record.keys()):
        return None
    if record["format"] not in range(1, FORMAT + 1):
        raise OutputError(f"{folder / NAME}: format {record['format']} needs a newer bgsub")
    return record


def write_record(path: Path, record: Record) -> None:
    text = json.dumps({"format": FORMAT} | record | {"format": FORMAT}, indent=2)
    path.write_text(text + "\n", encoding="utf-8")


def stored_settings(settings: Settings) -> dict[str, Any]:
    """Without `on_event`, since a command may hold a key."""
    return {
        one.name: getattr(settings, one.name) for one in fields(settings) if one.name != "on_event"
    }


def pictures_used(settings: Settings) -> list[Path]:
    """The files that the settings name."""
    given = (settings.background, *settings.region, *settings.ignore, *zones(settings).values())
    return [Path(one) for one in given if isinstance(one, str)]


def fingerprint(paths: Sequence[Path], settings: Settings) -> str:
    """Changes with the inputs' size or date, the settings, or a picture that they name."""
    # Only what differs from the defaults, so that a new option does not outdate old results.
    defaults = stored_settings(Settings())
    facts: list[object] = [
        {
            name: value
            for name, value in stored_settings(settings).items()
            if name not in NO_EFFECT_ON_ANALYSIS and value != defaults[name]
        }
    ]
    inputs = [
        file for path in paths for file in (list_stills(path) if os.path.isdir(path) else [path])
    ]
    for file in (*inputs, *pictures_used(settings)):
        try:
            status = os.stat(file)
            facts.append((file.name, status.st_size, status.st_mtime_ns))
        except OSError:
            facts.append(file.name)
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
