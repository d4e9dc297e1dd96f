"""The files of a stream's folder, and what kind each is."""

import re
from enum import IntEnum

from bgsub.store.event_files import event_of

JOURNAL = ".bgsub-journal"
OUTBOX = ".bgsub-outbox"
MODEL = ".bgsub-model"
TABLES = ("boxes.csv", "tracks.csv", "events.csv")  # so that no event is seen before its boxes
CONTINUOUS = (
    *("masks", "mask.mkv", "mask.mp4", "background.mp4", "foreground.mp4", "cutout.webm"),
    *("preview.mp4", "digest.mp4", "sparse.mp4"),
)

_PIECE_OF_FOOTAGE = re.compile(r"masks/\d+\.png|[\w-]+\.(?:mp4|mkv|webm)")


class Kind(IntEnum):
    """The numbers are stored."""

    STANDING = 0  # renewed or added to, and never deleted: tables, the report, the background
    CONTINUOUS = 1
    OF_AN_EVENT = 2


def kind_of(name: str) -> Kind:
    if event_of(name) is not None:
        return Kind.OF_AN_EVENT
    return Kind.CONTINUOUS if _PIECE_OF_FOOTAGE.fullmatch(name) else Kind.STANDING
