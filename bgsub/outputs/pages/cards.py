"""What a page shows of an event."""

from collections.abc import Iterable
from pathlib import PurePath

import numpy as np

from bgsub.media.source import Source
from bgsub.outputs.tables import describe_event
from bgsub.store.report.data import Card
from bgsub.tracking.records import Event


def card_of(event: Event, source: Source, zones: Iterable[str]) -> Card:
    facts = describe_event(event, source, zones)
    card = Card(
        event=event.number,
        start_seconds=facts["start_seconds"],
        end_seconds=facts["end_seconds"],
        start_clock=facts["start_clock"],
        duration=facts["duration"],
        peak_area=event.peak_area,
        zones=facts["zones"],
        moving=round(event.moving, 2),
        box=event.clearest_box or event.peak_box,
        paths={str(track): np.ravel(path).tolist() for track, path in event.paths.items()},
        score=facts["score"],
        levels=[round(area**0.5) for area in event.profile.up_to(event.duration)],
    )
    if source.has_photos:
        photos = (PurePath(source.locate(one.time).file).name for one in (event.start, event.end))
        card["photos"] = list(dict.fromkeys(photos))
    return card
