"""Tell whether stored results came from the same input and settings."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from bgsub.media.listing import list_pictures
from bgsub.options.settings import Settings, zones

NO_EFFECT_ON_ANALYSIS = (
    *("threads", "overwrite", "reconnect", "annotate", "insecure", "alerts"),
    *("segment", "max_disk", "max_age"),
)


def stored_settings(settings: Settings) -> dict[str, object]:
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
