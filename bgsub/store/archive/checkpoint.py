"""Where a stream had got to at its last publication."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bgsub.store.manifest import Position
from bgsub.store.report.data import Card


class OpenEvent(NamedTuple):
    """An event as it would be written if it ended now, for a later run to finish."""

    facts: Mapping[str, Any]  # as an alert gives them
    card: Card
    has_row: bool  # whether the run writes tables
    is_announced: bool  # whether its end is owed to `on_event`


@dataclass(frozen=True)
class Checkpoint:
    position: Position = field(default_factory=Position)
    open_event: OpenEvent | None = None
    open_tracks: Sequence[Sequence[object]] = ()  # rows of those that have boxes, but no row yet
    is_lost: bool = False  # whether the last alert about the camera said that it was lost

    def as_text(self) -> str:
        event = self.open_event and self.open_event._asdict()
        return json.dumps(vars(self) | {"position": self.position._asdict(), "open_event": event})

    @classmethod
    def of_text(cls, text: str) -> "Checkpoint":
        facts = json.loads(text)
        event = facts["open_event"] and OpenEvent(**facts["open_event"])
        position = Position(**facts["position"])
        position.check()
        return cls(**facts | {"position": position, "open_event": event})
