"""The frames that got an empty mask since they could not be judged, and how to say so."""

from collections import deque
from dataclasses import dataclass

from bgsub.options.times import timecode

CAMERA_LOST = "the camera could not be followed"
UNEXPLAINED = "the picture changed in a way that the model could not explain"
MOST_KEPT = 1000  # a live run may go on for years
LISTED = 10
JOINED_SECONDS = 1.0  # lapses with less between them are reported as one


@dataclass
class Lapse:
    first: float
    last: float
    frames: int = 1


class Lapses:
    """Those of one cause, which `cause` states as a clause."""

    def __init__(self, cause: str):
        self._cause = cause
        self._kept: deque[Lapse] = deque(maxlen=MOST_KEPT)

    def add(self, time: float, since: float | None = None) -> None:
        """Count a frame. `since` is the time at which its lapse began, if that is known."""
        if self._kept and _goes_on(self._kept[-1], time, since):
            self._kept[-1].last = time
            self._kept[-1].frames += 1
        else:
            self._kept.append(Lapse(time if since is None else since, time))

    def extend(self, later: "Lapses") -> None:
        self._kept += later._kept

    def take_back_last(self) -> None:
        if self._kept:
            self._kept.pop()

    def warning(self) -> str | None:
        """One line on all that were counted since the last call, if any were."""
        spans: list[Lapse] = []
        frames = sum(lapse.frames for lapse in self._kept)
        while self._kept:
            lapse = self._kept.popleft()
            if spans and lapse.first - spans[-1].last < JOINED_SECONDS:
                lapse.first = spans.pop().first
            spans.append(lapse)
        if not spans:
            return None
        times = ", ".join(
            f"{timecode(one.first)} to {timecode(one.last)}" for one in spans[:LISTED]
        )
        if len(spans) > LISTED:
            times += f", and {len(spans) - LISTED} more times"
        count = "1 frame" if frames == 1 else f"{frames} frames"
        return f"{self._cause}, so masks are empty from {times} ({count})"


def _goes_on(lapse: Lapse, time: float, since: float | None) -> bool:
    if since is None:
        return time - lapse.last < JOINED_SECONDS
    return since == lapse.first
