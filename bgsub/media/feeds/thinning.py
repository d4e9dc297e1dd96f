"""Which frame to give up when the analysis cannot keep up with a camera."""

from collections.abc import Sequence

from bgsub.media.picture import Picture
from bgsub.media.source import Outage


def most_dispensable(waiting: Sequence[Picture | Outage]) -> int | None:
    """The place of the frame whose loss leaves the smallest hole, so that all holes stay alike."""
    holes = []
    for place in range(1, len(waiting) - 1):
        before = waiting[place - 1]
        after = waiting[place + 1]
        if isinstance(waiting[place], Outage):
            continue
        if isinstance(before, Picture) and isinstance(after, Picture):
            holes.append((after.index - before.index, place))
    return min(holes)[1] if holes else None
