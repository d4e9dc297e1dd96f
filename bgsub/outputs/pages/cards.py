"""What a page shows of an event."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import numpy as np

from bgsub.events.records import Event
from bgsub.outputs.tables import describe_event
from bgsub.sources.source import Source
from bgsub.store.event_files import clip_name, snapshot_name

_SHOWN = (
    *("event", "start_seconds", "end_seconds", "start_clock", "duration"),
    *("peak_area", "zones", "objects", "score"),
)


def card_of(event: Event, source: Source, zones: Iterable[str]) -> dict[str, Any]:
    facts = describe_event(event, source, zones)
    photos = [PurePath(source.locate(one.time).file).name for one in (event.start, event.end)]
    return {key: facts[key] for key in _SHOWN} | {
        "photos": list(dict.fromkeys(photos)) if source.has_photos else None,
        "moving": round(event.moving, 2),
        "box": event.clearest_box or event.peak_box,
        "paths": {track: np.ravel(path).tolist() for track, path in event.paths.items()},
        "clip": clip_name(event.number),
        "snapshot": snapshot_name(event.number),
    }
