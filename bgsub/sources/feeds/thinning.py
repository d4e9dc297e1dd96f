"""Which frame to give up when the analysis cannot keep up with a camera."""

from collections.abc import Sequence

from bgsub.sources.picture import Picture
from bgsub.sources.source import Outage


def most_dispensable(waiting: Sequence[Picture | Outage]) -> int | None:
    """The place of the frame whose loss leaves the smallest hole, so that all holes stay alike."""
    holes = [
        (after.index - before.index, place)
        for place, (before, own, after) in enumerate(
            zip(waiting, waiting[1:], waiting[2:], strict=False), 1
        )
        if isinstance(before, Picture) and isinstance(own, Picture) and isinstance(after, Picture)
    ]
    return min(holes)[1] if holes else None
