"""run.json, which is also all the state that a batch needs to resume."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bgsub.errors import OutputError
from bgsub.options.settings import Settings
from bgsub.sources.listing import list_stills

FORMAT = 1
NAME = "run.json"
NO_EFFECT_ON_RESULTS = ("threads", "overwrite", "reconnect")

Record = dict[str, Any]


def read_record(folder: Path) -> Record | None:
    """None if the folder has no run.json that bgsub wrote."""
    try:
        record = json.loads((folder / NAME).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not (isinstance(record, dict) and {"format", "files", "input"} <= record.keys()):
        return None
    if record["format"] != FORMAT:
        raise OutputError(f"{folder / NAME}: format {record['format']} needs a newer bgsub")
    return record


def write_record(path: Path, record: Record) -> None:
    path.write_text(json.dumps({"format": FORMAT, **record}, indent=2) + "\n", encoding="utf-8")


def pictures_used(settings: Settings) -> list[Path]:
    """The files that the settings name."""
    given = (settings.background, *settings.region, *settings.ignore)
    return [Path(one) for one in given if isinstance(one, str)]


def fingerprint(path: Path, settings: Settings) -> str:
    """Changes with the input's size or date, the settings, or a picture that they name."""
    options = {
        name: value for name, value in asdict(settings).items() if name not in NO_EFFECT_ON_RESULTS
    }
    # Only what differs from the defaults, so that a new option does not outdate old results.
    defaults = asdict(Settings())
    facts: list[object] = [{k: v for k, v in options.items() if v != defaults[k]}]
    for file in (*(list_stills(path) if os.path.isdir(path) else [path]), *pictures_used(settings)):
        try:
            status = os.stat(file)
            facts.append((file.name, status.st_size, status.st_mtime_ns))
        except OSError:
            facts.append(file.name)
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
